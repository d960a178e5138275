"""Small work in this process; and installs and file systems that get in the way."""

import errno
import fcntl
import os
import subprocess
import sys
import threading

import pytest

import spider_dask as sd
from spider_dask import locks
from spider_dask.cluster import connection, runner
from spider_dask.cluster.memory import available_memory
from spider_dask.integrals import integrate
from tests.manufactured import heat
from tests.support import laws


class StartedError(Exception):
    pass


def test_small_work_starts_no_cluster_unless_one_is_asked_for(monkeypatch):
    def start(options):
        raise StartedError

    monkeypatch.setattr(connection, "open_cluster", start)
    for module in (connection, runner):
        monkeypatch.setattr(module, "existing_client", lambda cluster: None)
    assert laws(sd.discover(heat())) == {"dt c": pytest.approx({"dt c": 1, "lap c": -0.05})}
    with pytest.raises(StartedError):
        sd.discover(heat(), cluster=sd.ClusterOptions(workers=1))
    monkeypatch.setattr(runner, "SMALL_WORK", 1000)
    with pytest.raises(StartedError):
        sd.discover(heat())


@pytest.mark.slow
def test_small_work_imports_nothing_that_it_does_not_use(tmp_path):
    heat().to_netcdf(tmp_path / "heat.nc", engine="scipy")
    script = """
import sys
from spider_dask.cli.main import main
assert main(["discover", "heat.nc", "--out", "run"]) == 0
assert not {"distributed", "dask.array", "zarr", "sympy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_sums_that_the_driver_cannot_hold_are_refused(monkeypatch):
    monkeypatch.setattr(integrate, "available_memory", lambda: 10**4)
    with pytest.raises(sd.SpiderError, match=r"in this process, which has.*lower `subdomains`"):
        sd.discover(heat())


def test_a_read_only_install_still_compiles(tmp_path):
    # With no locator left, Numba behaves as it does where no folder can be written.
    code = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "import numpy as np; from spider_dask.noise.synthetic import _scrambled\n"
        "print(_scrambled(np.uint64(1)), _scrambled.stats.cache_path)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.stdout == "16294208416658607535 None\n", printed.stderr


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(code, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    lock = tmp_path / locks.LOCK_NAME
    with locks.sole_writer(tmp_path):
        left_by_a_kill = lock.read_text()
        with (
            pytest.raises(sd.SpiderError, match=r"Another process.*again in"),
            locks.sole_writer(tmp_path),
        ):
            pass
    assert lock.read_text() == ""
    lock.write_text(left_by_a_kill)
    os.utime(lock, (0, 0))
    with locks.sole_writer(tmp_path):
        assert lock.stat().st_mtime > 0


def test_one_compiles_while_the_others_wait(tmp_path):
    entered = threading.Event()

    def follow():
        with locks.one_at_a_time(tmp_path / "lock"):
            entered.set()

    with locks.one_at_a_time(tmp_path / "lock"):
        threading.Thread(target=follow).start()
        assert not entered.wait(0.2)
    assert entered.wait(30)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/slurm/job", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_a_nested_memory_limit(line, file, tmp_path):
    (tmp_path / "cgroup").write_text(f"7:pids:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("900000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert available_memory(tmp_path / "cgroup", tmp_path) == 900_000_000
