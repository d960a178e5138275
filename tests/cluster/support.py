"""Real processes and cluster files for the tests of this folder."""

import os
import signal
import subprocess
import sys
import time

import psutil
import yaml


def wait_until(condition, seconds=90):
    """The first true value of `condition()`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def heed_signals():
    """Tests that run in the background, or under nohup, inherit these as ignored."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Driver(subprocess.Popen):
    """A Python process whose standard error can be read while it runs."""

    def __init__(self, folder, *arguments, through=(), **options):
        self.log_file = folder / f"driver-{time.monotonic_ns()}.log"
        with self.log_file.open("w") as log:
            super().__init__(
                [*through, sys.executable, *map(str, arguments)],
                cwd=folder,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
                preexec_fn=heed_signals,
                **options,
            )

    def __exit__(self, *error):
        self.terminate()
        try:
            self.finish()
        finally:
            self.kill()

    @property
    def log(self):
        return self.log_file.read_text()

    def wait_for(self, condition):
        value = wait_until(lambda: condition() or self.poll() is not None)
        assert self.returncode is None, self.log
        return value

    def finish(self):
        """Let it run to its end, also if it was stopped."""
        self.send_signal(signal.SIGCONT)
        return self.wait(120)

    def press(self, number):
        """Signal the whole foreground group, as a terminal does."""
        os.killpg(self.pid, number)

    def descendants(self):
        return psutil.Process(self.pid).children(recursive=True)


def command(folder, *arguments, **options):
    return Driver(folder, "-m", "spider_dask", *arguments, **options)


def write_cluster_file(folder, system="slurm", top=None, **job):
    """One small job whose scheduler is on loopback and whose files stay in `folder`."""
    job = {
        "cores": 1,
        "memory": "1GB",
        "log-directory": str(folder / "logs"),
        "shared-temp-directory": str(folder / "keys"),
        "scheduler-options": {"host": "127.0.0.1", "dashboard": False},
        **job,
    }
    path = folder / "cluster.yaml"
    path.write_text(yaml.safe_dump({**(top or {}), "jobqueue": {system: job}}))
    return path


def install_commands(folder, **scripts):
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)


def queued_jobs(*filters):
    listing = subprocess.check_output(["squeue", "--noheader", "--format=%A", *filters], text=True)
    return listing.split()
