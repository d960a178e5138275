"""A scheduler and its dashboard, inside the driver's process."""

import getpass
import ipaddress
import logging
import socket
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

from distributed import Client, Scheduler, SpecCluster

from spider_dask.cluster.dashboard.panel import showing_passes
from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
DASHBOARD_PORT = 8787


@contextmanager
def start_scheduler(
    options: Mapping[str, Any], credentials: Credentials | None
) -> Iterator[Client]:
    """Yield the default Client of a new scheduler that has no workers yet."""
    security = credentials.security() if credentials else None
    options = {
        "protocol": "tls" if security else "tcp",
        "port": 0,
        "security": security,
        "dashboard": True,
        "dashboard_address": f"{LOOPBACK}:{DASHBOARD_PORT}",
        **options,
    }
    with ExitStack() as stack:
        with warnings.catch_warnings(), showing_passes() if options["dashboard"] else nullcontext():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            try:
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options}, security=security
                )
            except RuntimeError as error:
                raise SpiderError(
                    f"The scheduler did not start ({error.__cause__ or error}); check that "
                    "the host, interface and port under scheduler-options exist on this machine."
                ) from error
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster))
        if options["dashboard"]:
            announce_dashboard(scheduler_of(client).http_server)
        yield client


def scheduler_of(client: Client) -> Any:
    """The Scheduler object behind a Client from `start_scheduler`."""
    assert client.cluster is not None
    return client.cluster.scheduler


def address_of(client: Client) -> str:
    """Where other processes reach that scheduler."""
    scheduler = scheduler_of(client)
    return str(scheduler.contact_address or scheduler.address)


def announce_dashboard(server: Any) -> None:
    host, port = server.address, server.port
    if not ipaddress.ip_address(host).is_loopback:
        log.warning("The dashboard on port %d has no password and is open to the network.", port)
    log.info("Dashboard: http://%s:%d/status", host, port)
    log.info("  from another machine, first: ssh -N -L %d:%s:%d %s", port, host, port, login())


def login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # Containers often run under a user id that has no name.
        return socket.gethostname()
