"""Stores with too many chunk files to list."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from spider_dask.data import chunk_files
from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from spider_dask.data.stamps import Rigour, path_stamp


@pytest.fixture(params=[2, 3])
def store(request, tmp_path):
    """Of 20 million chunks, of which two are written."""
    path, shape = tmp_path / "vast.zarr", {"t": 4000, "y": 1000, "x": 5000}
    coords = {axis: np.arange(float(length)) for axis, length in shape.items()}
    xr.Dataset(coords=coords).to_zarr(path, zarr_format=request.param, consolidated=False)
    dims = list(shape)
    named = {2: {"attributes": {"_ARRAY_DIMENSIONS": dims}}, 3: {"dimension_names": dims}}
    array = zarr.open_group(path).create_array(
        "c",
        shape=tuple(shape.values()),
        chunks=(10, 10, 10),
        dtype="f4",
        fill_value=np.nan,
        **named[request.param],
    )
    array[0, 0, 0] = array[-1, -1, -1] = 1
    return path


def fingerprint(store):
    [source] = open_sources([store], DataOptions())
    return source.fingerprint()


def test_the_store_is_never_listed_and_a_change_is_noticed(store, monkeypatch):
    monkeypatch.setattr(Path, "rglob", lambda root, _: pytest.fail(f"{root} was listed"))
    before = fingerprint(store), path_stamp(str(store), Rigour.SAMPLE)
    assert (fingerprint(store), path_stamp(str(store), Rigour.SAMPLE)) == before
    zarr.open_array(store / "c")[-1, -1, -1] = 2
    assert fingerprint(store) != before[0]
    assert path_stamp(str(store), Rigour.SAMPLE) != before[1]


def test_a_new_file_in_the_arrays_folder_is_noticed(store):
    before = fingerprint(store)
    os.utime(store / "c", ns=(0, 0))
    assert fingerprint(store) != before


def test_the_sample_is_small_and_reaches_along_every_axis(store):
    keys = list(chunk_files.chunk_keys(zarr.open_array(store / "c")))
    indices = np.array([Path(key.replace(".", "/")).parts[-3:] for key in keys], int)
    assert len(keys) < 5000
    for along, length in zip(indices.T, (400, 100, 500), strict=True):
        assert len(set(along)) > 0.9 * length


def test_the_fingerprint_of_earlier_releases_still_covers_every_file(store):
    before = path_stamp(str(store / "c"), Rigour.FORMER)
    zarr.open_array(store / "c")[15, 15, 15] = 2
    assert path_stamp(str(store / "c"), Rigour.FORMER) != before
