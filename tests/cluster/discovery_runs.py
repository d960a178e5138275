"""`discover` as a real process, on several cutouts."""

import re
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from spider_dask import load_result
from tests.cluster import pausing_driver
from tests.cluster.support import Driver

SETTINGS = ("--library", "paper", "--size", 20)


@dataclass(frozen=True)
class Run:
    stores: list[Path]
    out: Path

    @property
    def arguments(self):
        return [str(each) for each in ("discover", *self.stores, "--out", self.out, *SETTINGS)]

    def start(self, *cluster, pause=("", -1)):
        cluster = cluster or ("--workers", 1)
        return Driver(self.out.parent, pausing_driver.__file__, *pause, *self.arguments, *cluster)

    @contextmanager
    def paused(self, *cluster, writing="checkpoints/", after=2):
        """A driver that is stopped in the middle of writing a file, `after` others like it."""
        with self.start(*cluster, pause=(f"{self.out}/{writing}", after)) as driver:
            driver.wait_for(lambda: psutil.Process(driver.pid).status() == psutil.STATUS_STOPPED)
            yield driver

    def complete(self, *cluster):
        """The log of a driver that takes the run to its end."""
        with self.start(*cluster) as driver:
            assert driver.finish() == 0, driver.log
        assert "Traceback" not in driver.log
        return driver.log

    def checkpoints(self):
        return len(list(self.out.glob("checkpoints/[!.]*.npz")))

    def assert_same_as(self, other):
        ours, theirs = load_result(self.out), load_result(other.out)
        assert ours.Q.keys() == theirs.Q.keys()
        for name, matrix in theirs.Q.items():
            np.testing.assert_allclose(ours.Q[name], matrix, rtol=1e-10, atol=1e-12)
        assert [list(each.coefficients) for each in ours.relations] == [
            list(each.coefficients) for each in theirs.relations
        ]


def tasks_reused(log):
    """Also asserts that only the others ran: the count would otherwise pass the total."""
    assert all(done == total for done, total in re.findall(r"(\d+)/(\d+) tasks after", log))
    return sum(map(int, re.findall(r"Resuming: (\d+) of", log)))
