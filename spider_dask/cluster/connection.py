"""From the user's choice to a Client whose workers are ready."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import Client, Security

from spider_dask.cluster.launch.credentials import read_access_file
from spider_dask.cluster.launch.local import local_cluster
from spider_dask.cluster.launch.signals import exit_on_termination
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.queue.keeper import queue_cluster
from spider_dask.cluster.runner import existing_client
from spider_dask.cluster.workers import roster_of
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10

NOISY_LOGGERS = ("distributed", "distributed.client", "bokeh", "tornado.application")


@contextmanager
def connect(
    cluster: ClusterOptions | Client | None = None, *, paths: Sequence[str] = ()
) -> Iterator[Client]:
    """Start or join a cluster for a `with` block, and afterwards stop whatever was started.

    Runs inside the block that name no cluster of their own use this one.

    Parameters
    ----------
    cluster : ClusterOptions or distributed.Client, optional
        By default the current Client, or else new workers on this machine.
    paths : sequence of str, optional
        Files or folders that every worker must be able to see.

    Yields
    ------
    distributed.Client
        As soon as it has a worker.

    Examples
    --------
    >>> import spider_dask as sd
    >>> with sd.connect() as client:
    ...     client.submit(abs, -2).result()
    2
    """
    with ExitStack() as stack:
        client = existing_client(cluster)
        if client is None:
            options = cluster if isinstance(cluster, ClusterOptions) else ClusterOptions()
            client = stack.enter_context(open_cluster(options))
        stack.enter_context(client.as_current())
        roster = roster_of(client)
        stack.enter_context(roster.requiring(paths))
        roster.wait_for_workers()
        yield client


@contextmanager
def open_cluster(options: ClusterOptions) -> Iterator[Client]:
    """Start or join the cluster that `options` name, without waiting for workers."""
    start = local_cluster if options.file is None else queue_cluster
    with (
        exit_on_termination(),
        quiet_dask(),
        join_scheduler(str(options.scheduler)) if options.scheduler else start(options) as client,
    ):
        yield client


def join_scheduler(scheduler: str) -> Client:
    is_address = ":" in scheduler and not Path(scheduler).exists()
    address, security = (scheduler, None) if is_address else read_access_file(Path(scheduler))
    try:
        client = new_client(address, security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SpiderError(
            f"Cannot connect to a scheduler at {address}; check that it is running and, "
            "if `spider-dask cluster` started it, give its file, which holds the credentials."
        ) from error
    log.info("Using the scheduler at %s", address)
    return client


def new_client(address: str, security: Security | None) -> Client:
    """One that fails to connect is closed at once: left to the garbage collector, it can deadlock
    the next Client that starts."""
    client = Client.__new__(Client)
    try:
        Client.__init__(client, address, security=security, timeout=CONNECT_SECONDS)
    except BaseException:
        with suppress(AttributeError):
            client.close()
        raise
    return client


@contextmanager
def quiet_dask() -> Iterator[None]:
    """What matters reaches the user as a SpiderError. At level DEBUG, everything is shown."""
    loggers = [] if log.isEnabledFor(logging.DEBUG) else map(logging.getLogger, NOISY_LOGGERS)
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
