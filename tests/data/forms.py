"""One flow in every form. Each takes a folder, the flow and a generator: (data, options)."""

import numpy as np
import scipy.io
import xarray as xr

from tests.data import writers
from tests.data.flow import AXES, DT, velocity

FORMS = {}
CHANNEL = {"preset": "jhtdb-channel"}
PACKING_STEP = 2e-4


def form(function):
    FORMS[function.__name__] = function
    return function


def habitual(flow, random):
    """Axes in any order and direction, under any names."""
    flow = flow.transpose(*random.permutation(AXES).tolist())
    flow = flow.isel({axis: slice(None, None, random.choice([1, -1])) for axis in AXES})
    spellings = [
        ("p", "u", "v", "w", "t", "x"),
        ("P", "U", "V", "W", "T", "X"),
        ("pressure", "ux", "uy", "uz", "time", "x"),
        ("Pressure", "Velocity_X", "Velocity_Y", "Velocity_Z", "Time", "X"),
        ("p", "u1", "u2", "u3", "t", "x_coord"),
    ]
    return flow.rename(dict(zip("puvwtx", spellings[random.integers(5)], strict=True)))


def bare_arrays(flow, random):
    return {name: each.values for name, each in habitual(flow, random).variables.items()}


def cut(flow, random):
    """Pieces in time and along one axis of space, which may overlap at their ends."""
    axis, overlap = str(random.choice(list("xyz"))), int(random.integers(2))
    times = (slice(0, 4 + overlap), slice(4, None))
    places = (slice(0, 3 + overlap), slice(3, None))
    return [flow.isel({"t": when, axis: where}) for when in times for where in places]


def shuffled(items, random):
    return [items[at] for at in random.permutation(len(items))]


@form
def dataset(folder, flow, random):
    return habitual(flow, random), {}


@form
def dask_dataset(folder, flow, random):
    return habitual(flow, random).chunk(4), {}


@form
def lazily_indexed_dataset(folder, flow, random):
    habitual(flow, random).to_netcdf(folder / "a.nc", engine="h5netcdf")
    return xr.open_dataset(folder / "a.nc", engine="h5netcdf"), {}


@form
def datasets_in_pieces(folder, flow, random):
    return shuffled(cut(flow, random), random), {}


@form
def labelled_components(folder, flow, random):
    order = random.permutation(3)
    stacked = flow.drop_vars(list("uvw")).assign(vel=((*AXES, "k"), velocity(flow)[..., order]))
    stacked = stacked.assign_coords(k=np.array(list("xyz"))[order]).transpose("z", "k", ...)
    stacked.to_netcdf(folder / "a.nc", engine=str(random.choice(["scipy", "h5netcdf"])))
    return folder / "a.nc", {}


@form
def state_vector(folder, flow, random):
    return flow.to_dataarray("variable", name="state"), {}


@form
def dates_in_several_files(folder, flow, random):
    elapsed = np.rint((flow.t.values - flow.t.values[0]) * 1e6).astype("m8[us]")
    flow = flow.assign_coords(t=np.datetime64("2024-03-01") + elapsed)
    for at, piece in enumerate(cut(flow, random)):
        piece.to_netcdf(folder / f"{at}.nc", engine="h5netcdf")
    return str(folder / "*.nc"), {}


@form
def frame_numbers(folder, flow, random):
    return flow.assign_coords(t=writers.frame_numbers(flow)), {"dt": DT}


@form
def chosen_by_name(folder, flow, random):
    names = {"u": "a", "v": "b", "w": "c", "p": "d", "x": "along"}
    options = {"scalars": {"p": "d"}, "vectors": {"u": ("a", "b", "c")}, "coords": {"x": "along"}}
    return flow.rename(names).assign(other=flow.p.rename(x="along") * 2), options


@form
def dict_of_arrays(folder, flow, random):
    return bare_arrays(flow, random), {}


@form
def folder_of_npy(folder, flow, random):
    for name, values in bare_arrays(flow, random).items():
        np.save(folder / name, values)
    return folder, {}


