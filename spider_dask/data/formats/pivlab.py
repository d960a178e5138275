"""PIVlab's MATLAB export: a cell for each frame, before and after validation."""

from collections.abc import Mapping

import numpy as np

from spider_dask.data.arrays import MemoryArray
from spider_dask.data.contents import Contents, Variable
from spider_dask.data.options import DataOptions, named_variables

# Measured from the highest peak of the correlation, or from the second.
VALID_TYPES = (1, 3)
_INVALID = "invalid_vectors"


def frames(contents: Contents, options: DataOptions) -> list[Contents]:
    """One vector with its holes for each frame; any other file is left as it is."""
    variables = contents.variables
    ends = [
        name.removeprefix("typevector_original")
        for name in variables
        if name.startswith("typevector_original")
    ]
    if not ends or not {*named_variables(options)} <= {*"uv"}:
        return [contents]
    chosen = {end: _frame(variables, end) for end in ends}
    if not all(chosen.values()):
        return [contents]
    used = ("x", "y", "u_", "v_", "typevector_")
    others = {n.rstrip("0123456789_") for n in variables if not n.startswith(used)}
    whole = Contents(contents.origin, {}, masks=(_INVALID,), skipped=tuple(sorted(others)))
    return [whole.part(f"frame {end[1:] or 1}", own) for end, own in chosen.items()]


def _frame(variables: Mapping[str, Variable], end: str) -> dict[str, Variable]:
    """Validated if that was done; empty if something is lacking."""
    for stage in ("filtered", "original"):
        stems = ("x", "y", f"u_{stage}", f"v_{stage}", f"typevector_{stage}")
        found = [each for stem in stems if (each := variables.get(stem + end)) and each.size]
        if len(found) == len(stems):
            is_invalid = ~np.isin(found.pop().array.read_all(), VALID_TYPES)
            own = dict(zip("xyuv", found, strict=True))
            return own | {_INVALID: Variable(MemoryArray(is_invalid))}
    return {}
