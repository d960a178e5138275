"""Puts a job in the queue, and takes it out."""

import logging
import shlex
from typing import Any

from spider_dask.cluster.queue.commands import query
from spider_dask.cluster.queue.diagnosis import explain_absence, explain_no_id, explain_refusal
from spider_dask.cluster.queue.request import JobRequest
from spider_dask.cluster.queue.systems import Ticket
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)


class RefusedError(SpiderError):
    """No job was queued, so it is safe to try again."""


def submit(request: JobRequest, job: Any) -> Ticket:
    """The ticket of a dask-jobqueue Job, which is now in the queue."""
    command = shlex.split(job.submit_command)[0]
    try:
        answer = request.system.submit(job)
    except OSError as error:
        raise RefusedError(explain_absence(command, error)) from error
    if answer.returncode:
        raise RefusedError(explain_refusal(request, command, answer))
    if ticket := request.system.ticket(job, answer.stdout):
        return ticket
    raise SpiderError(explain_no_id(request, command, answer))


def cancel(request: JobRequest, job: Any, ticket: Ticket) -> None:
    """Warns if the job may be left in the queue."""
    command = [shlex.split(job.cancel_command)[0], *ticket.where, ticket.id]
    # Most systems also complain of a job that is already over.
    if query(*command).returncode and not request.system.ended([ticket.id], ticket.where):
        log.warning("Job %s could not be cancelled; run: %s", ticket.id, shlex.join(command))
