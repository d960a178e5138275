"""What the units in a file mean, by pint with the CF spellings of cf-xarray."""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from spider_dask.units.algebra import DIFFERENCES, ONE, Powers, combined, powers_of, written

LENGTH, TIME, MASS, TEMPERATURE = "[length]", "[time]", "[mass]", "[temperature]"
SI = {
    LENGTH: "m",
    TIME: "s",
    MASS: "kg",
    TEMPERATURE: "K",
    "[current]": "A",
    "[substance]": "mol",
    "[luminosity]": "cd",
}
# A camera's units have no size until it is calibrated. Pint's px is a printer's.
_OF_A_CAMERA = dict.fromkeys(("px", "pix", "pixel", "pixels"), "px") | dict.fromkeys(
    ("frame", "frames"), "frame"
)
_NO_DIMENSION = re.compile(r"(?i)1|-+|–|(dimension|unit)less|non-?dim(ensional)?|fraction")
# In a title such as "u (t)", a lone letter is an argument and no tonne.
_NO_UNIT = re.compile(
    r"(?i:|\?|none|unknown|n/?a|a\.? ?u\.?|arb.*|(simulation|code) .*|index|number|steps?)"
    r"|[atuxyz](, ?[txyz])*|1e-\d+|0\.0*1"
)
# Spellings that pint rejects or misreads.
_RESPELT = (
    (r"(?i)^(deg(rees?)?|[°º])[ _.]*(c|celsius|centigrade)$|^℃$", "degC"),
    (r"(?i)^(deg(rees?)?|[°º])[ _.]*(f|fahrenheit)$", "degF"),
    (r"(?i)^(deg(rees?)?|[°º])[ _.]*(k|kelvin)$", "K"),
    (r"\b(MM|CM|KM|M(?=/(S|SEC)\b)|(?<=/)S|SEC|PA)\b", lambda found: found[0].lower()),
    (r"\bpa\b", "Pa"),
    (r"^mb$", "mbar"),
    (r"^/", "1/"),
    ("−", "-"),
)
_LONGEST = 80
# Pint would work out 9^9^9.
_POWER_OF_A_NUMBER = re.compile(r"\d[\s)}]*(\^|\*\*)")


class Meaning(NamedTuple):
    """A value in the unit is `size` times itself plus `zero` in SI units."""

    dimensions: Mapping[str, float]
    size: float
    zero: float = 0.0


@cache
def _pint() -> Any:
    import pint

    # cf-xarray makes its registry that of the whole program, which may be the user's own.
    users = pint.get_application_registry().get()  # type: ignore[no-untyped-call]
    from cf_xarray.units import units

    pint.set_application_registry(users)  # type: ignore[no-untyped-call]
    return units


def says_nothing(text: str) -> bool:
    """Return whether the text is empty, or admits that the units are arbitrary."""
    return bool(_NO_UNIT.fullmatch(text.strip()))


@cache
def read_unit(text: str) -> str | None:
    """Return the unit in the package's spelling, or None if the text is no known unit."""
    text = text.strip().strip("[]$ ")
    if _NO_DIMENSION.fullmatch(text):
        return ONE
    if text in SI.values():
        return text
    if says_nothing(text) or len(text) > _LONGEST or _POWER_OF_A_NUMBER.search(text):
        return None
    for pattern, spelling in _RESPELT:
        text = re.sub(pattern, spelling, text)
    try:
        return written(_parsed(text))
    except Exception:  # Pint's parser raises errors of many kinds, assertions among them.
        return None


def _parsed(text: str) -> Powers:
    from pint.util import ParserHelper

    for preprocess in _pint().preprocessors:
        text = preprocess(text)
    names = ParserHelper.from_string(text)
    if names.scale != 1:
        raise ValueError(text)
    powers = combined(({_symbol(name): 1}, float(str(power))) for name, power in names.items())
    if list(powers.values()) != [1]:
        powers = combined(({DIFFERENCES.get(s, s): 1}, power) for s, power in powers.items())
    return powers


def _symbol(name: str) -> str:
    if name.lower() in _OF_A_CAMERA:
        return _OF_A_CAMERA[name.lower()]
    # A word may be capitalised, but the case of a symbol matters.
    full = _pint().get_name(name.lower() if len(name) > 4 and name.istitle() else name)
    symbol = _pint().get_symbol(full).replace("°", "deg").replace("Δ", "delta_")
    return str(symbol if symbol.isidentifier() and _pint().get_name(symbol) == full else full)


@cache
def _meaning_of_symbol(symbol: str) -> Meaning:
    if symbol in _OF_A_CAMERA:
        return Meaning({symbol: 1}, 1.0)
    if symbol in SI.values():
        return Meaning({dimension: 1 for dimension in SI if SI[dimension] == symbol}, 1.0)
    zero, one = (_pint().Quantity(value, symbol).to_base_units() for value in (0.0, 1.0))
    start = float(zero.magnitude)
    return Meaning(dict(one.dimensionality), float(one.magnitude) - start, start)


def meaning(unit: str) -> Meaning:
    """Return the dimensions and the size of a unit that `read_unit` gave."""
    factors = [(_meaning_of_symbol(symbol), power) for symbol, power in powers_of(unit).items()]
    dimensions = combined((each.dimensions, power) for each, power in factors)
    size = math.prod(each.size**power for each, power in factors)
    return Meaning(dimensions, size, factors[0][0].zero if len(factors) == 1 else 0.0)


def conversion(old: str, new: str) -> tuple[float, float] | None:
    """Return the factor and the offset that turn values in `old` into `new`, if any do."""
    if old == new:
        return 1.0, 0.0
    ours, theirs = meaning(old), meaning(new)
    if ours.dimensions != theirs.dimensions:
        return None
    # Rounding makes the factor between equal units exactly 1.
    factor = float(f"{ours.size / theirs.size:.13g}")
    return factor, round((ours.zero - theirs.zero) / theirs.size, 10)


def is_angle(unit: str) -> bool:
    return bool(re.fullmatch(r"rad|deg|degrees?(_\w+)?", unit))
