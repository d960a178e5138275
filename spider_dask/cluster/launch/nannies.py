"""The process that keeps local workers alive: it restarts them and enforces their memory limit.

Its orders are a line of JSON on standard input. It ends when that closes, so it never outlives
the driver, even one that was killed.
"""

import asyncio
import json
import logging
import multiprocessing
import os
import shutil
import sys
import tempfile
import traceback
from typing import Any

from distributed import Nanny

from spider_dask.cluster.launch.credentials import Credentials
from spider_dask.cluster.launch.scheduler import LOOPBACK


async def keep_workers(orders: dict[str, Any], scratch: str) -> None:
    nannies = [
        Nanny(
            orders["scheduler"],
            name=f"worker-{number}",
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            nthreads=1,
            memory_limit=orders["memory_limit"],
            local_directory=scratch,
            security=Credentials(orders["certificate"], orders["key"]).security(),
            silence_logs=logging.WARNING,
        )
        for number in range(orders["workers"])
    ]
    driver_gone = asyncio.get_running_loop().run_in_executor(None, os.read, sys.stdin.fileno(), 1)
    started: asyncio.Future[Any] = asyncio.gather(*nannies)
    await asyncio.wait([started, driver_gone], return_when=asyncio.FIRST_COMPLETED)
    if not driver_gone.done():
        await started
        await driver_gone


def main() -> None:
    line = sys.stdin.readline()
    if not line:
        return
    scratch = tempfile.mkdtemp(prefix="spider-dask-")
    status = 0
    try:
        asyncio.new_event_loop().run_until_complete(keep_workers(json.loads(line), scratch))
    except Exception:
        traceback.print_exc()
        status = 1
    # Tasks can be repeated and their writes are atomic, so there is nothing to wait for.
    for worker in multiprocessing.active_children():
        worker.kill()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(status)


if __name__ == "__main__":
    main()
