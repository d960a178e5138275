"""The Well: many trajectories a file, with fields grouped by tensor rank."""

from dataclasses import replace
from typing import Any

from spider_dask.data.arrays import Layer
from spider_dask.data.contents import Contents, Variable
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
            dims = (*space, *(f"component_{at}" for at in range(rank)))
            variable = _variable(dataset, dims, options, varies=True)
            is_known = len(axes) == len(space) and set(dataset.shape[::-1][:rank]) <= {len(axes)}
            variables[name] = replace(
                variable, is_field=True, component_axes=(axes,) * rank if is_known else None
            )
    masks = _obstacles(file, options)
    variables |= masks
    counts = {v.array.shape[0] for v in variables.values() if _is_per_trajectory(v)} or {1}
    if len(counts) > 1:
        raise SpiderError(
            f"The fields of {origin} differ in their number of trajectories; copy it again."
        )
    return [
        Contents(
            f"{origin} (trajectory {at})",
            {name: _of_trajectory(variable, at) for name, variable in variables.items()},
            masks=tuple(masks),
            is_whole=True,
        )
        for at in range(counts.pop())
    ]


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


def _is_per_trajectory(variable: Variable) -> bool:
    return (variable.dims or ())[:1] == ("trajectory",)


def _of_trajectory(variable: Variable, index: int) -> Variable:
    if not variable.dims or not _is_per_trajectory(variable):
        return variable
    return replace(variable, array=Layer(variable.array, 0, index), dims=variable.dims[1:])
