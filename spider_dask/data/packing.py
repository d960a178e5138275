"""From stored numbers to physical ones: fill values, packed integers, complex storage."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spider_dask.data.arrays import Array, Values
from spider_dask.errors import SpiderError

# Spectral solvers leave imaginary parts of up to about 1e-6 in real fields.
_IMAGINARY_TOLERANCE = 1e-4


class Packing(NamedTuple):
    missing: tuple[Any, ...]
    scale: float
    offset: float
    unsigned: bool
    # The size of complex-stored values, against which imaginary parts are judged.
    magnitude: float

    def __str__(self) -> str:
        """This text goes into fingerprints that users have stored, so it must never change."""
        form = "Packing(missing={!r}, scale={!r}, offset={!r}, unsigned={!r}, magnitude={!r})"
        return form.format(self.missing, self.scale, self.offset, self.unsigned, self.magnitude)


def packing_of(name: str, array: Array, attrs: Mapping[str, Any]) -> Packing | None:
    """What the CF attributes ask for; None when the stored values are the physical ones."""
    markers = [each for key in ("_FillValue", "missing_value") for each in listed(attrs, key)]
    missing = tuple(marker for marker in markers if marker == marker)
    scale, offset = (listed(attrs, key) for key in ("scale_factor", "add_offset"))
    unsigned = array.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    magnitude = 0.0
    if array.dtype.kind == "c":
        sample = array.sample(2**20)
        magnitude = _largest(sample.real)
        _require_real(name, sample, magnitude)
    elif not (missing or scale or offset or unsigned):
        return None
    return Packing(missing, (scale or [1.0])[0], (offset or [0.0])[0], unsigned, magnitude)


def listed(attrs: Mapping[str, Any], key: str) -> list[Any]:
    """The values of an attribute that may be absent, a scalar or an array."""
    return [] if attrs.get(key) is None else list(np.ravel(attrs[key]).tolist())


def physical_dtype(stored: np.dtype[Any], packing: Packing | None) -> np.dtype[Any]:
    if packing and (packing.scale, packing.offset) != (1, 0):
        return np.dtype(np.float64)
    return np.dtype(np.float32 if np.can_cast(stored, np.complex64) else np.float64)


def unpack(name: str, stored: Values, packing: Packing | None) -> Values:
    """A new floating-point array, with NaN in holes."""
    dtype = physical_dtype(stored.dtype, packing)
    packing = packing or Packing((), 1.0, 0.0, False, 0.0)
    if stored.dtype.kind == "c":
        _require_real(name, stored, packing.magnitude)
        stored = stored.real
    numbers = stored.view(stored.dtype.str.replace("i", "u")) if packing.unsigned else stored
    values = np.array(numbers, dtype)
    if (packing.scale, packing.offset) != (1, 0):
        values *= packing.scale
        values += packing.offset
    holes = np.isinf(values)
    with np.errstate(over="ignore"):
        for marker in packing.missing:
            holes |= stored == marker
    np.copyto(values, np.nan, where=holes)
    return values


def _largest(values: Values) -> float:
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _require_real(name: str, values: Values, magnitude: float) -> None:
    if _largest(values.imag) > _IMAGINARY_TOLERANCE * max(magnitude, _largest(values.real)):
        raise SpiderError(
            f"{name} is complex; transform spectral coefficients to the grid, or save the real "
            "and imaginary parts of a complex field as two variables."
        )
