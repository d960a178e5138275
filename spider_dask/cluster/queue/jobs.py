"""One worker job and its script."""

import shlex
from pathlib import Path
from typing import Any

from distributed import Client

from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.cluster.launch.environment import WORKER_ENVIRONMENT
from spider_dask.cluster.launch.scheduler import LOOPBACK
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.cluster_file import read_cluster_file
from spider_dask.cluster.queue.quoting import on_the_node, with_quoted_logs
from spider_dask.cluster.queue.request import JobRequest
from spider_dask.errors import SpiderError


def retirement_arguments(walltime: int) -> list[str]:
    """Leave time to start up and to hand over, and do not all leave at once."""
    margin = min(max(walltime // 10, 20), 600)
    return ["--lifetime", f"{walltime - margin}s", "--lifetime-stagger", f"{margin // 4}s"]


def make_job(request: JobRequest, name: str, scheduler: str, keys: Credentials | None) -> Any:
    """A dask-jobqueue Job, not yet submitted. `keys` are paths that its node can read."""
    # A worker's own status pages have no password, and the scheduler's dashboard shows the same.
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if request.scheduler_options.get("host") == LOOPBACK and "interface" not in request.job_options:
        # Such workers are on the scheduler's machine, and by default would listen everywhere.
        arguments += ["--host", LOOPBACK]
    if request.walltime:
        arguments += retirement_arguments(request.walltime)
    if keys:
        keys = Credentials(shlex.quote(keys.certificate), shlex.quote(keys.key))
    options = dict(request.job_options)
    # The user's lines come last, so that they win.
    options["worker_extra_args"] = [
        # dask-jobqueue rounds the limit, and plans are made with the exact one.
        *("--memory-limit", str(request.worker_memory)),
        *arguments,
        *options["worker_extra_args"],
    ]
    options["job_script_prologue"] = [
        *(f"export {variable}={value}" for variable, value in WORKER_ENVIRONMENT.items()),
        *options["job_script_prologue"],
    ]
    logs = options["log_directory"]
    if directives := request.system.directives(logs):
        options["job_extra_directives"] = [*directives, *options["job_extra_directives"]]
    if "local_directory" in options:
        options["local_directory"] = on_the_node(options["local_directory"])
    options |= {"protocol": "tls", "security": keys.security()} if keys else {"protocol": "tcp"}
    try:
        job = request.system.job_class()(scheduler, name=name, **options)
    except OSError as error:
        raise SpiderError(
            f"Cannot create {logs} ({error.strerror}); "
            f"set log-directory in {request.file} to a folder that you can write to."
        ) from error
    except KeyError as error:
        raise SpiderError(
            f"The job script cannot be written because of {error}; "
            f"correct or remove that value in {request.file}."
        ) from error
    # HTCondor has no header of directives, and takes its paths as they are.
    if job.job_header:
        job.job_header = with_quoted_logs(job.job_header, logs)
    return job


def job_script(cluster: ClusterOptions | Client | None) -> str | None:
    """The script of each worker job, or None if `cluster` submits none."""
    if not isinstance(cluster, ClusterOptions) or cluster.file is None:
        return None
    request = read_cluster_file(cluster.file)
    logs = Path(request.job_options["log_directory"])
    new_folders = [folder for folder in (logs, *logs.parents) if not folder.exists()]
    folder = request.credentials_folder
    keys = Credentials.paths_in(folder / "TEMPORARY") if folder else None
    script: str = make_job(request, "NAME", "SCHEDULER", keys).job_script()
    # dask-jobqueue has just made these, and a dry run leaves nothing behind.
    for folder in new_folders:
        folder.rmdir()
    return script
