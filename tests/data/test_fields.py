"""Which variables become which fields, and where the holes are."""

import h5py
import numpy as np
import pytest
import xarray as xr

from spider_dask.data.source import Field
from spider_dask.terms.parse import parse_term
from spider_dask.terms.term import Symbol, Vocabulary
from tests.data import writers
from tests.data.flow import AXES, FIELDS, make_flow, only, read, refused, values_of
from tests.data.forms import CHANNEL


@pytest.fixture
def flow():
    return make_flow()


def ranks(data, **options):
    return [(each.name, each.rank) for each in only(data, **options).layout.fields]


@pytest.mark.parametrize(("plane", "names"), [("z", "pwuv"), ("y", "pvuw")])
@pytest.mark.parametrize("index", [2, [2]])
def test_a_plane_keeps_the_third_component_as_a_scalar(flow, plane, names, index):
    source = only(flow.isel({plane: index}))
    assert source.layout.components == tuple(names)
    assert f"kept as the scalar {names[1]}" in source.layout.warnings[0]
    np.testing.assert_array_equal(read(source), values_of(flow.isel({plane: 2}), names))


def test_a_snapshot_without_pressure(flow, tmp_path):
    path = writers.write_jhtdb(tmp_path / "a.h5", flow.isel(t=[0]), ["velocity"])
    source = only(path)
    assert (source.layout.axes, source.layout.fields) == (AXES[1:], FIELDS[1:])
    np.testing.assert_array_equal(read(source), values_of(flow.isel(t=0), "uvw"))


def test_scalars_are_not_mistaken_for_components(flow):
    assert ranks(flow[["u", "v"]].isel(y=0, z=0)) == [("u", 0), ("v", 0)]
    assert ranks(flow[["u"]]) == [("u", 0)]
    with_derivatives = flow[["u"]].assign(u_x=flow.v, u_y=flow.w, u_z=flow.p)
    assert ranks(with_derivatives) == [("u", 0), ("u_x", 0), ("u_y", 0), ("u_z", 0)]


def test_names_are_made_usable(flow):
    data = flow[["p"]].assign({"n": flow.u, "2 m temp.": flow.v, "T": flow.w})
    assert ranks(data) == [("T", 0), ("f2_m_temp", 0), ("n_", 0), ("p", 0)]


def test_names_keep_their_letters(flow):
    data = flow[["p"]].assign({"ρ": flow.u, "Θ₁": flow.v, "densite\u0301": flow.w})
    names = ["densité", "p", "Θ1", "ρ"]
    assert ranks(data) == [(name, 0) for name in names]
    assert ranks(data, scalars={"ϱ": "ρ"}) == [("ϱ", 0)]
    symbols = tuple(Symbol(name, 0, (at,)) for at, name in enumerate(names))
    term = parse_term("ρ Θ1 dt densité", Vocabulary(symbols, ("x",), True, isotropic=False))
    assert term.latex == r"{\rho}\,\mathrm{{\Theta}1}\,\partial_t \mathrm{densit\text{é}}"


def test_a_symmetric_tensor_from_its_upper_triangle(flow):
    plane = flow.isel(z=0)
    source = only(plane[list("uvw")].rename(u="S_xx", v="S_xy", w="S_yy"))
    assert source.layout.fields == (Field("S", 2, ("S_xx", "S_xy", "S_yx", "S_yy")),)
    np.testing.assert_array_equal(read(source), values_of(plane, "uvvw"))


def test_named_fields_are_the_only_ones(flow):
    assert ranks(flow, vectors={"U": "u"}) == [("U", 1)]
    source = only(flow, scalars={"q": "V"})
    np.testing.assert_array_equal(read(source), values_of(flow, "v"))
    assert source.layout.warnings == ("These variables are not used: p, u, w.",)


