"""Warnings about data that can be read, and may still mislead."""

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from spider_dask.data.combine.join import Cutout
from spider_dask.data.infer.rounding import Points, is_uniform, looks_rounded
from spider_dask.data.names import is_derivative, is_derived

_ANGLES = re.compile(r"(?i)deg.*|°.*|lon|lat|longitude|latitude")
_FLAG = re.compile(r"(?i)(.*[\W_])?(flags?|status|quality|qc|type|is_?(nan|valid))([\W_].*)?")
# Steps within this share of a whole number of the usual step are that many.
_WHOLE_STEPS = 1e-2


def about_spacing(coords: Mapping[str, Points]) -> Iterator[str]:
    for axis, points in coords.items():
        steps = np.diff(points)
        multiples = steps / np.quantile(steps, 0.5, method="lower")
        whole = np.maximum(multiples.round(), 1)
        if is_uniform(points):
            continue
        if whole.max() > 1 and np.allclose(multiples, whole, rtol=0, atol=_WHOLE_STEPS):
            at = int(steps.argmax())
            yield (
                f"{axis} is evenly spaced but for {(whole > 1).sum()} gap(s), the widest from "
                f"{points[at]:g} to {points[at + 1]:g}; integrals across it are less exact."
            )
        elif axis != "t" and looks_rounded(points):
            yield (
                f"{axis} looks like an even grid with rounded coordinates, which spoils "
                f"derivatives; if it is, give the exact step with --spacing {axis}=STEP."
            )


def about_leading_components(cutout: Cutout, used: list[str]) -> Iterator[str]:
    for name in used:
        variable = cutout.variables[name]
        if variable.is_tensor is None and variable.array.shape[0] > 1 and not variable.axes[0]:
            yield (
                f"The first dimension of {name} is taken to hold components; if it counts runs, "
                "say --runs 0."
            )


def about_doubtful_fields(scalars: Collection[str], used: list[str]) -> Iterator[str]:
    """`scalars` are the variables that became scalar fields, with nobody asking for them."""
    derived = [
        name
        for name in scalars
        if (is_derived(name) and len(scalars) < len(used))
        or any(is_derivative(name, other) for other in used)
    ]
    flags = [name for name in scalars if _FLAG.fullmatch(name)]
    for names, kind in ((derived, "computed from other fields"), (flags, "flags")):
        if names:
            yield (
                f"By their names, these fields may be {kind}: {', '.join(names)}; if so, leave "
                "them out by naming the others with --scalar and --vector."
            )


def about_angles(cutout: Cutout, chosen: Mapping[str, str]) -> Iterator[str]:
    """`chosen` gives the variables that the user named as coordinates."""
    units = {a: cutout.files[0].units.get(a, "") for a in "xyz" if a in cutout.coords}
    angles = [a for a in units if _ANGLES.fullmatch(units[a] or chosen.get(a, ""))]
    if angles:
        yield (
            f"The coordinates of {' and '.join(angles)} are angles, but are taken for Cartesian "
            "lengths, so terms will be missing and coefficients wrong; on a sphere, say "
            "--geometry spherical."
        )
