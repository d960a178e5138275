import os
import subprocess
from itertools import product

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
    stores = []
    for t, z, x in product((0, 24), repeat=3):
        cutout = flow.isel(t=slice(t, t + 24), z=slice(z, z + 24), y=slice(24), x=slice(x, x + 24))
        stores.append(folder / f"cutout-{t}-{z}-{x}.zarr")
        cutout.to_zarr(stores[-1], consolidated=False)
    finished = Run(stores, folder / "run")
    finished.complete("--workers", 2)
    return finished


@pytest.fixture
def run(undisturbed, tmp_path):
    return Run(undisturbed.stores, tmp_path / "run")
