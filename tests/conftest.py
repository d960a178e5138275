from pathlib import Path

import pytest
from distributed import Client

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
# Outside data, Slurm, a browser and notebooks are for `make test-all`.
SLOW_FIXTURES = {"shared", "slurm", "opened", "workplace"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fixtures, and those of clusters one job queue, so each stay together."""
    for item in items:
        group = "cluster" if item.path.parent.name == "cluster" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data with known answers."""
    if not SHARED.is_dir():
        pytest.skip("there is no ../shared folder")
    return SHARED


@pytest.fixture(scope="session")
def flow():
    """The built-in channel flow, in memory. Read-only, because all tests share it."""
    from spider_dask.simulation import channel_flow

    dataset = channel_flow()
    for variable in dataset.values():
        variable.values.flags.writeable = False
    return dataset


@pytest.fixture(scope="module")
def client():
    """A cluster inside the test's process, which the product picks up as the caller's own."""
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        # Dask names in-process addresses after the interface that faces the internet.
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as started:
        yield started


@pytest.fixture
def jhtdb(monkeypatch):
    from tests.data.jhtdb_service import install

    return install(monkeypatch)
