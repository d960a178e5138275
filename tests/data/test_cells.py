"""Finite-volume grids: fields on the faces of cells, and walls outside their centres."""

import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.data.hints import about_cells
from spider_dask.grid import Wall
from tests.data.flow import only, read, refused

X_FACES = np.linspace(0, 4, 41)
Y_FACES = 0.3 + np.tanh(np.linspace(-1, 1, 37))
X, Y = ((faces[1:] + faces[:-1]) / 2 for faces in (X_FACES, Y_FACES))


def fields(x=X, y=Y):
    """p, u and v as (y, x), with div u = 0."""
    y = y[:, None]
    return np.sin(x + y), np.sin(2 * x) * np.cos(2 * y), -np.cos(2 * x) * np.sin(2 * y)


def on_faces(kept):
    return fields()[0], fields(x=X_FACES[kept])[1], fields(y=Y_FACES[kept])[2]


def mac(kept=slice(None)):
    p, u, v = on_faces(kept)
    return xr.Dataset(
        {"p": (("y", "x"), p), "u": (("y", "xf"), u), "v": (("yf", "x"), v)},
        {"x": X, "y": Y, "xf": X_FACES[kept], "yf": Y_FACES[kept]},
    )


def assert_centred(source, names="puv"):
    expected = np.array([fields()["puv".index(name)] for name in names])
    np.testing.assert_allclose(source.layout.coords["y"], Y)
    np.testing.assert_allclose(read(source), expected, atol=1e-4)
    inner = np.s_[10:20, 5:25]
    np.testing.assert_allclose(read(source, inner), expected[:, *inner], atol=1e-6)


@pytest.mark.parametrize("kept", [np.s_[:], np.s_[1:], np.s_[:-1], np.s_[1:-1]])
def test_faces_are_known_by_their_coordinates(kept):
    data = mac(kept)
    assert_centred(only(data))
    assert_centred(only(data.rename(x="XC", xf="XG", y="y_aca", yf="y_afa").chunk(7)))
    assert_centred(only(data.isel(y=np.s_[::-1], yf=np.s_[::-1]).transpose()))
    assert_centred(only(data.rename(xf="u_points", yf="v_points")))
    assert_centred(only(data[["u", "v"]]), "uv")
    assert not only(data.assign(a=data.u, b=data.u), scalars={"p": "p"}).layout.is_centred
    assert_centred(only([data[["p"]], data[["u"]].rename(xf="x"), data[["v"]].rename(yf="y")]))


@pytest.mark.parametrize(("kept", "side"), [(np.s_[:-1], "lower"), (np.s_[1:], "upper")])
def test_hidden_faces_are_hinted_at_and_can_be_declared(kept, side):
    p, u, v = on_faces(kept)
    for data in ({"u": u, "v": v}, {"u": np.stack([u, v], -1)}):
        data |= {"p": p, "x": X, "y": Y}
        (hint,) = about_cells([only(data)])
        assert f"say --staggered {side}" in hint
        assert_centred(only(data, staggered=side))
        assert not about_cells([only(data, staggered=side)])
    assert not about_cells([only(dict(zip("puv", fields(), strict=True), x=X, y=Y))])


def test_the_rim_of_a_masked_region_is_no_sign_of_faces():
    for rim in range(26, 32):
        masked = (np.where(np.arange(len(Y))[:, None] < rim, each + 9, 0) for each in fields())
        assert not about_cells([only(dict(zip("puv", masked, strict=True), x=X, y=Y))])


def test_unnamed_arrays_with_both_outer_faces():
    data = dict(zip("puv", on_faces(np.s_[:]), strict=True), x=X, y=Y)
    refused(data, "--staggered lower")
    assert_centred(only(data, staggered="lower"))
    refused(data | {"p": data["u"]}, "p .* has a point more", staggered="lower")


def test_white_noise_stays_white_and_a_hole_stays_local():
    noise = np.random.default_rng(0).normal(size=(4000, 41))
    noise[0, 20] = np.nan
    data = xr.Dataset(
        {"u": (("t", "xf"), noise), "p": (("t", "x"), noise[:, 1:])},
        {"x": X, "xf": X_FACES, "t": np.arange(4000)},
    )
    u = read(only(data))[1]
    assert np.isnan(u).sum() == np.isnan(u[0]).sum() == 16
    covariances = [np.mean(u[1:, 3:30] * u[1:, 3 + lag : 30 + lag]) for lag in range(5)]
    np.testing.assert_allclose(covariances, [1, 0, 0, 0, 0], atol=0.012)


CENTRES = (np.arange(32) + 0.5) / 32


@pytest.mark.parametrize(
    ("points", "walls"),
    [
        (CENTRES, (0, 1)),
        (np.float32(2 * CENTRES - 1), (-1, 1)),
        (0.37 * CENTRES, (0, 0.37)),
        (2 * np.pi * CENTRES - np.pi, (-np.pi, np.pi)),
        (-np.cos(np.pi * CENTRES), (-1, 1)),
        (np.convolve(np.tanh(np.linspace(-2, 2, 49)) / np.tanh(2), [0.5, 0.5], "valid"), (-1, 1)),
        (np.linspace(-1, 1, 32), None),
        (np.arange(32) / 32, None),
        (np.arange(1, 33) * 0.3127, None),
        (-np.cos(np.linspace(0, np.pi, 32)), None),
    ],
)
def test_walls_from_coordinates(points, walls):
    layout = only({"x": points, "c": points}).layout
    found = [layout.wall_position(wall) for wall in (Wall.X_MIN, Wall.X_MAX)]
    np.testing.assert_allclose(found, walls or points[[0, -1]], atol=1e-9)


def test_walls_from_faces_bounds_the_user_and_a_store(client, tmp_path):
    centred = mac()[["p"]]
    bounds = centred.assign(edges=(("y", "nv"), np.stack([Y_FACES[:-1], Y_FACES[1:]], 1)))
    bounds.y.attrs["bounds"] = "edges"
    store = sd.ingest(mac(), tmp_path / "a.zarr")
    said = only(mac()[["p"]], wall_at={"y-min": Y_FACES[0]})
    for source in (only(mac()), only(bounds), only(store), said):
        assert source.layout.wall_position(Wall.Y_MIN) == Y_FACES[0]
    assert only(xr.open_zarr(store).isel(y=np.s_[1:])).layout.wall_gap(Wall.Y_MIN) == 0
    assert said.layout.walls == ("y-min",)
    assert said.fingerprint() != only(mac()[["p"]], wall_at={"y-min": Y[0]}).fingerprint()
    refused(centred, "up to a step further out", wall_at={"y-min": -5})
