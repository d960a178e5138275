"""Preloaded by workers. The first to start a third task of the bulk takes its own link down."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

from distributed import WorkerPlugin


class LinkCutter(WorkerPlugin):
    def setup(self, worker):
        self.host, self.started = worker.ip, 0
        self.folder = Path(os.environ["LINK_CUTTER_FOLDER"])

    def transition(self, key, start, finish, **_):
        if finish != "executing" or "integrate_subdomains" not in str(key):
            return
        with (self.folder / f"tasks-{self.host}").open("a") as record:
            print(key, file=record)
        self.started += 1
        if self.started == 3:
            with suppress(FileExistsError), (self.folder / "cut").open("x") as record:
                subprocess.run(["ip", "link", "set", "ib0", "down"], check=True)
                record.write(f"{self.host} {key}")


async def dask_setup(worker):
    await worker.plugin_add(LinkCutter(), name="link cutter")
