"""Local clusters with real worker processes."""

import os
import signal
from pathlib import Path

import psutil
import pytest
from dask import delayed

from spider_dask.cluster.capacity import expected_task_memory
from spider_dask.cluster.connection import connect
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.runner import run_tasks, task_memory
from spider_dask.errors import SpiderError
from tests.cluster.support import Driver, is_running, wait_until

OPTIONS = ClusterOptions(workers=2, memory_limit="1GB")
SCRIPT = """
import pathlib, sys, time
from dask import delayed
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.connection import connect
from spider_dask.cluster.runner import run_tasks

def work(seconds):
    pathlib.Path("started").touch()
    time.sleep(seconds)

with open("runs", "a") as runs:
    runs.write("x")
with connect(ClusterOptions(workers=1)) as client:
    list(run_tasks(client, [delayed(work)(float(sys.argv[1]))], total=1, label="work"))
"""


def run_one(client, function, *arguments):
    [result] = run_tasks(client, [delayed(function)(*arguments)], total=1, label="test")
    return result


def die_once(marker: Path):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def fill(size):
    import time

    import numba  # noqa: F401
    import numpy as np
    import threadpoolctl
    import xarray  # noqa: F401
    import zarr  # noqa: F401

    held = np.ones(size, np.uint8)
    time.sleep(0.5)  # Long enough for the memory monitor to look.
    return held.size, {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}


class TestOneCluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def local():
        with connect(OPTIONS) as client:
            client.wait_for_workers(2)
            yield client

    def test_everything_listens_on_loopback(self, local):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in processes for each in process.net_connections()]
        hosts = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        assert len(hosts) >= 6
        assert set(hosts) == {"127.0.0.1"}

    def test_inner_runs_share_it(self, local):
        with connect() as inner:
            assert inner is local
        assert sum(local.nthreads().values()) == 2

    def test_a_task_can_use_the_memory_it_was_promised(self, local):
        size = task_memory(local)
        assert size == expected_task_memory(OPTIONS) >= 400e6
        before = local.run(os.getpid)
        assert run_one(local, fill, size) == (size, {1})
        assert local.run(os.getpid) == before

    def test_a_killed_worker_is_replaced(self, local, tmp_path):
        assert run_one(local, die_once, tmp_path / "died") == "survived"
        local.wait_for_workers(2, timeout=60)

    def test_a_task_that_kills_every_worker_is_explained(self, local):
        with pytest.raises(SpiderError, match=r"on 4 workers when they died.*memory"):
            run_one(local, os._exit, 1)


def test_a_script_needs_no_main_guard_and_ends_in_silence(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with Driver(tmp_path, "script.py", 0) as driver:
        assert driver.finish() == 0
    assert driver.log == ""
    assert (tmp_path / "runs").read_text() == "x"


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_or_scratch_outlives_the_driver(tmp_path, ending):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with Driver(tmp_path, "-c", SCRIPT, 600, env={**os.environ, "TMPDIR": str(scratch)}) as driver:
        driver.wait_for((tmp_path / "started").exists)
        started = driver.descendants()
        assert started and list(scratch.glob("spider-dask-*"))
        driver.send_signal(ending)
        assert driver.finish() != 0
    wait_until(lambda: not any(map(is_running, started)))
    assert not list(scratch.glob("spider-dask-*"))


def test_workers_that_cannot_start_are_explained(tmp_path, monkeypatch):
    (tmp_path / "distributed.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SpiderError, match="a broken installation"), connect(OPTIONS):
        pass