def test_a_constant_field_is_used_only_when_named(flow):
    data = flow.assign(depth=flow.p.isel(t=0, drop=True))
    assert [*only(data).inputs] == ["depth"] and "depth" not in only(data).layout.components
    values = read(only(data, scalars={"h": "depth", "p": "p"}))
    np.testing.assert_array_equal(values[0], np.broadcast_to(data.depth, flow.p.shape))


def test_a_square_array_asks(tmp_path):
    u, points = np.arange(25.0).reshape(5, 5), np.arange(5)
    np.savez(path := tmp_path / "a.npz", u=u, x=points, t=points)
    refused(path, "cannot be told apart.*say --axes t,x or --axes x,t")
    np.testing.assert_array_equal(read(only(path, axes=("x", "t")))[0], u.T)
    np.testing.assert_array_equal(read(only(path, axes=("t", "x")))[0], u)


@pytest.mark.parametrize("indexing", ["xy", "ij"])
def test_meshgrids_settle_a_square_array(tmp_path, indexing):
    x, y = np.meshgrid(np.arange(5.0), np.arange(5.0), indexing=indexing)
    np.savez(path := tmp_path / "a.npz", u=x + 10 * y, X=x, Y=y, x=np.arange(5.0))
    np.testing.assert_array_equal(read(only(path))[0, 1], 10 + np.arange(5))


def test_saved_steps_stand_in_for_the_axes_that_lack_coordinates():
    u = np.ones((6, 5))
    layout = only({"u": u, "t": np.arange(6) / 4, "dx": 0.5, "dt": 0.01}).layout
    assert (layout.coords["x"][-1], layout.coords["t"][-1], layout.warnings) == (2, 1.25, ())
    layout = only({"u": u, "dx": 0.5, "dt": 0.25}, axes="tx").layout
    assert layout.coords["t"][-1] == 1.25 and "the solver's step" in layout.warnings[0]
    assert only({"u": u, "dx": 0.5, "dt": 0.25}, axes="tx", dt=2).layout.coords["t"][-1] == 10
    assert only({"u": u, "dx": 1, "dy": 1, "dt": 3}, axes="yx").layout.axes == ("y", "x")
    (warning,) = only({"u": u, "t": np.arange(6), "dx": 0.5, "dt": 0.25}).layout.warnings
    assert "say --dt 0.25" in warning


def test_steps_stand_in_for_coordinates(tmp_path):
    np.savez(path := tmp_path / "a.npz", u=np.ones((6, 5)))
    refused(path, "--spacing and --dt")
    coords = only(path, spacing={"x": 0.5}, dt=0.25, axes=("x", "t")).layout.coords
    assert (coords["x"][-1], coords["t"][-1]) == (2.5, 1.0)


def test_samples_are_not_taken_for_components(flow):
    data = xr.concat([flow[["u"]]] * 3, "which")
    refused(data, "length 3.*--vector u=u.*--runs")
    data = data.rename(which="member")
    assert ranks(data, vectors={"u": "u"}) == [("u", 1)]


def test_marked_values_become_holes(flow, tmp_path):
    flow["v"][1, 2, 3, 4] = -999.9
    flow["p"][0, 0, 0, 0] = np.inf
    expected = [[0, 0, 0, 0, 0], [2, 1, 2, 3, 4]]
    from_file = only(writers.write_jhtdb(tmp_path / "a.h5", flow), **CHANNEL)
    for source in (from_file, only(flow, missing=-999.9)):
        assert np.argwhere(np.isnan(read(source))).tolist() == expected
    assert flow.v[1, 2, 3, 4] == np.float32(-999.9)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "scale_factor": 1e-3}])
def test_fill_values_become_holes(flow, tmp_path, version, encoding):
    flow["p"][:4] = np.nan
    encoding = {"p": {"_FillValue": -32000, "chunks": (2, 6, 8, 7), **encoding}}
    flow.to_zarr(tmp_path, zarr_format=version, consolidated=False, encoding=encoding)
    np.testing.assert_allclose(read(only(tmp_path)), values_of(flow), atol=1e-3)


