"""Dimensions whose coordinates are words: components, or whole variables."""

from dataclasses import replace

from spider_dask.fields.arrays import Layer
from spider_dask.fields.contents import Contents


def _labels(contents: Contents, dimension: str) -> list[str] | None:
    variable = contents.variables.get(dimension)
    if variable is None or variable.array.dtype.kind not in "SUTO":
        return None
    labels = variable.array.read_all().tolist()
    if not all(isinstance(label, str | bytes) for label in labels):
        return None
    return [label.decode() if isinstance(label, bytes) else label for label in labels]


def component_axes(contents: Contents, dimension: str) -> str | None:
    """Labels such as x, y or u, v or B_x, B_y, as a string of axes."""
    labels = _labels(contents, dimension) or []
    axes = "".join(label[-1:].lower() for label in labels)
    axes = axes.translate(str.maketrans("uvw", "xyz"))
    stems = {label[:-1] for label in labels}
    return (
        axes
        if len(stems) == 1 and set(axes) <= set("xyz") and len(set(axes)) == len(axes)
        else None
    )


def split_labelled(contents: Contents) -> Contents:
    """Make a variable of each layer along a dimension with labels such as u, v, p."""
    variables = dict(contents.variables)
    for name, variable in contents.variables.items():
        dims = variable.dims or ()
        for at, dimension in enumerate(dims if len(dims) > 1 else ()):
            labels = _labels(contents, dimension)
            if (
                labels
                and not component_axes(contents, dimension)
                and len({*labels} - {*variables}) == len(labels)
            ):
                del variables[name]
                rest = dims[:at] + dims[at + 1 :]
                for index, label in enumerate(labels):
                    variables[label] = replace(
                        variable, array=Layer(variable.array, at, index), dims=rest
                    )
                break
    return replace(contents, variables=variables)
