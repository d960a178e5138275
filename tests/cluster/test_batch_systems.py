"""Every batch system, played by shell scripts."""

import shlex
import subprocess
from typing import NamedTuple

import pytest

from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.cluster_file import read_cluster_file
from spider_dask.cluster.queue.diagnosis import explain_failure
from spider_dask.cluster.queue.jobs import job_script, make_job
from spider_dask.cluster.queue.submission import cancel, submit
from spider_dask.cluster.queue.systems import SYSTEMS, Ticket
from spider_dask.errors import SpiderError
from tests.cluster.support import install_commands, write_cluster_file

BANNER = """
-----------------------------------------
    Welcome to the Stampede3 Supercomputer
-----------------------------------------
--> Checking allocation 2024 (31.5 node hours left)...OK
"""


class Play(NamedTuple):
    commands: str
    receipt: str
    id: str
    # What the status command does when jobs 11 and 12 are alive and 13 to 15 are over.
    status: str
    log: str


PLAYS = {
    "slurm": Play(
        "sbatch squeue scancel",
        "Submitted batch job 12",
        "12",
        "echo 11; echo 12",
        "spider-dask-12.err",
    ),
    "pbs": Play(
        "qsub qstat qdel",
        "12.casper-pbs",
        "12.casper-pbs",
        """
        echo 'Job id            Name         User   Time Use S Queue'
        echo '----------------  -----------  -----  -------- - -----'
        echo '11.casper-p*      spider-dask  user   00:00:01 R workq'
        echo '12.casper-p*      spider-dask  user   0        Q workq'
        echo '13.casper-p*      spider-dask  user   00:10:00 C workq'
        echo 'qstat: 14.casper-pbs Job has finished, use -x or -H to obtain historical job' >&2
        echo 'qstat: Unknown Job Id 15.casper-pbs' >&2
        exit 35
        """,
        "12.casper-pbs.ER",
    ),
    "lsf": Play(
        "bsub bjobs bkill",
        "Job <12> is submitted to default queue <short2>.",
        "12",
        """
        echo 11 RUN; echo 12 PEND; echo 13 DONE; echo 14 EXIT
        echo 'Job <15> is not found' >&2
        exit 255
        """,
        "job0-12.err",
    ),
    "sge": Play(
        "qsub qstat qdel",
        'Your job 12 ("spider-dask") has been submitted',
        "12",
        """
        echo 'job-ID  prior   name       user  state submit/start at     queue       slots'
        echo '----------------------------------------------------------------------------'
        echo '     11 0.50000 spider-das user  r     01/02/2026 10:00:00 all.q@node1     1'
        echo '     12 0.00000 spider-das user  qw    01/02/2026 10:00:00                 1'
        echo '     13 0.50000 spider-das user  Eqw   01/02/2026 10:00:00                 1'
        """,
        "spider-dask.o12",
    ),
    "htcondor": Play(
        "condor_submit condor_q condor_rm",
        "Submitting job(s).\n1 job(s) submitted to cluster 12.",
        "12",
        "echo 11 2; echo 12 1; echo 13 4; echo 14 5",
        "worker-12.0.err",
    ),
    "oar": Play(
        "oarsub oarstat oardel",
        "[ADMISSION RULE] Set default walltime to 7200.\nOAR_JOB_ID=12",
        "12",
        """
        echo 11: Running; echo 12: Waiting
        echo 13: Terminated; echo 14: Error; echo 15: Terminated
        """,
        "worker-12.err",
    ),
    "moab": Play(
        "msub checkjob canceljob",
        "\nMoab.12",
        "Moab.12",
        """
        case $1 in
            Moab.11) echo 'State: Running' ;;
            Moab.12) echo 'State: Idle' ;;
            Moab.13) echo 'State: Completed' ;;
            Moab.14) echo 'State: Removed' ;;
            *) echo "ERROR:  invalid job specified ($1)" >&2; exit 1 ;;
        esac
        """,
        "spider-dask.e12",
    ),
}
each_system = pytest.mark.parametrize("system", SYSTEMS)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """No real command of a batch system is left on the path."""
    monkeypatch.setenv("PATH", str(tmp_path))
    return lambda **scripts: install_commands(tmp_path, **scripts)


@pytest.fixture
def stage(install, tmp_path):
    def stage(system, *, submitting=None, asking=None, cancelling=None):
        play = PLAYS[system]
        scripts = (
            submitting or says(BANNER + play.receipt),
            f'echo "$@" >>{tmp_path}/asked\n{asking or play.status}',
            cancelling or f'echo "$@" >>{tmp_path}/cancelled',
        )
        install(**dict(zip(play.commands.split(), scripts, strict=True)))

    return stage


def says(text):
    return f"echo {shlex.quote(text)}"


