"""From a cluster file to a checked request. The `jobqueue` part is dask-jobqueue's own format."""

import inspect
import os
import shlex
import socket
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Scheduler

from spider_dask.cluster.memory import parse_worker_memory
from spider_dask.cluster.queue.request import JobRequest
from spider_dask.cluster.queue.section import Section
from spider_dask.cluster.queue.systems import LSF, SYSTEMS, BatchSystem, HTCondor
from spider_dask.cluster.queue.yaml_reader import read_yaml
from spider_dask.errors import SpiderError

FORMAT = 1
CLUSTER_KEYS = {"scheduler_options", "shared_temp_directory", "security"}
LIST_KEYS = {
    "job_extra_directives",
    "job_directives_skip",
    "job_script_prologue",
    "worker_extra_args",
}
# Options of some systems only, which are not text.
READERS: dict[str, Callable[[Section, str], Any]] = {
    "job_cpu": Section.count,
    "ncpus": Section.count,
    "mem": Section.size,
    "use_stdin": partial(Section.flag, default=True),
    "submit_command_extra": Section.lines,
    "cancel_command_extra": Section.lines,
}
# Ours to set, or replaced by newer names.
WITHHELD = {"self", "scheduler", "config_name", "protocol", "security", "worker_command"}
WITHHELD |= {"extra", "job_extra", "env_extra", "header_skip"}
SHORTEST_WALLTIME = 60


def read_cluster_file(file: str | Path) -> JobRequest:
    path = Path(file).expanduser()
    top = Section(path, "at the top", read_yaml(path), ("format", "jobs", "wait", "jobqueue"))
    if top.count("format", FORMAT) > FORMAT:
        raise SpiderError(f"{path} has a newer format than {FORMAT}; upgrade spider-dask.")
    systems = Section(path, "under jobqueue", top.values.get("jobqueue"), SYSTEMS).values
    if len(systems) != 1:
        raise SpiderError(f"{path} must describe exactly one of {', '.join(SYSTEMS)}.")
    [(name, content)] = systems.items()
    system = SYSTEMS[name]
    classes = system.job_class().__mro__
    job_keys = keywords(*(cls for cls in classes if cls.__module__.startswith("dask_jobqueue")))
    if "account" in job_keys:
        job_keys.remove("project")  # Its former name.
    job = Section(path, f"under {name}", content, job_keys | CLUSTER_KEYS)
    # As in dask-jobqueue, the site's and the user's Dask configuration fill the gaps.
    for key in job_keys | CLUSTER_KEYS:
        configured = dask.config.get(f"jobqueue.{name}.{key}", None)
        if configured and key != "name":
            job.values.setdefault(key, configured)

    cores = job.count("cores")
    processes = job.count("processes", cores)
    if processes > cores:
        raise job.refuse("processes", f"at most the {cores} cores")
    if "memory" not in job.values:
        raise job.refuse("memory", "the memory of one job, such as 16GB")
    shared = read_folder(job, "shared_temp_directory", "~").absolute()
    return JobRequest(
        file=path,
        system=system,
        jobs=top.count("jobs", 1),
        patience=read_patience(top),
        processes=processes,
        walltime=read_walltime(job, system),
        threads=cores // processes,
        worker_memory=parse_worker_memory(job.text("memory"), processes),
        credentials_folder=shared if job.flag("security", True) else None,
        scheduler_options=read_scheduler_options(job),
        job_options=read_job_options(job, system) | {"cores": cores, "processes": processes},
    )


def keywords(*classes: type) -> set[str]:
    parameters = [each for cls in classes for each in inspect.signature(cls).parameters.values()]
    return {each.name for each in parameters if each.kind is not each.VAR_KEYWORD} - WITHHELD


def read_patience(top: Section) -> float:
    try:
        seconds = float(parse_timedelta(top.text("wait", "2h")))
    except (ValueError, KeyError, IndexError):
        seconds = 0.0
    if seconds <= 0:
        raise top.refuse("wait", "a duration such as 30m or 12h")
    return seconds


def read_walltime(job: Section, system: BatchSystem) -> int | None:
    if "walltime" not in job.values:
        return None
    try:
        seconds = system.walltime_seconds(job.text("walltime"))
    except ValueError:
        seconds = 0
    if seconds < SHORTEST_WALLTIME:
        form = "HH:MM" if isinstance(system, LSF) else "HH:MM:SS"
        raise job.refuse("walltime", f"a minute or more, written as {form}")
    return seconds


def read_folder(job: Section, key: str, default: str) -> Path:
    return Path(os.path.expandvars(job.text(key, default))).expanduser()


def read_scheduler_options(job: Section) -> dict[str, Any]:
    content = job.values.get("scheduler_options", {})
    valid = keywords(Scheduler) - {"loop"} | {"dashboard"}
    options = Section(job.file, "under scheduler-options", content, valid).values
    if not options.keys() & {"host", "interface"}:
        # Left to itself, Dask picks the interface that faces the internet.
        interface = job.values.get("interface")
        options |= {"interface": interface} if interface else {"host": socket.gethostname()}
    return options


def read_job_options(job: Section, system: BatchSystem) -> dict[str, Any]:
    readers = READERS | dict.fromkeys(LIST_KEYS, Section.lines)
    keys = (job.values.keys() | LIST_KEYS) - CLUSTER_KEYS
    if isinstance(system, HTCondor):
        readers |= {"job_extra_directives": Section.pairs, "disk": Section.size}
        keys.add("disk")
    options = {key: readers.get(key, Section.text)(job, key) for key in keys}
    # In dask-jobqueue's files the job's name is `name`; in its Python it is `job_name`.
    options.setdefault("job_name", options.pop("name", "spider-dask"))
    options.setdefault("python", shlex.quote(sys.executable))
    options["nanny"] = job.flag("nanny", True)
    options["log_directory"] = str(read_folder(job, "log_directory", "spider-dask-logs"))
    if {'"', "\n"} & set(options["log_directory"]):
        raise job.refuse("log_directory", "a folder without double quotes or line breaks")
    return options
