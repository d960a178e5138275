"""PBS, played by shell scripts."""

import pytest

from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.systems import SYSTEMS
from spider_dask.errors import SpiderError
from tests.cluster.support import write_cluster_file

QSTAT = """
echo 'Job id            Name         User   Time Use S Queue'
echo '----------------  -----------  -----  -------- - -----'
echo '11.head           spider-dask  user   00:00:01 R workq'
echo '12.head           spider-dask  user   0        Q workq'
echo '13.head           spider-dask  user   00:10:00 C workq'
echo 'qstat: 14.head Job has finished, use -x or -H to obtain historical job information' >&2
echo 'qstat: Unknown Job Id 15.head' >&2
exit 35
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return install


def failure_of(file):
    with pytest.raises(SpiderError) as raised, connect(ClusterOptions(file=file)):
        pass
    return str(raised.value)


def test_ended_jobs_are_told_from_live_ones(install):
    jobs = ["11", "12", "13", "14", "15"]
    install(qstat=QSTAT)
    assert SYSTEMS["pbs"].ended(jobs) == {"13", "14", "15"}
    install(qstat="echo 'qstat: cannot connect to server head (errno=15)' >&2; exit 1")
    assert SYSTEMS["pbs"].ended(jobs) == set()


def test_a_job_that_never_starts_is_explained_and_cancelled(install, tmp_path):
    install(qsub="echo 12.head", qstat=QSTAT, qdel=f"echo $1 >>{tmp_path}/deleted")
    failure = failure_of(write_cluster_file(tmp_path, "pbs", top={"wait": "1s"}))
    assert "No worker has arrived" in failure and "qstat" in failure and "interface" in failure
    assert (tmp_path / "deleted").read_text() == "12\n"


def test_a_limit_on_jobs_is_warned_of_and_not_fatal(install, tmp_path, caplog):
    once = tmp_path / "submitted"
    qsub = f"[ -e {once} ] && echo 'too many jobs' >&2 && exit 1; : >{once}; echo 12.head"
    install(qsub=qsub, qstat=QSTAT, qdel="")
    file = write_cluster_file(tmp_path, "pbs", top={"jobs": 2, "wait": "2s"})
    assert "No worker has arrived" in failure_of(file)
    assert caplog.text.count("too many jobs") == 1


def test_a_machine_without_the_batch_system(install, tmp_path):
    assert "no qsub command here" in failure_of(write_cluster_file(tmp_path, "pbs"))


def test_an_interface_that_does_not_exist(install, tmp_path):
    options = {"scheduler-options": {"interface": "nonesuch0"}}
    assert "nonesuch0" in failure_of(write_cluster_file(tmp_path, "pbs", **options))
