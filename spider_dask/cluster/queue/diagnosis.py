"""Sentences that say what to check when jobs bring no workers."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from spider_dask.cluster.queue.request import JobRequest


def advice_on_waiting(request: JobRequest, scheduler: str) -> str:
    return (
        f"if {request.system.status_command} shows jobs like these waiting, raise `wait` in "
        f"{request.file} or ask for less, and if they ran, read their logs in "
        f"{request.job_options['log_directory']} and {advice_on_network(scheduler)}"
    )


def advice_on_network(scheduler: str) -> str:
    return f"check that compute nodes can reach {scheduler} (set `interface` if they cannot)"


def explain_refusal(request: JobRequest, job: Any, error: Exception) -> str:
    command = job.submit_command
    if isinstance(error, FileNotFoundError) and error.filename == command:
        return f"There is no {command} command here; run this on the cluster's login node."
    complaint = " ".join(str(error).rpartition("stderr:")[2].split())
    return f"{command} refused the worker job ({complaint}); correct {request.file}."


def explain_failure(request: JobRequest, job_id: str, scheduler: str) -> str:
    folder = Path(request.job_options["log_directory"])
    evidence = f"its log should be in {folder}"
    for file in sorted(folder.glob(f"*{job_id}.*")):
        with suppress(OSError):
            if lines := file.read_text(errors="replace").strip().splitlines():
                errors = [line for line in lines if "Error" in line]
                evidence = f'{file} says "{(errors or lines)[-1].strip()}"'
                break
    return (
        f"Job {job_id} ended before its worker connected ({evidence}); check `python`, "
        f"job-script-prologue and shared-temp-directory in {request.file}, "
        f"and {advice_on_network(scheduler)}."
    )
