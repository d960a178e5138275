"""Keep a cluster for other processes to use."""

import logging
import shlex
import time
from contextlib import suppress
from pathlib import Path

from spider_dask.cluster.connection import open_cluster
from spider_dask.cluster.launch.credentials import write_access_file
from spider_dask.cluster.launch.scheduler import address_of
from spider_dask.cluster.options import ClusterOptions
from spider_dask.cluster.workers import roster_of
from spider_dask.errors import SpiderError

log = logging.getLogger(__name__)


def serve_cluster(options: ClusterOptions, access_file: Path) -> None:
    """Return on Ctrl-C. `access_file` exists for as long as the cluster does."""
    if access_file.exists():
        raise SpiderError(
            f"{access_file} exists; delete it if its cluster has ended, or choose another name."
        )
    with suppress(KeyboardInterrupt), open_cluster(options) as client:
        write_access_file(access_file, address_of(client), client.security)
        try:
            log.info(
                "Give runs --scheduler %s; Ctrl-C stops the cluster.", shlex.quote(str(access_file))
            )
            while True:
                roster_of(client).wait_for_workers()
                time.sleep(1)
        finally:
            access_file.unlink(missing_ok=True)
