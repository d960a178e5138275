"""Whatever happens to a run, it ends with the Q of an undisturbed one."""

import resource
import signal
import subprocess

import psutil
import pytest

from spider_dask.cli.main import main
from tests.cluster.discovery_runs import tasks_reused
from tests.cluster.support import queued_jobs, wait_until, write_cluster_file

pytestmark = pytest.mark.slow


def test_a_slurm_job_is_cancelled_halfway(slurm, run, undisturbed, tmp_path):
    with run.paused("--cluster", write_cluster_file(tmp_path)) as driver:
        [job] = queued_jobs()
        subprocess.run(["scancel", job], check=True)
        wait_until(lambda: not queued_jobs())
        assert driver.finish() == 0, driver.log
    assert driver.log.count("Submitted worker job") == 2
    assert tasks_reused(driver.log) == 0
    run.assert_same_as(undisturbed)


def test_a_second_driver_is_refused_and_a_worker_is_killed(run, undisturbed, capsys):
    with run.paused() as driver:
        assert main(run.arguments) == 2
        assert "Another process is writing" in capsys.readouterr().err
        [worker] = [each for each in driver.descendants() if "spawn_main" in str(each.cmdline())]
        worker.kill()
        assert driver.finish() == 0, driver.log
    assert "Workers gone: 1" in driver.log and "Traceback" not in driver.log
    assert tasks_reused(driver.log) == 0
    run.assert_same_as(undisturbed)


def test_the_driver_is_killed_in_each_kind_of_write(run, undisturbed):
    def kill_while(writing, after=0):
        with run.paused(writing=writing, after=after) as driver:
            driver.kill()
        return driver.log

    kill_while("run.json")
    kill_while("checkpoints/", after=3)
    kept = {file: file.stat().st_mtime_ns for file in run.out.glob("checkpoints/*.npz")}
    assert tasks_reused(kill_while("q.npz")) == len(kept) == 3
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    finished = run.checkpoints()
    assert tasks_reused(kill_while("result.json")) == finished
    assert "Integrating" not in run.complete()
    run.assert_same_as(undisturbed)


def test_ctrl_c_and_then_a_full_disk_and_then_other_workers(run, undisturbed):
    with run.paused() as driver:
        driver.press(signal.SIGINT)
        assert driver.finish() == 130
    assert "Traceback" not in driver.log

    with run.paused(after=1) as driver:
        # Room for the log, which is a file too, but not for a checkpoint.
        psutil.Process(driver.pid).rlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        assert driver.finish() == 2
    assert "Cannot write" in driver.log and "Traceback" not in driver.log

    finished = run.checkpoints()
    assert tasks_reused(run.complete("--workers", 2)) == finished >= 4
    run.assert_same_as(undisturbed)
