"""Sentences that say what to check when jobs bring no workers."""

import re
from contextlib import suppress
from pathlib import Path

from spider_dask.cluster.queue.commands import Answer
from spider_dask.cluster.queue.request import JobRequest
from spider_dask.cluster.queue.systems import number_of


def advice_on_waiting(request: JobRequest, scheduler: str) -> str:
    return (
        f"if {request.system.status_command} shows jobs like these waiting, raise `wait` in "
        f"{request.file} or ask for less, and if they ran, read their logs in "
        f"{request.job_options['log_directory']} and {advice_on_network(scheduler)}"
    )


def advice_on_network(scheduler: str) -> str:
    return f"check that compute nodes can reach {scheduler} (set `interface` if they cannot)"


def explain_absence(command: str, error: OSError) -> str:
    if isinstance(error, FileNotFoundError) and error.filename == command:
        return f"There is no {command} command here; run this on the cluster's login node."
    return f"Cannot run {command} ({error}); check that you can submit a job by hand."


def explain_refusal(request: JobRequest, command: str, answer: Answer) -> str:
    return f"{command} refused the worker job ({gist(answer)}); correct {request.file}."


def explain_no_id(request: JobRequest, command: str, answer: Answer) -> str:
    return (
        f"{command} succeeded but named no job ({gist(answer)}); cancel the job if "
        f"{request.system.status_command} shows it, and remove any directive that changes what "
        f"{command} prints from {request.file}."
    )


def gist(answer: Answer) -> str:
    """The complaint, after the end of the output, where a site's own checks give their reasons."""
    printed = [line for line in answer.stdout.splitlines() if re.search(r"\w", line)]
    return " ".join(" ".join([*printed[-3:], answer.stderr]).split()) or "it printed nothing"


def explain_failure(request: JobRequest, job_id: str, scheduler: str) -> str:
    folder = Path(request.job_options["log_directory"])
    evidence = f"its log should be in {folder}"
    number = number_of(job_id)
    # Each system has its own names, such as worker-7.err, worker.o7 and 7.server.ER.
    files = (f for f in folder.glob(f"*{number}*") if re.search(rf"(^|-|\.[eo]){number}\b", f.name))
    for file in sorted(files):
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