def cluster_file(folder, system, **settings):
    needs = {
        "htcondor": {"disk": "1GB"},
        "oar": {"memory-per-core-property-name": "not_applicable"},
    }
    return write_cluster_file(folder, system, **needs.get(system, {}), **settings)


def job_from(file):
    request = read_cluster_file(file)
    return request, make_job(request, "job0", "tcp://127.0.0.1:1", None)


def failure_of(file):
    with pytest.raises(SpiderError) as raised, connect(ClusterOptions(file=file)):
        pass
    return str(raised.value)


def test_every_system_of_dask_jobqueue_is_known():
    classes = {system.job_class() for system in SYSTEMS.values()}
    import dask_jobqueue

    offered = {getattr(each, "job_cls", None) for each in vars(dask_jobqueue).values()}
    assert classes == offered - {None}


@each_system
def test_ended_jobs_are_told_from_live_ones(system, stage):
    jobs = [PLAYS[system].id.replace("12", str(number)) for number in range(11, 16)]
    stage(system)
    assert SYSTEMS[system].ended(jobs) == set(jobs[2:])
    stage(system, asking="echo 'cannot connect to server head (errno=15)' >&2; exit 1")
    assert SYSTEMS[system].ended(jobs) == set()


@each_system
def test_jobs_that_end_at_once_are_explained_and_cancelled_despite_a_banner(
    system, stage, tmp_path
):
    play = PLAYS[system]
    stage(system, submitting=says(BANNER + play.receipt.replace("12", "13")))
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / play.log.replace("12", "13")).write_text("OSError: no space\n")
    file = cluster_file(tmp_path, system, top={"jobs": 3})
    job_id = play.id.replace("12", "13")
    failure = failure_of(file)
    assert failure.startswith(f"Job {job_id} ended") and "OSError: no space" in failure
    assert (tmp_path / "cancelled").read_text().split() == [job_id] * 3


@each_system
def test_the_log_of_another_job_is_not_quoted(system, tmp_path):
    request, _ = job_from(cluster_file(tmp_path, system))
    for other in ("112", "121"):
        (tmp_path / "logs" / PLAYS[system].log.replace("12", other)).write_text("OSError\n")
    assert "its log should be in" in explain_failure(request, PLAYS[system].id, "")


def test_a_job_that_never_starts_is_explained_and_cancelled_on_its_server(stage, tmp_path):
    stage("pbs")
    failure = failure_of(cluster_file(tmp_path, "pbs", top={"wait": "1s"}))
    assert "No worker has arrived" in failure and "qstat" in failure and "interface" in failure
    assert (tmp_path / "cancelled").read_text() == "12.casper-pbs\n"


@pytest.mark.parametrize(
    ("system", "answer", "ticket"),
    [
        ("slurm", "Submitted batch job 7\nYou have 2 jobs\n30", Ticket("7")),
        ("slurm", BANNER + "7", Ticket("7")),
        ("slurm", BANNER + "7;far", Ticket("7", ("--clusters=far",))),
        ("slurm", "Downtime on cluster old\nSubmitted batch job 7", Ticket("7")),
        ("slurm", "Job 7 is queued.", Ticket("7")),
        ("pbs", "7.head01.example.org\nQuota:\n90", Ticket("7.head01.example.org")),
        ("pbs", BANNER + "7", Ticket("7")),
        ("pbs", BANNER + "Queued as 7.head.", Ticket("7.head")),
        ("sge", BANNER + "7", Ticket("7")),
        ("htcondor", BANNER + "7.0 - 7.0", Ticket("7")),
        ("moab", BANNER + "\n7", Ticket("7")),
    ],
)
def test_other_forms_of_receipt(system, answer, ticket, stage, tmp_path):
    stage(system, submitting=says(answer))
    assert submit(*job_from(cluster_file(tmp_path, system))) == ticket


def test_a_banner_that_is_not_utf_8(stage, tmp_path):
    stage("slurm", submitting=r"printf 'Universit\351\nSubmitted batch job 7\n'")
    assert submit(*job_from(cluster_file(tmp_path, "slurm"))) == Ticket("7")


@each_system
def test_no_id_is_guessed_from_a_banner(system, stage, tmp_path):
    stage(system, submitting=says(BANNER))
    with pytest.raises(SpiderError, match=r"named no job .*Stampede3.*cancel the job"):
        submit(*job_from(cluster_file(tmp_path, system)))


@each_system
def test_a_refusal_is_quoted_from_both_streams(system, stage, tmp_path):
    stage(system, submitting="echo 'No such project'; echo 'Not submitted' >&2; exit 1")
    with pytest.raises(SpiderError, match=r"refused the worker job \(No such project Not sub"):
        submit(*job_from(cluster_file(tmp_path, system)))


