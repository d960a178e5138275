"""How curved coordinates, their components and their levels are recognised."""

import h5py
import numpy as np
import pytest
import xarray as xr

import spider_dask as sd
from spider_dask.cli.main import main
from spider_dask.data.open import open_sources
from spider_dask.data.options import DataOptions
from spider_dask.geometry import EARTH_RADIUS

R, Z, T = np.linspace(1, 2, 5), np.linspace(0, 3, 6), np.arange(4.0)
CIRCLE, HALF, QUARTER = (np.linspace(0.1, end, n) for end, n in ((6, 9), (3, 7), (1.5, 8)))
LAT, LON = np.linspace(80, -80, 7), np.arange(0, 360, 40.0)


def data(names="c", **coords):
    coords, random = {"t": T, **coords}, np.random.default_rng(0)
    shape = [len(line[1] if isinstance(line, tuple) else line) for line in coords.values()]
    return xr.Dataset(
        {n: (tuple(coords), random.normal(size=shape)) for n in names.split()}, coords
    )


def opened(dataset, **options):
    (source,) = open_sources(dataset, DataOptions(**options))
    return source


def values(source):
    box = tuple(slice(0, n) for n in source.layout.shape)
    return dict(zip(source.layout.components, source.reader(box).read(box), strict=True))


@pytest.mark.parametrize(
    ("coords", "options", "words"),
    [
        ({"theta": CIRCLE, "r": R}, {}, "polar coordinates (r, the azimuth theta in radians)"),
        ({"R": R, "phi": np.degrees(CIRCLE)}, {}, "(r, the azimuth phi in degrees)"),
        ({"z": Z, "theta": HALF, "r": R}, {}, "cylindrical coordinates (r, the azimuth theta"),
        ({"x": Z, "theta": CIRCLE, "r": R}, {}, "theta in radians, z)"),
        ({"z": Z, "radius": R}, {}, "(r, z), with no change along theta"),
        ({"theta": HALF, "r": R}, {"geometry": "cylindrical"}, "polar coordinates"),
        ({"theta": HALF, "r": R}, {"geometry": "spherical"}, "with no change along phi"),
        ({"r": R, "theta": HALF, "phi": CIRCLE}, {}, "the colatitude theta in radians, the azi"),
        ({"r": R, "theta": CIRCLE, "phi": HALF}, {}, "the colatitude phi in radians, the azi"),
        ({"theta": QUARTER, "phi": HALF}, {"coords": {"colat": "phi"}}, "the colatitude phi"),
        (
            {"theta": HALF - 1.55, "phi": CIRCLE},
            {},
            "the latitude theta in radians), taken to be a",
        ),
        ({"lat": LAT, "lon": LON}, {}, "(lon in degrees, lat in degrees), taken to be the Earth"),
        ({"lat": LAT, "lon": LON}, {"radius": 3}, "sphere of radius 3 (lon in degrees"),
        ({"depth": Z, "lat": LAT, "lon": LON}, {}, "r being the height above radius 6.371e+06"),
        ({"lat": LAT}, {}, "with no change along lon"),
        ({"r": R}, {"geometry": "spherical"}, "with no change along lon and lat"),
        ({"y": CIRCLE, "x": R}, {"geometry": "cylindrical"}, "polar coordinates"),
        ({"a": CIRCLE, "b": R}, {"coords": {"r": "b", "theta": "a"}}, "polar coordinates"),
        ({"y": ("y", LAT, {"units": "degrees_north"}), "lon": LON}, {}, "the Earth"),
        ({"theta": CIRCLE, "r": R}, {"coords": {"x": "r", "y": "theta"}}, "Cartesian"),
    ],
)
def test_coordinates_are_recognised(coords, options, words):
    assert words in str(opened(data(**coords), **options).layout.geometry)


def test_fields_with_the_names_of_coordinates_leave_a_box_as_it_is():
    for dataset in (data("theta r phi", y=Z, x=R), data("phi", x=Z).assign(r=("x", Z))):
        assert not opened(dataset).layout.geometry.is_curved


@pytest.mark.parametrize(
    ("dataset", "options", "cause"),
    [
        (data(theta=HALF, r=R), {}, 'geometry="cylindrical" for the first.*"spherical" for the'),
        (
            data(theta=QUARTER, phi=HALF),
            {},
            '"colat": "theta".* around the axis, or .*"colat": "phi',
        ),
        ([data(theta=CIRCLE, r=R), data(y=CIRCLE, x=R)], {}, "lies on a Cartesian grid, and"),
        (data(r=R), {}, "from an axis or from a point"),
        (data(theta=CIRCLE, r=R - 1.5), {}, "negative in places"),
        (data(lat=2 * LAT, lon=LON), {}, "past a pole"),
        (data(theta=CIRCLE, r=R), {"radius": 2}, "radial coordinate of its own"),
        (data(lat=LAT, lon=LON), {"radius": -1}, "must be a positive number"),
        (data(lat=LAT, lon=LON), {"geometry": "cylindrical"}, "need a radius"),
        (data(lat=LAT, lon=LON), {"geometry": "round"}, "no geometry 'round'"),
        (data(y=Z, x=R), {"radius": 2}, "is read as Cartesian"),
        (data(y=Z, x=R), {"spacing": {"r": 1}}, "has no axis r"),
        (data("u v", theta=CIRCLE, r=R), {}, "could be Cartesian components"),
        (data("u_x u_y u_z", z=Z, theta=CIRCLE, r=R), {}, "could be Cartesian components"),
        (data("u_r u_z", z=Z, theta=CIRCLE, r=R), {}, "lacks its theta component"),
        (data(theta=CIRCLE, r=R), {"grid_velocity": {"theta": 1}}, "cannot lie along theta"),
        (
            data(level=[200, 500], lat=LAT, lon=LON),
            {},
            'one of 200, 500 as in select=."level": 200',
        ),
        (data(level=[200, 500], lat=LAT, lon=LON), {"select": {"level": 1}}, "None of the values"),
        (data(lat=LAT, lon=LON), {"select": {"level": 1}}, "no dimension of"),
    ],
)
def test_refusals(dataset, options, cause):
    with pytest.raises(sd.SpiderError, match=cause):
        opened(dataset, **options)