def test_an_absent_chunk_of_holes_is_named(flow, tmp_path):
    flow.chunk(t=1).to_zarr(tmp_path, zarr_format=2)
    (tmp_path / "v" / "3.0.0.0").unlink()
    source = only(tmp_path)
    assert "v/3.0.0.0 is missing" in source.layout.warnings[0]
    assert np.isnan(read(source)[2, 3]).all()


def test_a_mask_must_say_which_way_it_points(flow):
    solid = (flow.x > flow.x[3]) & (flow.y < flow.y[2])
    data = flow.assign(mask=solid)
    refused(data, "--mask mask.*--valid mask")
    np.testing.assert_array_equal(read(only(data, mask="mask")), values_of(flow.where(~solid)))
    np.testing.assert_array_equal(read(only(data, valid="mask")), values_of(flow.where(solid)))


@pytest.mark.parametrize("options", [{}, {"scalars": {"p": "p"}}])
@pytest.mark.parametrize(("name", "kind"), [("maskC", bool), ("landmask", "f4"), ("wet", "i1")])
def test_a_mask_over_blank_values_is_noticed(flow, name, kind, options):
    sea = (flow.x > flow.x[3]) | (flow.y < flow.y[2])
    source = only((flow[["p"]] * sea).assign({name: sea.astype(kind)}), **options)
    assert f"{name} is taken for a mask" in source.layout.warnings[0]
    np.testing.assert_array_equal(read(source), values_of(flow.where(sea), "p"))


def test_a_phase_fraction_is_no_mask_and_a_doubtful_one_only_warns(flow):
    assert ranks(flow[["p"]].assign(solid=flow.u.clip(0, 1))) == [("p", 0), ("solid", 0)]
    source = only(flow.assign(land=1.0 * (flow.x > flow.x[3])))
    assert "land looks like a mask but is not applied" in source.layout.warnings[0]


def test_naming_fields_does_not_hide_a_mask(flow):
    source = only(flow.assign(mask=flow.x > flow.x[3]), scalars={"p": "p"})
    assert "mask looks like a mask but is not applied" in source.layout.warnings[0]
    np.testing.assert_array_equal(read(source), values_of(flow, "p"))
    refused([flow, (flow.p > 0).rename("mask")], "looks like a mask")


def test_the_well_leaves_out_axes_along_which_a_field_is_constant(flow, tmp_path):
    path = writers.write_well(tmp_path / "a.hdf5", [flow])
    with h5py.File(path, "a") as file:
        file["t0_fields/c"] = np.arange(8, dtype="f4")[None]
        file["t0_fields/c"].attrs.update(time_varying=False, dim_varying=[False, True, False])
    np.testing.assert_array_equal(read(only(path))[0], np.indices(flow.p.shape)[2])


def test_the_wells_constant_fields_tensors_and_obstacles(flow, tmp_path):
    path = writers.write_well(tmp_path / "a.hdf5", [flow])
    stress = np.random.default_rng(1).random((1, 9, 7, 8, 6, 3, 3), np.float32)
    with h5py.File(path, "a") as file:
        file["t2_fields/D"] = stress
        file["t0_fields/c"] = np.arange(8, dtype="f4").reshape(1, 8, 1)
        file["t0_fields/c"].attrs.update(sample_varying=False, time_varying=False)
        wall = file.create_group("boundary_conditions/pillar")
        wall.attrs.update(associated_dims=["x", "y"], bc_type="WALL")
        wall["mask"] = np.arange(56).reshape(7, 8) == 10
    source = only(path)
    values = dict(zip(source.layout.components, read(source), strict=True))
    np.testing.assert_array_equal(values["c"][3, 4, :, 0], np.arange(8))
    np.testing.assert_array_equal(values["D_xz"][:, 0, 0, 0], stress[0, :, 0, 0, 0, 0, 2])
    assert np.argwhere(np.isnan(values["u"][0, 0])).tolist() == [[2, 1]]