@each_system
def test_a_machine_without_the_batch_system(system, install, tmp_path):
    command = PLAYS[system].commands.split()[0]
    with pytest.raises(SpiderError, match=f"no {command} command here"):
        submit(*job_from(cluster_file(tmp_path, system)))


@pytest.mark.parametrize(
    ("system", "receipt", "settings", "asked", "cancelled"),
    [
        ("slurm", "Submitted batch job 12 on cluster far", {}, "--clusters=far ", "--clusters=far"),
        (
            "htcondor",
            "12.0 - 12.0",
            {"cancel-command-extra": ["-name", "far"]},
            "-name far ",
            "-name far",
        ),
    ],
)
def test_jobs_on_another_cluster_are_sought_and_cancelled_there(
    system, receipt, settings, asked, cancelled, stage, tmp_path
):
    stage(system, submitting=says(receipt))
    request, job = job_from(cluster_file(tmp_path, system, **settings))
    ticket = submit(request, job)
    assert request.system.ended([ticket.id], ticket.where) == set()
    cancel(request, job, ticket)
    assert (tmp_path / "asked").read_text().startswith(asked)
    assert (tmp_path / "cancelled").read_text() == f"{cancelled} 12\n"


def test_settings_that_would_hide_jobs_are_ignored(stage, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    stage("slurm", asking='[ -n "$SQUEUE_STATES" ] || echo 12')
    assert SYSTEMS["slurm"].ended(["12"]) == set()


def test_only_a_live_job_that_cannot_be_cancelled_is_warned_of(stage, tmp_path, caplog):
    stage("lsf", cancelling="exit 255")
    request, job = job_from(cluster_file(tmp_path, "lsf"))
    for job_id in ("12", "13"):
        cancel(request, job, Ticket(job_id))
    assert caplog.messages == ["Job 12 could not be cancelled; run: bkill 12"]


def test_a_limit_on_jobs_is_warned_of_and_not_fatal(stage, tmp_path, caplog):
    once = tmp_path / "submitted"
    qsub = f"[ -e {once} ] && echo 'too many jobs' >&2 && exit 1; : >{once}; echo 12.head"
    stage("pbs", submitting=qsub)
    file = cluster_file(tmp_path, "pbs", top={"jobs": 2, "wait": "2s"})
    assert "No worker has arrived" in failure_of(file)
    assert caplog.text.count("too many jobs") == 1


def test_an_interface_that_does_not_exist(install, tmp_path):
    options = {"scheduler-options": {"interface": "nonesuch0"}}
    assert "nonesuch0" in failure_of(cluster_file(tmp_path, "pbs", **options))


@pytest.mark.parametrize(
    ("system", "settings", "running"),
    [
        ("lsf", {}, "/bin/sh"),
        ("lsf", {"use-stdin": False}, '/bin/sh "$1"'),
        ("oar", {}, 'for last; do :; done; /bin/sh -c "$last"'),
        ("moab", {}, '/bin/sh "$1"'),
    ],
)
def test_the_script_arrives_in_the_way_that_the_system_takes_it(
    system, settings, running, stage, tmp_path
):
    stage(system, submitting=f"{running} >{tmp_path}/ran; {says(PLAYS[system].receipt)}")
    submit(*job_from(cluster_file(tmp_path, system, python="echo", **settings)))
    assert "dask_worker tcp://127.0.0.1:1 --name job0" in (tmp_path / "ran").read_text()


@pytest.mark.parametrize("system", sorted(SYSTEMS.keys() - {"htcondor"}))
def test_a_space_in_the_folder_of_logs(system, tmp_path):
    logs = tmp_path / "my logs"
    file = cluster_file(tmp_path, system, **{"log-directory": str(logs)})
    lines = [line for line in job_script(ClusterOptions(file=file)).splitlines() if "logs" in line]
    assert len(lines) == 2
    for _, _, path in map(shlex.split, lines):
        assert path.startswith(f"{logs}/")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("/my scratch", "/my scratch"),
        ("${TMPDIR:-/tmp}/a b", "/node disk/a b"),
        ("$(echo /a b)", "/a b"),
        ("~/a b", "/home/me/a b"),
        ("~", "/home/me"),
        ("/o'brien", "/o'brien"),
        ('"/my scratch"', "/my scratch"),
        (r"/my\ scratch", "/my scratch"),
    ],
)
def test_the_node_sees_its_scratch_folder_as_one_word(written, meant, tmp_path):
    settings = {"python": r"printf '%s\n'", "local-directory": written}
    script = job_script(ClusterOptions(file=cluster_file(tmp_path, "slurm", **settings)))
    node = {"TMPDIR": "/node disk", "HOME": "/home/me"}
    words = subprocess.check_output(["/bin/sh", "-c", script], env=node, text=True).splitlines()
    assert words[words.index("--local-directory") + 1] == meant
