"""Worker jobs on a real Slurm. The fixture checks that each test leaves the queue empty."""

import os
import signal
import stat
import time

import pytest
from dask import delayed

from spider_dask.cluster.capacity import expected_task_memory
from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.runner import run_tasks, task_memory
from spider_dask.errors import SpiderError
from tests.cluster.support import command, queued_jobs, write_cluster_file

pytestmark = pytest.mark.usefixtures("slurm")


def test_work_starts_with_one_job_and_goes_on_when_it_retires(tmp_path):
    # Each job takes over half of the node, so the other has to wait.
    settings = {"job-cpu": 3, "worker-extra-args": ["--lifetime", "3s", "--lifetime-stagger", "0s"]}
    folder = tmp_path / "keys with spaces"
    settings["shared-temp-directory"] = str(folder)
    settings["log-directory"] = str(tmp_path / "logs with spaces")
    settings["local-directory"] = str(tmp_path / "scratch with spaces")
    options = ClusterOptions(file=write_cluster_file(tmp_path, **settings), workers=2)
    with connect(options) as client:
        assert len(client.nthreads()) == 1
        assert task_memory(client) == expected_task_memory(options)
        assert client.scheduler.address.startswith("tls://")
        listening = client.run(lambda dask_worker: dask_worker.listen_address)
        assert all("//127.0.0.1:" in address for address in listening.values())
        [scratch] = client.run(lambda dask_worker: dask_worker.local_directory).values()
        assert scratch.startswith(settings["local-directory"])
        assert list(tmp_path.glob("logs with spaces/*.err"))
        modes = sorted(stat.S_IMODE(path.stat().st_mode) for path in folder.rglob("*"))
        assert modes == [0o600, 0o600, 0o700]

        first_two = set(queued_jobs())
        job_id = delayed(lambda _: time.sleep(0.1) or os.environ["SLURM_JOB_ID"])
        for job in run_tasks(client, map(job_id, range(900)), total=900, label="test"):
            if job not in first_two:
                break
        else:
            pytest.fail("no job was replaced")
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"queue": "nonesuch"}, "sbatch refused.*invalid partition"),
        ({"python": "/no/python"}, "ended before its worker connected.*/no/python"),
    ],
)
def test_jobs_that_bring_no_worker_are_explained(tmp_path, settings, message):
    options = ClusterOptions(file=write_cluster_file(tmp_path, **settings))
    with pytest.raises(SpiderError, match=message), connect(options):
        pass


def test_a_worker_with_another_version_is_refused(tmp_path):
    record = tmp_path / "other" / "spider_dask-0.0.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Name: spider-dask\nVersion: 0.0.1\n")
    prologue = {"job-script-prologue": [f"export PYTHONPATH={record.parent}"]}
    options = ClusterOptions(file=write_cluster_file(tmp_path, **prologue))
    with pytest.raises(SpiderError, match=r"has spider-dask 0\.0\.1"), connect(options):
        pass


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_signals_cancel_running_and_waiting_jobs(tmp_path, ending):
    file = write_cluster_file(tmp_path, top={"jobs": 2}, **{"job-cpu": 3})
    with command(tmp_path, "cluster", "access", "--cluster", file) as driver:
        driver.wait_for(lambda: queued_jobs("--states=RUNNING") and len(queued_jobs()) == 2)
        driver.press(ending)
        driver.finish()
    assert "Traceback" not in driver.log
    assert not list((tmp_path / "keys").iterdir())
