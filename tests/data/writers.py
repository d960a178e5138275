"""Files as other programs write them."""

import h5py
import numpy as np
import xarray as xr
import zarr

from tests.data.flow import DT, velocity


def frame_numbers(flow):
    return np.rint(flow.t.values / DT).astype(int) + 1


def quantities(flow):
    return {"velocity": velocity(flow), "pressure": flow.p.values[..., None]}


def giverny_dataset(flow, quantity):
    frames = {
        f"{quantity}_{number:04d}": (("zcoor", "ycoor", "xcoor", "values"), frame)
        for number, frame in zip(frame_numbers(flow), quantities(flow)[quantity], strict=True)
    }
    return xr.Dataset(frames, {f"{axis}coor": flow[axis].values for axis in "xyz"})


def write_jhtdb(path, flow, only=("velocity", "pressure"), **attrs):
    with h5py.File(path, "w") as file:
        file.attrs.update(attrs)
        file.update({f"{axis}coor": np.float32(flow[axis]) for axis in "xyz"})
        for quantity in only:
            for name, frame in giverny_dataset(flow, quantity).items():
                file[name.title()] = frame.values
    return path


def write_old_jhtdb(path, flow):
    with h5py.File(path, "w") as file:
        file["_start"] = np.int32([frame_numbers(flow)[0] - 1, 5, 0, 3])
        file["_size"] = np.int32([flow.sizes[axis] for axis in "txyz"])
        file["_dataset"] = np.int32([4])
        for letter, values in zip("up", quantities(flow).values(), strict=True):
            for number, frame in zip(frame_numbers(flow), values, strict=True):
                file[f"{letter}{10 * (number - 1):05d}"] = frame
    return path


def write_dedalus(path, flow, order="xzy", *, virtual=False):
    """With `virtual`, as a parallel run does: two ranks share the last axis, unlimited in time."""
    flow = flow.transpose("t", *order)
    components = [flow["uvw"["xyz".index(axis)]].values for axis in order]
    with h5py.File(path, "w") as file:
        scales = {"t": file.create_dataset("scales/sim_time", data=flow.t.values)}
        scales |= {a: file.create_dataset(f"scales/{a}_hash_1", data=flow[a].values) for a in order}
        for axis, scale in scales.items():
            scale.make_scale(axis)
        for name, values in {
            "pressure": flow.p.values,
            "velocity": np.stack(components, 1),
        }.items():
            if virtual:
                layout = h5py.VirtualLayout(values.shape, values.dtype, (None, *values.shape[1:]))
                for rank, part in enumerate((np.s_[0:3], np.s_[3 : values.shape[-1]])):
                    own = f"{path.stem}/{path.stem}_p{rank}.h5"
                    (path.parent / path.stem).mkdir(exist_ok=True)
                    with h5py.File(path.parent / own, "a") as rank_file:
                        shape = values[..., part].shape
                        growing = {"maxshape": (None, *shape[1:])}
                        rank_file.create_dataset(f"tasks/{name}", data=values[..., part], **growing)
                    source = h5py.VirtualSource(own, f"tasks/{name}", shape, **growing)
                    endless = slice(h5py.h5s.UNLIMITED)
                    layout[endless, ..., part] = source[endless]
                task = file.require_group("tasks").create_virtual_dataset(name, layout)
            else:
                task = file.create_dataset(f"tasks/{name}", data=values, chunks=True)
            task.attrs["grid_space"] = [True] * len(order)
            for at, axis in zip((0, *range(-len(order), 0)), scales, strict=True):
                task.dims[at % task.ndim].label = axis
                task.dims[at % task.ndim].attach_scale(scales[axis])
        # A vector tau field, which lives on a boundary.
        tau = file.create_dataset("tasks/tau_u", data=np.stack(components, 1)[..., :1, :1])
        tau.attrs["grid_space"] = [True] * len(order)
        for dimension, label in zip(
            tau.dims, ("t", "", order[0], "constant", "constant"), strict=True
        ):
            dimension.label = label
        tau.dims[2].attach_scale(scales[order[0]])
    return path


def write_well(path, flows):
    flows = [flow.transpose("t", "x", "y", "z") for flow in flows]
    with h5py.File(path, "w") as file:
        file.attrs.update(grid_type="cartesian", n_trajectories=len(flows))
        file.create_group("dimensions").attrs["spatial_dims"] = ["x", "y", "z"]
        for name, axis in zip(("time", *"xyz"), "txyz", strict=True):
            file[f"dimensions/{name}"] = flows[0][axis].values
            file[f"dimensions/{name}"].attrs.update(sample_varying=False, time_varying=axis == "t")
        file["t0_fields/pressure"] = [flow.p.values for flow in flows]
        file["t1_fields/velocity"] = [velocity(flow) for flow in flows]
        file.create_group("t2_fields")
        for name in ("t0_fields/pressure", "t1_fields/velocity"):
            file[name].attrs.update(sample_varying=True, time_varying=True)
    return path


def write_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.ascontiguousarray(np.atleast_2d(values).T)
            if values.dtype.kind == "c":
                values = values.view([("real", values.real.dtype), ("imag", values.real.dtype)])
            file.create_dataset(name, data=values, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return path


def database(path, shape=(4000, 1536, 512, 2048), *, version=2, is_group=False, **components):
    """The arrays of an empty store like JHTDB's own, by name. The shape is the channel's."""
    if is_group:
        zarr.create_group(path, zarr_format=version)
    return {
        name: zarr.create_array(
            path / name,
            shape=(*shape, count),
            chunks=(1, 64, 64, 64, count),
            dtype="<f4",
            zarr_format=version,
        )
        for name, count in (components or {"velocity": 3, "pressure": 1}).items()
    }
