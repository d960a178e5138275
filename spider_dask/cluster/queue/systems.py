"""What differs between batch systems and is not covered by dask-jobqueue."""

import os
import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

QUERY_SECONDS = 30


class BatchSystem(ABC):
    # As in dask-jobqueue's configuration.
    name: str
    status_command: str

    def job_class(self) -> Any:
        """dask-jobqueue's class, imported on demand because local runs do without."""
        from unittest import mock

        # On import it would make Ctrl-C exit with status 0, or fail outside the main thread.
        with mock.patch("signal.signal"):
            import dask_jobqueue

        return getattr(dask_jobqueue, f"{self.name.upper()}Cluster").job_cls

    @abstractmethod
    def walltime_seconds(self, walltime: str) -> int:
        """Raises ValueError for what is not a wall time."""

    @abstractmethod
    def ended(self, job_ids: Collection[str], cluster: str | None = None) -> set[str]:
        """Those of the jobs that are known to be over; none if the system does not answer."""


def without_filters() -> dict[str, str]:
    """The environment, less the settings by which squeue and scancel would pass over jobs."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}


def query(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=QUERY_SECONDS,
            start_new_session=True,
            env=without_filters(),
        )
    except (OSError, subprocess.TimeoutExpired):
        return subprocess.CompletedProcess(command, 1, "", "")


def clock_seconds(text: str) -> int:
    """Of [[hours:]minutes:]seconds."""
    if not re.fullmatch(r"\d+(:\d+){0,2}", text):
        raise ValueError(text)
    return sum(int(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


class Slurm(BatchSystem):
    name = "slurm"
    status_command = "squeue"

    def walltime_seconds(self, walltime: str) -> int:
        days, dash, clock = walltime.rpartition("-")
        if dash:
            return int(days) * 86400 + clock_seconds(clock + ":0" * (2 - clock.count(":")))
        return clock_seconds(clock if ":" in clock else f"{clock}:0")

    def ended(self, job_ids: Collection[str], cluster: str | None = None) -> set[str]:
        where = [f"--clusters={cluster}"] if cluster else []
        answer = query("squeue", *where, "--noheader", "--format=%A", f"--jobs={','.join(job_ids)}")
        if answer.returncode and "Invalid job id" not in answer.stderr:
            return set()
        return set(job_ids) - set(answer.stdout.split())


class PBS(BatchSystem):
    name = "pbs"
    status_command = "qstat"

    def walltime_seconds(self, walltime: str) -> int:
        return clock_seconds(walltime)

    def ended(self, job_ids: Collection[str], cluster: str | None = None) -> set[str]:
        answer = query("qstat", *job_ids)
        # Torque lists ended jobs for a while, in state C; otherwise they are complained of.
        listed = re.findall(r"^(\d+)\S*\s.*\s[CF]\s+\S+\s*$", answer.stdout, re.MULTILINE)
        complaints = re.findall(r"^.*(?:Unknown Job Id|has finished).*$", answer.stderr, re.M)
        return set(job_ids) & {*listed, *re.findall(r"\s(\d+)\b", " ".join(complaints))}


SYSTEMS: dict[str, BatchSystem] = {system.name: system for system in (Slurm(), PBS())}
