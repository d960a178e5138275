"""The Well: many trajectories a file, with fields grouped by tensor rank."""

from dataclasses import replace
from typing import Any

from spider_dask.data.contents import Contents, Variable, split_into_runs
from spider_dask.data.formats.hdf5 import plain_attrs, variable_of
from spider_dask.data.options import DataOptions
from spider_dask.data.packing import listed
from spider_dask.errors import SpiderError


def read(file: Any, origin: str, options: DataOptions) -> list[Contents]:
    attrs = plain_attrs(file.attrs)
    if (grid_type := attrs.get("grid_type", "cartesian")) != "cartesian":
        raise SpiderError(
            f"{origin} is on a {grid_type} grid, which is curvilinear; interpolate the data to a "
            "Cartesian one."
        )
    space = listed(plain_attrs(file["dimensions"].attrs), "spatial_dims")
    variables = {
        name: _variable(file["dimensions"][name], (name,), options, varies=False)
        for name in ("time", *space)
    }
    renamed = {name: axis for axis, name in options.coords.items()}
    axes = "".join(renamed.get(name, name.lower()) for name in space)
    for rank in range(3):
        for name, dataset in file.get(f"t{rank}_fields", {}).items():
            dims = (*_kept_axes(dataset, space, rank), *(f"component_{at}" for at in range(rank)))
            variable = _variable(dataset, dims, options, varies=True)
            is_known = len(axes) == len(space) and set(dataset.shape[::-1][:rank]) <= {len(axes)}
            variables[name] = replace(
                variable, is_field=True, component_axes=(axes,) * rank if is_known else None
            )
    masks = _obstacles(file, options)
    variables |= masks
    return split_into_runs(Contents(origin, variables, masks=tuple(masks)), "trajectory")


def _kept_axes(dataset: Any, space: list[str], rank: int) -> list[str]:
    """An axis along which a field is constant is left out, or else has one point."""
    flags = dataset.attrs
    leading = sum(bool(flags.get(key, True)) for key in ("sample_varying", "time_varying"))
    varies = listed(flags, "dim_varying")
    if dataset.ndim == leading + len(space) + rank or len(varies) != len(space):
        return space
    return [axis for axis, is_kept in zip(space, varies, strict=True) if is_kept]


def _variable(
    dataset: Any, dims: tuple[str, ...], options: DataOptions, *, varies: bool, flags: Any = None
) -> Variable:
    flags = (dataset if flags is None else flags).attrs
    if flags.get("time_varying", varies) and dims != ("time",):
        dims = ("time", *dims)
    if flags.get("sample_varying", varies):
        dims = ("trajectory", *dims)
    variable = variable_of(dataset, options)
    if len(dims) != dataset.ndim:
        return replace(variable, defect=f"is not shaped ({', '.join(dims)}) as its attributes say")
    return replace(variable, dims=dims)


def _obstacles(file: Any, options: DataOptions) -> dict[str, Variable]:
    """Walls that are given over several axes lie inside the domain, and the fields end there."""
    masks = {}
    for name, group in file.get("boundary_conditions", {}).items():
        attrs = plain_attrs(group.attrs)
        dims = tuple(listed(attrs, "associated_dims"))
        if len(dims) > 1 and str(attrs.get("bc_type")).lower() == "wall" and "mask" in group:
            masks[f"{name}_mask"] = _variable(
                group["mask"], dims, options, varies=False, flags=group
            )
    return masks
