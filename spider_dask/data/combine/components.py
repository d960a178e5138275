"""The components of each field: those that the space calls for, and their names."""

from collections.abc import Sequence
from dataclasses import replace

from spider_dask.data.attributes import COMPLEX_PARTS, component_labels
from spider_dask.data.combine.join import Cutout
from spider_dask.data.infer.fields import FoundField, unused_name
from spider_dask.data.source import Field
from spider_dask.errors import SpiderError

_VELOCITY_COMPONENTS = {"x": "u", "y": "v", "z": "w"}


def with_complex_parts(found: FoundField, cutout: Cutout) -> FoundField:
    """A scalar whose values are complex in any file has two parts."""
    for variable, index in found.parts.values():
        if any(placed.packing and placed.packing.part for placed in cutout.arrays[variable]):
            if found.rank:
                raise SpiderError(
                    f"{variable} is complex, which only a scalar field can be; transform spectral "
                    "coefficients to the grid, or take each complex variable alone with --scalar."
                )
            return replace(found, parts=dict.fromkeys(COMPLEX_PARTS, (variable, index)))
    return found


def fitted_to_space(
    found: Sequence[FoundField], space: str, origin: str
) -> tuple[list[FoundField], list[str]]:
    """Give each tensor exactly the components of the space, and keep the others as scalars."""
    tensors, warnings = [], []
    taken = [each.name for each in found]
    for each in found:
        labels = COMPLEX_PARTS if each.is_complex else component_labels(space, each.rank)
        if missing := [label for label in labels if label not in each.parts]:
            have = dict.fromkeys(variable for variable, _ in each.parts.values())
            raise SpiderError(
                f"The field {each.name} ({', '.join(have)}) in {origin} lacks its {missing[0]} "
                "component; add it, list the components with --vector or --tensor, or take each "
                "variable alone with --scalar."
            )
        tensors.append(FoundField(each.name, {label: each.parts[label] for label in labels}))
        for label, part in each.parts.items():
            if label not in labels:
                name = unused_name(_component_name(each, label), taken)
                taken.append(name)
                tensors.append(FoundField(name, {"": part}))
                warnings.append(
                    f"The {label} component of {each.name} is kept as the scalar {name}, since "
                    f"the data extend only in {', '.join(space)}; relations that need derivatives "
                    "across them cannot be found."
                )
    return sorted(tensors, key=lambda each: (each.rank, each.name)), warnings


def _component_name(tensor: FoundField, label: str) -> str:
    if (tensor.name, tensor.rank) == ("u", 1):
        return _VELOCITY_COMPONENTS[label]
    return f"{tensor.name}_{label}" if label else tensor.name


def named_components(tensors: Sequence[FoundField], others: Sequence[str] = ()) -> list[Field]:
    """`others` are names that are taken."""
    taken = list(others)
    for each in tensors:
        for label in each.parts:
            taken.append(unused_name(_component_name(each, label), taken))
    names = iter(taken[len(others) :])
    return [
        Field(t.name, t.rank, tuple(next(names) for _ in t.parts), t.is_complex) for t in tensors
    ]
