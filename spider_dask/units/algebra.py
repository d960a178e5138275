"""Products of units, as text that pint and UDUNITS read, and as LaTeX."""

import re
from collections.abc import Iterable, Mapping

ONE = "1"
# Of each symbol.
Powers = Mapping[str, float]

# Temperatures whose zero is not absolute, and the unit of a difference between two of them.
DIFFERENCES = {"degC": "K", "degF": "degR"}
_FACTOR = re.compile(r"([^\W\d]\w*)(?:\^([\d.]+))?")
_LATEX = {
    "degC": r"{}^\circ C",
    "degF": r"{}^\circ F",
    "percent": r"\%",
    "µ": r"\mu ",
    "μ": r"\mu ",
    "Ω": r"\Omega ",
    "Å": r"\mathring{A}",
    "_": r"\_",
}


def powers_of(unit: str) -> dict[str, float]:
    """Return the power of each symbol in text that `written` gave."""
    above, _, below = unit.partition("/")
    return {
        symbol: sign * float(power or 1)
        for sign, side in ((1, above), (-1, below))
        for symbol, power in _FACTOR.findall(side)
    }


def written(powers: Powers) -> str:
    """Return text such as "kg/(m s^2)"."""

    def side(sign: int) -> list[str]:
        own = ((symbol, sign * powers[symbol]) for symbol in sorted(powers))
        return [symbol + f"^{power:g}" * (power != 1) for symbol, power in own if power > 0]

    above, below = " ".join(side(1)) or ONE, side(-1)
    if len(below) > 1:
        return f"{above}/({' '.join(below)})"
    return "/".join([above, *below])


def combined(factors: Iterable[tuple[Powers, float]]) -> dict[str, float]:
    """Return the product of the factors, each to its power, without the symbols that cancel."""
    total: dict[str, float] = {}
    for powers, exponent in factors:
        for symbol, power in powers.items():
            total[symbol] = total.get(symbol, 0) + power * exponent
    return {symbol: round(power, 9) for symbol, power in total.items() if abs(power) > 1e-8}


def product(*factors: tuple[str, float]) -> str:
    """Return the product of units, each to its power. Degrees Celsius count as kelvins."""
    return written(combined((powers_of(DIFFERENCES.get(u, u)), power) for u, power in factors))


def unit_latex(unit: str) -> str:
    """Return the unit for LaTeX's mathematical mode."""
    if unit == ONE:
        return ONE
    factors = []
    for symbol, power in powers_of(unit).items():
        for plain, latex in _LATEX.items():
            symbol = symbol.replace(plain, latex)
        factors.append(rf"\mathrm{{{symbol}}}" + f"^{{{power:g}}}" * (power != 1))
    return r"\,".join(factors)
