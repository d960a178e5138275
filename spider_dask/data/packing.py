"""From stored numbers to physical ones: fill values, packed integers, complex storage."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spider_dask.data.arrays import Array, Values
from spider_dask.data.stamps import Rigour
from spider_dask.errors import SpiderError

# Spectral solvers leave imaginary parts of up to about 1e-6 in real fields.
_IMAGINARY_TOLERANCE = 1e-4
_UNBOUNDED = (-np.inf, np.inf)
# The attribute in which readers give the value that NetCDF leaves where nothing was written.
DEFAULT_FILL = "_DefaultFill"


class Packing(NamedTuple):
    missing: tuple[Any, ...]
    scale: float
    offset: float
    unsigned: bool
    # The size of complex-stored values, against which imaginary parts are judged.
    magnitude: float
    # The lowest and the highest physical value that is data.
    valid: tuple[float, float] = _UNBOUNDED
    # Nothing but `valid` asks for it.
    is_bounds_only: bool = False
    # For values that are truly complex, the part that is read: "re" or "im".
    part: str = ""


def packing_stamp(packing: Packing | None, rigour: Rigour) -> str:
    if rigour is not Rigour.FORMER:
        return repr(packing and tuple(packing))
    form = "Packing(missing={!r}, scale={!r}, offset={!r}, unsigned={!r}, magnitude={!r})"
    return "None" if packing is None or packing.is_bounds_only else form.format(*packing[:5])


_PLAIN = Packing((), 1.0, 0.0, False, 0.0)


def packing_of(array: Array, attrs: Mapping[str, Any]) -> Packing | None:
    """What the CF attributes ask for; None when the stored values are the physical ones."""
    markers = [each for key in ("_FillValue", "missing_value") for each in listed(attrs, key)]
    missing = tuple(marker for marker in markers if marker == marker)
    scale, offset = (listed(attrs, key) for key in ("scale_factor", "add_offset"))
    unsigned = array.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    magnitude, part, valid = 0.0, "", valid_span(attrs, array.dtype)
    if array.dtype.kind == "c":
        sample = array.sample(2**20)
        magnitude = _largest(sample.real)
        part = "re" if _is_complex(sample, magnitude) else ""
    is_plain = not (missing or scale or offset or unsigned or array.dtype.kind == "c")
    if is_plain and valid == _UNBOUNDED:
        return None
    packing = Packing(missing, (scale or [1.0])[0], (offset or [0.0])[0], unsigned, magnitude)
    return packing._replace(valid=valid, is_bounds_only=is_plain, part=part)


def valid_span(attrs: Mapping[str, Any], stored: np.dtype[Any]) -> tuple[float, float]:
    """The physical values that `valid_range`, `valid_min`, `valid_max` and a default fill allow."""
    both = _numbers(attrs, "valid_range")
    low = [*both[:1], *_numbers(attrs, "valid_min"), -np.inf][0]
    high = [*both[1:], *_numbers(attrs, "valid_max"), np.inf][0]
    scale, offset = [*_numbers(attrs, "scale_factor"), 1][0], [*_numbers(attrs, "add_offset"), 0][0]
    is_whole = stored.kind in "iu"
    stated = _UNBOUNDED
    # Bounds are stored numbers, but some archives give physical ones, which are floats.
    if is_whole and any(isinstance(each, float) and np.isfinite(each) for each in (low, high)):
        room = abs(scale) / 2 if scale != 1 else 0
        stated, (low, high) = (low - room, high + room), _UNBOUNDED
    if stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        low, high = (e % 256**stored.itemsize if np.isfinite(e) else e for e in (low, high))
    elif (fill := attrs.get(DEFAULT_FILL)) is not None and fill < 0:
        low = max(low, fill + 1)
    elif fill is not None:
        high = min(high, fill - 1 if is_whole else fill / 2)
    # Room for the rounding of a bound, and of the values that were unpacked in single precision.
    slack = 0.5 if is_whole else 2e-7 * np.abs([low, high])
    ends = np.sort((np.array([low, high]) + slack * np.array([-1, 1])) * (scale or 1) + offset)
    return float(max(ends[0], stated[0])), float(min(ends[1], stated[1]))


def _numbers(attrs: Mapping[str, Any], key: str) -> list[float]:
    return [each for each in listed(attrs, key) if isinstance(each, int | float) and each == each]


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
    packing = packing or _PLAIN
    if stored.dtype.kind == "c" and not packing.part and _is_complex(stored, packing.magnitude):
        raise SpiderError(
            f"{name} is complex in a few places and real elsewhere; correct those values, or "
            "save its real and imaginary parts as two variables."
        )
    stored = stored.imag if packing.part == "im" else stored.real
    numbers = stored.view(stored.dtype.str.replace("i", "u")) if packing.unsigned else stored
    values = np.array(numbers, dtype)
    if (packing.scale, packing.offset) != (1, 0):
        values *= packing.scale
        values += packing.offset
    holes = np.isinf(values)
    with np.errstate(over="ignore"):
        if packing.valid != _UNBOUNDED:
            holes |= (values < packing.valid[0]) | (values > packing.valid[1])
        for marker in packing.missing:
            holes |= stored == marker
    np.copyto(values, np.nan, where=holes)
    return values


def _largest(values: Values) -> float:
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _is_complex(values: Values, magnitude: float) -> bool:
    return _largest(values.imag) > _IMAGINARY_TOLERANCE * max(magnitude, _largest(values.real))


def rescaled(packing: Packing | None, factor: float, offset: float) -> Packing | None:
    """Return the packing that gives each physical value times `factor`, plus `offset`."""
    if (factor, offset) == (1, 0):
        return packing
    old = packing or _PLAIN
    low, high, zero = (value * factor + offset for value in (*old.valid, old.offset))
    return old._replace(
        scale=old.scale * factor, offset=zero, valid=(low, high), is_bounds_only=False
    )


def one_part(packing: Packing | None, part: str) -> Packing:
    return (packing or _PLAIN)._replace(part=part)


def require_real(name: str, packing: Packing | None) -> None:
    if packing and packing.part:
        raise SpiderError(f"{name} is complex; save its real and imaginary parts apart.")
