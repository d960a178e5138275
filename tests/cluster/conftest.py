import os
import subprocess

import pytest

from tests.cluster.discovery_runs import Run
from tests.cluster.support import queued_jobs, wait_until


@pytest.fixture
def slurm():
    """Also asserts that the test leaves the queue empty."""
    if not os.environ.get("SPIDER_TEST_SLURM"):
        pytest.skip("there is no Slurm for tests; run them through .ci/with-slurm")
    yield
    # A cancelled job stays listed, as completing, until its processes are gone.
    if leftovers := queued_jobs("--states=PENDING,RUNNING"):
        subprocess.run(["scancel", *leftovers])
    wait_until(lambda: not queued_jobs())
    assert not leftovers


@pytest.fixture(scope="session")
def undisturbed(flow, tmp_path_factory):
    """A finished local run, which the others must equal."""
    folder = tmp_path_factory.mktemp("undisturbed")
    cutout = flow.isel(t=slice(32), y=slice(32), x=slice(32))
    chunks = {name: {"chunks": (32, 8, 32, 32)} for name in cutout}
    cutout.to_zarr(folder / "flow.zarr", consolidated=False, encoding=chunks)
    finished = Run(folder / "flow.zarr", folder / "run")
    finished.complete("--workers", 2)
    return finished


@pytest.fixture
def run(undisturbed, tmp_path):
    return Run(undisturbed.store, tmp_path / "run")
