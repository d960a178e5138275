import numpy as np
import pytest
import xarray as xr

from spider_dask.cli.main import main
from spider_dask.data.open import open_sources
from spider_dask.errors import SpiderError
from spider_dask.simulation import repeat, simulate


def test_a_tiled_store_repeats_the_box_on_an_even_grid(flow, client, tmp_path, monkeypatch):
    box = flow[["p", "u", "v", "w"]].to_dataarray().values
    monkeypatch.setattr(repeat, "channel_values", lambda seed: box)
    store = tmp_path / "flow.zarr"
    assert main(["simulate", str(store), "--tile", "2,1"]) == 0
    assert list(tmp_path.iterdir()) == [store]

    stored = xr.open_zarr(store, chunks=None)
    for name in flow:
        assert np.array_equal(stored[name], np.tile(flow[name], 2))
    assert np.allclose(np.diff(stored.x), float(flow.x[1]))
    assert open_sources(store)[0].layout.mean_gradients

    with pytest.raises(SpiderError, match="already exists"):
        simulate(store, tile=(1, 2))


@pytest.mark.parametrize("options", [{"tile": (0, 1)}, {"tile": 2}, {"seed": -1}])
def test_unusable_options_leave_nothing(tmp_path, options):
    with pytest.raises(SpiderError, match="or more"):
        simulate(tmp_path / "flow.zarr", **options)
    assert not list(tmp_path.iterdir())
