"""Run ingest and its worker in one process, which is killed just before a given file appears."""

import os
import signal
import sys
from pathlib import Path

from distributed import Client

from spider_dask.api.data import ingest
from spider_dask.data.store import geometry

if __name__ == "__main__":
    data, store, fatal = sys.argv[1:]
    geometry.CHUNKS_PER_SHARD = 1
    replace = Path.replace

    def replace_or_die(draft, target):
        if str(target) == f"{store}/{fatal}":
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(draft, target)

    Path.replace = replace_or_die
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
    ):
        ingest(data, store)