@form
def long_table(folder, flow, random):
    table = habitual(flow, random).astype(float).to_dataframe()
    table.sample(frac=1, random_state=random).to_csv(folder / "a.csv")
    return folder / "a.csv", {}


@form
def netcdf4_in_any_format(folder, flow, random):
    kind = str(random.choice(["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC"]))
    habitual(flow, random).to_netcdf(folder / "a.nc", engine="netcdf4", format=kind)
    return folder / "a.nc", {}


@form
def classic_netcdf(folder, flow, random):
    habitual(flow, random).to_netcdf(folder / "a.nc", engine="scipy")
    return folder / "a.nc", {}


@form
def packed_netcdf(folder, flow, random):
    packing = {"dtype": "i2", "scale_factor": PACKING_STEP, "add_offset": 0.5, "_FillValue": -32768}
    flow.to_netcdf(folder / "a.nc", engine="h5netcdf", encoding=dict.fromkeys("puvw", packing))
    return folder / "a.nc", {}


@form
def netcdf_a_frame(folder, flow, random):
    for at in range(flow.sizes["t"]):
        flow.isel(t=at).to_netcdf(folder / f"{random.integers(10**9)}.nc", engine="scipy")
    return folder, {}


@form
def netcdf_a_variable(folder, flow, random):
    for name in flow:
        flow[[name]].to_netcdf(folder / f"{name}.nc", engine="h5netcdf")
    return folder, {}


@form
def zarr_2(folder, flow, random):
    habitual(flow, random).chunk(5).to_zarr(folder / "a", zarr_format=2)
    return folder / "a", {}


@form
def zarr_3_at_a_url(folder, flow, random):
    url = f"memory://{folder.name}"
    habitual(flow, random).chunk(5).to_zarr(url, zarr_format=3, consolidated=False, mode="w")
    return url, {}


@form
def npz_big_endian(folder, flow, random):
    arrays = bare_arrays(flow, random)
    np.savez(folder / "a.npz", **{name: np.asfortranarray(a, ">f8") for name, a in arrays.items()})
    return folder / "a.npz", {}


@form
def npz_with_meshgrids(folder, flow, random):
    meshes = dict(zip("ZYX", np.meshgrid(flow.z, flow.y, flow.x, indexing="ij"), strict=True))
    np.savez_compressed(folder / "a.npz", U=velocity(flow), p=flow.p, t=flow.t, **meshes)
    return folder / "a.npz", {}


@form
def matlab_5(folder, flow, random):
    oned_as = str(random.choice(["row", "column"]))
    scipy.io.savemat(folder / "a.mat", {"run": bare_arrays(flow, random)}, oned_as=oned_as)
    return folder / "a.mat", {}


@form
def matlab_73_complex(folder, flow, random):
    return writers.write_matlab_73(folder / "a.mat", bare_arrays(flow + 1e-9j, random)), {}


@form
def jhtdb_old(folder, flow, random):
    return writers.write_old_jhtdb(folder / "a.h5", flow), CHANNEL


@form
def jhtdb_in_pieces(folder, flow, random):
    files = [
        writers.write_jhtdb(folder / f"{name}{at}.h5", piece, [name], dataset=np.bytes_("channel"))
        for name in ("velocity", "pressure")
        for at, piece in enumerate(cut(flow, random))
    ]
    return shuffled(files, random), CHANNEL


@form
def jhtdb_netcdf(folder, flow, random):
    for name in ("velocity", "pressure"):
        writers.giverny_dataset(flow, name).to_netcdf(folder / f"{name}.h5", engine="h5netcdf")
    return folder, {"dt": DT}


@form
def givernylocal_datasets(folder, flow, random):
    return [writers.giverny_dataset(flow, name) for name in ("pressure", "velocity")], CHANNEL


@form
def dedalus_sets(folder, flow, random):
    order = random.permutation(list("xyz")).tolist()
    writers.write_dedalus(folder / "run_s9.h5", flow.isel(t=slice(4)), order)
    writers.write_dedalus(folder / "run_s10.h5", flow.isel(t=slice(4, None)), order, virtual=True)
    return folder, {}


@form
def the_well(folder, flow, random):
    return writers.write_well(folder / "a.hdf5", [flow]), {}
