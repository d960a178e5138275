"""Only damage is called damage."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import h5py
import hdf5plugin
import numpy as np
import pytest
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.data.failures import raise_unless_damage
from spider_dask.data.formats import zarr_groups
from spider_dask.data.formats.remote import store_at
from spider_dask.data.source import DamagedDataError
from spider_dask.errors import SpiderError
from tests.data.flow import make_flow, only, read, refused, values_of
from tests.data.writers import database
from tests.manufactured import heat

STEPS = {"dt": 1, "spacing": {"x": 1}, "axes": "tx"}
U = np.arange(40.0).reshape(8, 5)
PASSWORD = "Bearer dummy-token"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The URL of a Zarr group, and a list of statuses with which to answer for a chunk of p."""
    make_flow()[["p"]].to_zarr(tmp_path / "a", zarr_format=2)
    monkeypatch.setattr(zarr_groups, "RETRY_SECONDS", (0, 0))
    statuses = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if statuses and self.path.endswith("p/0.0.0.0"):
                self.send_error(statuses.pop())
            elif self.path.startswith("/locked") and self.headers["Authorization"] != PASSWORD:
                self.send_error(401)
            elif self.path.startswith("/strict") and not (tmp_path / self.path[1:]).is_file():
                self.send_error(403)
            else:
                super().do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/a", statuses
        server.shutdown()


def test_http_errors_are_tried_again_and_then_named(served):
    url, statuses = served
    source = only(url)
    statuses += [503, 500]
    np.testing.assert_array_equal(read(source), values_of(make_flow(), "p"))
    for status, cause in ((403, "may not be read"), (503, "could not be reached.*503")):
        statuses[:] = [status] * 3
        with pytest.raises(SpiderError, match=cause) as caught:
            read(source)
        assert not isinstance(caught.value, DamagedDataError)


def test_a_server_that_ignores_ranges_and_forbids_what_is_absent(served, client, tmp_path):
    flow = make_flow(shape=(20, 4, 4, 40))
    sd.ingest(flow, tmp_path / "strict")
    source, box = only(served[0].removesuffix("a") + "strict"), np.s_[9:12, 0:4, 0:4, 33:40]
    np.testing.assert_array_equal(read(source, box), values_of(flow)[:, *box])


def test_a_chunk_that_is_absent_from_a_server_that_forbids_what_is_absent(served, tmp_path):
    flow, url = make_flow()[["p"]], served[0].removesuffix("a") + "strict"
    flow.to_zarr(
        tmp_path / "strict",
        zarr_format=2,
        encoding={"p": {"chunks": (3, 6, 8, 7), "_FillValue": None}},
    )
    (tmp_path / "strict/p/1.0.0.0").unlink()
    with pytest.raises(DamagedDataError, match=r"Chunk \(1, 0, 0, 0\) of p .* is missing"):
        read(only(url))
    source = only(url, sparse=True)
    flow["p"][3:6] = 0
    np.testing.assert_array_equal(read(source), values_of(flow, "p"))
    # Once the array itself is forbidden, nothing passes for absent.
    (tmp_path / "strict/p/.zarray").unlink()
    store = store_at(url, {})
    with pytest.raises(Exception, match="403"):
        sync(store.get("p/1.0.0.0", default_buffer_prototype()))


@pytest.mark.parametrize("is_group", [False, True])
def test_the_database_on_a_server_that_lists_nothing(is_group, served, tmp_path):
    database(tmp_path / "strict", is_group=is_group, pressure=1)["pressure"][5, 0, 0, 0] = 7
    source = only(served[0].removesuffix("a") + "strict", preset="jhtdb-channel")
    assert read(source, np.s_[5:6, 0:1, 0:1, 0:2]).ravel().tolist() == [7, 0]


def test_a_passing_fault_does_not_change_the_database_s_fingerprint(tmp_path, monkeypatch):
    def lost(*_):
        raise ConnectionError("the mount is gone")

    database(tmp_path)
    monkeypatch.setattr(zarr_groups.ZarrArray, "read", lost)
    with pytest.raises(SpiderError, match=r"could not be reached.*the mount is gone"):
        only(tmp_path, preset="jhtdb-channel").fingerprint()


def test_storage_options_reach_the_workers_and_no_file(served, client, tmp_path, capsys):
    heat(frames=20, ny=24, nx=24).to_zarr(tmp_path / "locked", zarr_format=2)
    url, out = served[0].removesuffix("a") + "locked", tmp_path / "check"
    command = ["check", url, "--relation", "dt c = 0.05 lap c", "--out", str(out)]
    assert main(command) == 2
    assert "needs credentials (401" in capsys.readouterr().err
    option = ["--storage-option", f"headers={json.dumps({'Authorization': PASSWORD})}"]
    refused(url, "takes no such storage option.*'anon'", storage_options={"anon": True})
    assert main([*command, *option, *option]) == 2
    assert main([*command, *option]) == 0
    saved = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    shown = repr(sd.DataOptions(storage_options={"token": PASSWORD})), *capsys.readouterr()
    assert not any(b"dummy" in each for each in (*saved, *map(str.encode, shown)))


def test_missing_credentials_are_not_said_to_pass():
    error = type("NoCredentialsError", (Exception,), {"__module__": "botocore.exceptions"})
    with pytest.raises(SpiderError, match=r"needs credentials.*storage_options=..anon.: True"):
        raise_unless_damage("s3://bucket/a.zarr", error("Unable to locate them"))


@pytest.mark.parametrize("compression", [hdf5plugin.Zstd(), hdf5plugin.Blosc(), hdf5plugin.LZ4()])
def test_common_hdf5_filters_are_at_hand(compression, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", data=U, **compression)
    np.testing.assert_array_equal(read(only(tmp_path, **STEPS))[0], U)


def test_an_unknown_hdf5_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        u = file.create_dataset(
            "u", U.shape, "f8", chunks=U.shape, compression=40000, allow_unknown_filter=True
        )
        u.id.write_direct_chunk((0, 0), U.tobytes())
    refused(tmp_path, "needs the HDF5 filter 40000, which is not installed", **STEPS)


def test_an_unknown_zarr_codec_is_named(tmp_path):
    make_flow().to_zarr(tmp_path, zarr_format=2, consolidated=False)
    metadata = json.loads((tmp_path / "p/.zarray").read_text()) | {"compressor": {"id": "novel"}}
    (tmp_path / "p/.zarray").write_text(json.dumps(metadata))
    refused(tmp_path, "not available here.*novel")


def test_a_fill_value_that_is_spelt_out(tmp_path):
    group = zarr.open_group(tmp_path, zarr_format=2)
    group["u"] = np.where(U == 7, np.nan, U)
    group["u"].attrs["_FillValue"] = "NaN"
    assert np.argwhere(np.isnan(read(only(tmp_path, **STEPS)))).tolist() == [[0, 1, 2]]


def test_a_chunk_that_a_shard_leaves_out_is_the_fill_value(tmp_path):
    u = zarr.open_group(tmp_path).create_array(
        "u", shape=U.shape, dtype="f8", chunks=(2, 5), shards=(4, 5), fill_value=0
    )
    u[2:] = U[2:]
    np.testing.assert_array_equal(read(only(tmp_path, **STEPS))[0], U * (U > 9))
    (tmp_path / "u/c/1/0").unlink()
    with pytest.raises(DamagedDataError, match="is missing"):
        read(only(tmp_path, **STEPS))
