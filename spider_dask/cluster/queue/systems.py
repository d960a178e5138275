"""What differs between batch systems, beyond the job scripts that dask-jobqueue writes."""

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spider_dask.cluster.queue.commands import Answer, call, query


class Ticket(NamedTuple):
    """How a batch system knows a job."""

    id: str
    # Arguments that send a command to the cluster that holds the job, if that is not the default.
    where: tuple[str, ...] = ()


class BatchSystem(ABC):
    # As in dask-jobqueue's configuration, and as in the names of its classes.
    name: str
    prefix: str
    status_command: str
    # How the answer to a submission gives the id, the surest way first.
    receipts: tuple[str, ...]

    def job_class(self) -> Any:
        """dask-jobqueue's class, imported on demand because local runs do without."""
        from unittest import mock

        # On import it would make Ctrl-C exit with status 0, or fail outside the main thread.
        with mock.patch("signal.signal"):
            import dask_jobqueue

        return getattr(dask_jobqueue, f"{self.prefix}Cluster").job_cls

    def walltime_seconds(self, walltime: str) -> int:
        """Raises ValueError for what is not a wall time."""
        return clock_seconds(walltime)

    def directives(self, logs: str) -> list[str]:
        """Those that a worker job needs and dask-jobqueue leaves out."""
        return []

    def submit(self, job: Any) -> Answer:
        with job.job_file() as script:
            return call(*shlex.split(job.submit_command), script)

    def ticket(self, job: Any, answer: str) -> Ticket | None:
        """None if the answer names no job. Sites print banners around it, with numbers in them."""
        for receipt in self.receipts:
            if ids := re.findall(receipt, answer, re.MULTILINE):
                return Ticket(ids[-1], tuple(shlex.split(job.cancel_command)[1:]))
        return None

    @abstractmethod
    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        """Those of the jobs that will not run any more; none if the system does not answer."""


