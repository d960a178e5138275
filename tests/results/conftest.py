import numpy as np
import pytest
import xarray as xr

from spider_dask import discover


@pytest.fixture(scope="package")
def results():
    """Runs are kept here, since each module has a cluster of its own."""
    return {}


@pytest.fixture(scope="module")
def channel(results, flow, client):
    if "channel" not in results:
        results["channel"] = discover(flow, library="paper", size=24)
    return results["channel"]


@pytest.fixture
def heat():
    """Solves dt c = 0.1 dx dx c."""
    x, t = np.linspace(0, 6, 128), np.linspace(0, 2, 96)
    modes = (np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    return xr.Dataset({"c": (("t", "x"), sum(modes))}, {"t": t, "x": x})