@pytest.mark.parametrize(
    ("names", "coords", "options"),
    [
        ("ur utheta uz", {"z": Z, "theta": CIRCLE, "r": R}, {}),
        ("v_r v_phi", {"phi": CIRCLE, "r": R}, {}),
        ("u v", {"theta": CIRCLE, "r": R}, {"vectors": {"u": "u,v"}}),
        ("u_r u_theta u_phi", {"theta": HALF, "r": R}, {}),
        ("u_phi u_theta u_r", {"r": R, "theta": HALF - 1.55, "phi": CIRCLE}, {}),
        ("u v w", {"r": R, "lat": LAT, "lon": LON}, {}),
        ("u10 v10", {"lat": LAT, "lon": LON}, {}),
        ("eastward_wind northward_wind", {"lat": LAT, "lon": LON}, {}),
    ],
)
def test_components_come_in_the_order_of_the_frame(names, coords, options):
    source = opened(data(" ".join(reversed(names.split())), **coords), **options)
    assert source.stored_as == {"u": tuple(names.split())}


def test_a_tensor_and_labelled_components():
    dataset = data("S_rr S_rtheta S_thetatheta", theta=CIRCLE, r=R)
    dataset["u"] = xr.concat([dataset.S_rr, dataset.S_rtheta], xr.Variable("part", ["theta", "r"]))
    found = values(opened(dataset))
    assert list(found) == ["u_r", "u_theta", "S_rr", "S_rtheta", "S_thetar", "S_thetatheta"]
    np.testing.assert_array_equal(found["u_r"], found["S_thetar"])


def test_a_shell_from_dedalus(tmp_path):
    lines = {"t": T, "phi": CIRCLE, "theta": HALF[::-1], "r": R}
    velocity = np.random.default_rng(0).normal(size=(4, 3, 9, 7, 5))
    with h5py.File(tmp_path / "shell_s1.h5", "w") as file:
        task = file.create_dataset("tasks/u", data=velocity)
        task.attrs["grid_space"] = [True] * 3
        for at, (name, line) in zip((0, 2, 3, 4), lines.items(), strict=True):
            scale = file.create_dataset(f"scales/{'sim_time' if name == 't' else name}", data=line)
            scale.make_scale(name)
            task.dims[at].label = name
            task.dims[at].attach_scale(scale)
    found = values(opened(tmp_path / "shell_s1.h5"))
    assert list(found) == ["u_r", "u_theta", "u_phi"]
    np.testing.assert_array_equal(found["u_r"], velocity[:, 2, :, ::-1])


def test_a_flow_without_swirl_has_none():
    found = values(opened(data("u_r u_z", z=Z, r=R)))
    assert [bool(each.any()) for each in found.values()] == [True, False, True]


def test_arrays_without_names_for_their_dimensions(tmp_path):
    np.savez(tmp_path / "disc.npz", t=T, r=Z, theta=Z + 2, c=np.arange(144.0).reshape(4, 6, 6))
    source = opened(tmp_path / "disc.npz", axes="t,r,theta")
    assert values(source)["c"][0, 1, 0] == 1 and source.layout.geometry.kind == "cylindrical"


def test_the_radius_follows_the_unit_of_the_speeds():
    dataset = data("u v", lat=LAT, lon=LON)
    dataset.u.attrs = dataset.v.attrs = {"units": "cm/s"}
    assert opened(dataset).layout.geometry.radius == 100 * EARTH_RADIUS


def test_a_reanalysis_opens_as_it_comes(tmp_path, capsys):
    grid = {
        "month": [1, 7],
        "level": [200, 500, 850],
        "latitude": LAT,
        "longitude": (LON - 120) % 360,
    }
    dataset = data("z u v", **grid).rename(t="valid_time")
    dataset.latitude.attrs["units"], dataset.z.attrs["units"] = "degrees_north", "m**2 s**-2"
    packing = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 1.0, "_FillValue": -32767}
    dataset.to_netcdf(tmp_path / "era.nc", encoding=dict.fromkeys("zuv", packing))
    source = opened(tmp_path / "era.nc", select={"level": 500, "month": 7})
    assert source.layout.coords["x"][[0, -1]].tolist() == [240, 560]
    np.testing.assert_allclose(values(source)["z_"], dataset.z[:, 1, 1, ::-1], atol=1e-3)
    words = ["--select", "level=500,month=1", "--scalar", "phi=z", "--region", "lat=1:6"]
    assert main(["info", str(tmp_path / "era.nc"), *words]) == 0
    shown = capsys.readouterr().out
    assert "the Earth" in shown and "lat: 5 points" in shown and "phi: scalar" in shown
