from pathlib import Path

import dask
import pytest

from spider_dask.cluster.capacity import expected_task_memory
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.cluster_file import read_cluster_file
from spider_dask.cluster.queue.jobs import job_script
from spider_dask.cluster.queue.systems import SYSTEMS
from spider_dask.errors import SpiderError
from tests.cluster.support import Driver, write_cluster_file

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "cluster-v1.yaml"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script_of(file):
    return job_script(ClusterOptions(file=file))


def test_format_1_still_loads(tmp_path):
    request = read_cluster_file(SAMPLE)
    assert (request.jobs, request.jobs_for(workers=9), request.patience) == (3, 3, 2700)
    assert expected_task_memory(ClusterOptions(file=SAMPLE)) == (3200e6 - 300e6) / 2
    script = script_of(SAMPLE)
    for expected in (
        "#SBATCH -J channel\n",
        "#SBATCH -t 1:30:00\n",
        "#SBATCH -A 0123\n",
        "#SBATCH --qos=normal\n",
        "export OMP_NUM_THREADS=1\n",
        "\nmodule load python\n",
        "--nthreads 2 ",
        "--nworkers 4 ",
        "--lifetime 4860s ",
        "--worker-port 9000:9100 ",
        f"--tls-key {tmp_path}/keys/",
    ):
        assert expected in script
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    (tmp_path / "saved.yaml").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert script_of("saved.yaml") == script_of(SAMPLE)


@pytest.mark.parametrize(
    ("system", "directive", "account"),
    [
        ("slurm", "#SBATCH -t 01:00:00", "-A "),
        ("pbs", "walltime=01:00:00", "-A "),
        ("moab", "walltime=01:00:00", "-A "),
        ("lsf", "#BSUB -W 01:00", '-P "'),
        ("sge", "h_rt=01:00:00", "-P "),
        ("oar", "walltime=01:00:00", "--project "),
        ("htcondor", "DaskWorkerDisk = 1000000000", "accounting_group = "),
    ],
)
def test_the_deploy_files_work_with_every_suggestion_taken(tmp_path, system, directive, account):
    file = ROOT / "deploy" / f"{system}.yaml"
    assert f"{directive}\n" in script_of(file)
    assert read_cluster_file(file).scheduler_options.keys() == {"host"}
    lines = file.read_text().splitlines()
    suggested = [line.replace("# ", "", 1) if is_suggestion(line) else line for line in lines]
    (tmp_path / "all.yaml").write_text("\n".join(suggested))
    assert f"{account}my-project" in script_of("all.yaml")
    assert "--interface ib0" in script_of("all.yaml")


def is_suggestion(line):
    return line.startswith("    # ") and not line[6].isupper()


def test_the_dask_configuration_fills_gaps(tmp_path):
    file = write_cluster_file(tmp_path, queue="mine")
    with dask.config.set({"jobqueue.slurm.account": "site", "jobqueue.slurm.queue": "site"}):
        script = script_of(file)
    assert "-A site\n" in script and "-p mine\n" in script


def test_reading_a_cluster_file_leaves_ctrl_c_alone(tmp_path):
    script = f"""
import signal, spider_dask as sd
from spider_dask.cluster.queue.jobs import job_script
job_script(sd.ClusterOptions(file={str(SAMPLE)!r}))
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    with Driver(tmp_path, "-c", script) as driver:
        assert driver.finish() == 0, driver.log


def test_skipping_a_line_that_htcondor_does_not_have(tmp_path):
    settings = {"disk": "1GB", "job-directives-skip": ["Nonesuch"]}
    with pytest.raises(SpiderError, match="because of 'Nonesuch'"):
        script_of(write_cluster_file(tmp_path, "htcondor", **settings))


def test_only_cluster_files_have_a_job_script():
    assert job_script(None) is job_script(ClusterOptions(workers=2)) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"waltime": "1:00:00"}, "'waltime' under slurm; did you mean 'walltime'"),
        ({"job_extra": []}, "did you mean 'job-extra-directives'"),
        ({"scheduler-options": {"hots": "x"}}, "did you mean 'host'"),
        ({"top": {"job": 2}}, "did you mean 'jobs'"),
        ({"top": {"cores": 2}}, "'cores' at the top; the valid keys there are"),
        ({"system": "slrum"}, "did you mean 'slurm'"),
        ({"top": {"format": 2}}, "upgrade spider-dask"),
        ({"top": {"jobs": 0}}, "jobs is 0"),
        ({"top": {"wait": "long"}}, "wait is 'long'"),
        ({"cores": None}, "cores is missing"),
        ({"memory": None}, "memory is missing"),
        ({"cores": 8}, "125 MB leaves a worker no room"),
        ({"processes": 2}, "at most the 1 cores"),
        ({"walltime": "1h"}, "HH:MM:SS"),
        ({"security": "maybe"}, "true or false"),
        ({"job-script-prologue": [{"echo a": "b"}]}, "quotes"),
        ({"log-directory": 'a"b'}, "without double quotes"),
        ({"project": "old"}, "unknown key 'project'"),
        ({"system": "lsf", "walltime": "01:00:00"}, "written as HH:MM[.]"),
        ({"system": "lsf", "mem": "much"}, "mem is 'much'"),
        ({"system": "htcondor"}, "disk is missing"),
        ({"system": "htcondor", "disk": "1GB", "job-extra-directives": ["a"]}, "name: value"),
    ],
)
def test_mistakes_are_named(tmp_path, settings, message):
    with pytest.raises(SpiderError, match=message):
        read_cluster_file(write_cluster_file(tmp_path, **settings))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no `key: value` lines"),
        (b"jobs: 1\n\twait: 1h", "line 2"),
        (b"jobs: 1\njobs: 2", "line 2 .jobs is set twice"),
        (b"# caf\xe9", "UTF-8"),
    ],
)
def test_files_that_are_not_settings(tmp_path, content, message):
    (tmp_path / "bad.yaml").write_bytes(content)
    with pytest.raises(SpiderError, match=message):
        read_cluster_file("bad.yaml")


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "30:15", 1815),
        ("slurm", "2-12", 216_000),
        ("slurm", "1-00:30", 88_200),
        ("slurm", "1-00:00:30", 86_430),
        ("pbs", "600", 600),
        ("pbs", "48:00:00", 172_800),
        ("lsf", "90", 5400),
        ("lsf", "1:30", 5400),
        ("sge", "1:30:00", 5400),
        ("oar", "2", 7200),
        ("oar", "1:30", 5400),
        ("moab", "1:00:00:30", 86_430),
    ],
)
def test_wall_times_mean_what_the_batch_system_takes_them_to(system, walltime, seconds):
    assert SYSTEMS[system].walltime_seconds(walltime) == seconds