def clock_seconds(text: str) -> int:
    """Of [[hours:]minutes:]seconds."""
    if not re.fullmatch(r"\d+(:\d+){0,2}", text):
        raise ValueError(text)
    return sum(int(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def hours_first(text: str) -> int:
    """The seconds of hours[:minutes[:seconds]]."""
    return clock_seconds(text + ":0" * (2 - text.count(":")))


def number_of(job_id: str) -> str:
    """8800, of 8800.server or Moab.8800."""
    return str(re.findall(r"\d+", job_id)[0])


def numbered(job_ids: Collection[str], numbers: Collection[str]) -> set[str]:
    return {each for each in job_ids if number_of(each) in numbers}


def alone(pattern: str) -> str:
    """Matches a line that holds nothing else."""
    return rf"^[ \t]*{pattern}[ \t]*$"


# A site's wrapper may have its own words, such as "Job 7 is queued", and say nothing more.
ONLY_NUMBER = r"\A\s*[^\d\n]*\b(\d+)\b[^\d\n]*\s*\Z"


class Slurm(BatchSystem):
    name, prefix, status_command = "slurm", "SLURM", "squeue"
    # The second is that of --parsable.
    receipts = (r"Submitted batch job (\d+)", alone(r"(\d+)(?:;\S+)?"), ONLY_NUMBER)

    def walltime_seconds(self, walltime: str) -> int:
        days, dash, clock = walltime.rpartition("-")
        if dash:
            return int(days) * 86400 + hours_first(clock)
        return clock_seconds(clock if ":" in clock else f"{clock}:0")

    def ticket(self, job: Any, answer: str) -> Ticket | None:
        """A number names a job only on the cluster that took it, which --clusters can choose."""
        ticket = super().ticket(job, answer)
        if ticket and (elsewhere := re.search(rf"\b{ticket.id}(?: on cluster |;)(\S+)", answer)):
            return Ticket(ticket.id, (f"--clusters={elsewhere[1]}",))
        return ticket

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("squeue", *where, "--noheader", "--format=%A", f"--jobs={','.join(job_ids)}")
        if answer.returncode and "Invalid job id" not in answer.stderr:
            return set()
        return set(job_ids) - set(answer.stdout.split())


class PBS(BatchSystem):
    name, prefix, status_command = "pbs", "PBS", "qstat"
    # The server is part of the id: without it, qstat and qdel ask the default one.
    _FULL_ID = r"(\d+\.[A-Za-z](?:[\w.@:-]*\w)?)"
    receipts = (alone(_FULL_ID), alone(r"(\d+(?:\.\S+)?)"), rf"(?<!\S){_FULL_ID}", ONLY_NUMBER)

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("qstat", *job_ids)
        # Torque lists ended jobs for a while, in state C; otherwise they are complained of.
        listed = re.findall(r"^(\d+)\S*\s.*\s[CF]\s+\S+\s*$", answer.stdout, re.MULTILINE)
        complaints = re.findall(r"^.*(?:Unknown Job Id|has finished).*$", answer.stderr, re.M)
        # By number, because qstat cuts long names of servers short.
        return numbered(job_ids, {*listed, *re.findall(r"\s(\d+)\b", " ".join(complaints))})


class Moab(BatchSystem):
    name, prefix, status_command = "moab", "Moab", "showq"
    receipts = (alone(r"((?:[A-Za-z][\w-]*\.)?\d+(?:\.[A-Za-z]\S*)?)"), ONLY_NUMBER)

    def walltime_seconds(self, walltime: str) -> int:
        days, clock = walltime.split(":", 1) if walltime.count(":") == 3 else ("0", walltime)
        return int(days) * 86400 + clock_seconds(clock)

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        over = r"^State:\s+(Completed|Removed|Vacated)|invalid job specified|cannot locate job"
        answers = {each: query("checkjob", each) for each in job_ids}
        return {
            each
            for each, answer in answers.items()
            if re.search(over, answer.stdout + answer.stderr, re.MULTILINE)
        }


class LSF(BatchSystem):
    name, prefix, status_command = "lsf", "LSF", "bjobs"
    receipts = (r"Job <(\d+)> is submitted",)

    def walltime_seconds(self, walltime: str) -> int:
        return clock_seconds(f"{walltime}:0")

    def submit(self, job: Any) -> Answer:
        if job.use_stdin:
            return call(job.submit_command, given=job.job_script())
        return super().submit(job)

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("bjobs", "-noheader", "-o", "jobid stat", *job_ids)
        listed = re.findall(r"^(\d+)\s+(?:DONE|EXIT)\b", answer.stdout, re.MULTILINE)
        forgotten = re.findall(r"Job <(\d+)> is not found", answer.stdout + answer.stderr)
        return numbered(job_ids, {*listed, *forgotten})


class SGE(BatchSystem):
    name, prefix, status_command = "sge", "SGE", "qstat"
    # The second is that of -terse.
    receipts = (r"Your job (\d+) ", alone(r"(\d+)"))

    def directives(self, logs: str) -> list[str]:
        # A queue may ignore the script's first line and run it with csh.
        return ["-S /bin/bash"]

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("qstat", "-s", "prs")
        if answer.returncode:
            return set()
        states = re.findall(r"^ *(\d+)(?: +\S+){3} +(\S+)", answer.stdout, re.MULTILINE)
        # A job in the error state E waits until somebody clears it.
        return set(job_ids) - {number for number, state in states if "E" not in state}


class HTCondor(BatchSystem):
    name, prefix, status_command = "htcondor", "HTCondor", "condor_q"
    # A "cluster" is here the jobs of one submission. The second is that of -terse.
    receipts = (r"submitted to cluster (\d+)", alone(r"(\d+)\.0 - \d+\.0"))

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("condor_q", *where, *job_ids, "-af", "ClusterId", "JobStatus")
        if answer.returncode:
            return set()
        # States 3 to 5 are removed, completed, and held until somebody releases the job.
        return set(job_ids) - set(re.findall(r"^(\d+) +[^345\s]", answer.stdout, re.MULTILINE))


class OAR(BatchSystem):
    name, prefix, status_command = "oar", "OAR", "oarstat"
    receipts = (r"OAR_JOB_ID=(\d+)",)

    def walltime_seconds(self, walltime: str) -> int:
        return hours_first(walltime)

    def directives(self, logs: str) -> list[str]:
        return [
            f"{flag} {Path(logs, f'worker-%jobid%.{suffix}')}"
            for flag, suffix in (("-E", "err"), ("-O", "out"))
        ]

    def submit(self, job: Any) -> Answer:
        """OAR keeps no copy of a script's file, so the script itself is the job's command."""
        lines = job.job_script().splitlines()
        options = [line.removeprefix("#OAR ") for line in lines if line.startswith("#OAR ")]
        commands = "\n".join(line for line in lines if line and not line.startswith("#"))
        return call(job.submit_command, *shlex.split(" ".join(options)), commands)

    def ended(self, job_ids: Collection[str], where: Sequence[str] = ()) -> set[str]:
        answer = query("oarstat", "--state", *(f"--job={each}" for each in job_ids))
        return numbered(job_ids, re.findall(r"^(\d+): (?:Terminated|Error)", answer.stdout, re.M))


SYSTEMS: dict[str, BatchSystem] = {
    system.name: system for system in (Slurm(), PBS(), LSF(), SGE(), HTCondor(), OAR(), Moab())
}
