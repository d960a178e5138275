"""What an average reports: each quantity is the mean of a polynomial in means and fluctuations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement

from spider_dask.data.source import Field, Layout
from spider_dask.reynolds.decomposition import mean_of
from spider_dask.terms.polynomial import Jet, Polynomial
from spider_dask.units.algebra import product

_VELOCITIES = ("u", "v", "vel", "velocity")


@dataclass(frozen=True)
class Quantity:
    name: str
    # In words, for a legend.
    title: str
    # "mean", "stress", "energy", "variance", "flux", "change", "term" or "imbalance".
    kind: str
    # Decomposed.
    polynomial: Polynomial
    unit: str | None
    # The field or the budget that it belongs to.
    owner: str
    # Quantities with the same sample are averaged over the points at which all of them exist.
    sample: str


def numbers_of(field: Field, layout: Layout) -> tuple[int, ...]:
    return tuple(map(layout.components.index, field.components))


def velocity_of(layout: Layout, fields: Sequence[Field]) -> Field | None:
    """Return the field called u, or else a vector with another usual name for a velocity."""
    ranks = (1,) if len(layout.directions) > 1 else (0, 1)
    named = (each for each in fields if each.name == "u" and each.rank in ranks)
    others = (each for each in fields if each.name.lower() in _VELOCITIES and each.rank == 1)
    found = next(named, None) or next(others, None)
    return None if found and found.is_complex else found


def unit_of(layout: Layout, *factors: tuple[str, int]) -> str | None:
    """Return that of a product of powers of components and axes, if all are known."""
    if any(name not in layout.units for name, _ in factors):
        return None
    return product(*((layout.units[name], power) for name, power in factors))


def second_moment(field: Field, is_velocity: bool) -> tuple[str, str, Fraction]:
    """Return the name and the title of a field's energy or variance, and its factor."""
    if is_velocity:
        return "k", "turbulent kinetic energy", Fraction(1, 2)
    if field.rank == 1:
        return f"{field.name}_energy", f"energy of the fluctuations of {field.name}", Fraction(1, 2)
    return f"{field.name}_variance", f"variance of {field.name}", Fraction(1)


def statistics(layout: Layout, fields: Sequence[Field]) -> Iterator[Quantity]:
    """Yield the means, stresses, variances and fluxes, which need no model."""
    velocity = velocity_of(layout, fields)
    for field in fields:
        for name in dict.fromkeys(field.components):
            mean: Polynomial = {(mean_of(Jet(layout.components.index(name))),): 1}
            unit = layout.units.get(name)
            yield Quantity(name, f"mean of {name}", "mean", mean, unit, field.name, field.name)
    for field in (each for each in fields if each.rank < 2):
        if field.rank or field == velocity:
            yield from _stresses(layout, field, field == velocity)
        name, title, factor = second_moment(field, field == velocity)
        squares: Polynomial = {(Jet(n), Jet(n)): factor for n in numbers_of(field, layout)}
        kind = "variance" if factor == 1 else "energy"
        unit = unit_of(layout, (field.components[0], 2))
        yield Quantity(name, title, kind, squares, unit, field.name, field.name)
        if velocity and field != velocity and not field.rank:
            yield from _fluxes(layout, field, velocity)


def _labelled(layout: Layout, vector: Field) -> list[tuple[str, str]]:
    names = map(layout.geometry.name, layout.directions)
    return list(zip(names, vector.components, strict=True))


def _stresses(layout: Layout, vector: Field, is_velocity: bool) -> Iterator[Quantity]:
    stem = "R" if is_velocity else f"{vector.name}_covariance"
    for (i, first), (j, second) in combinations_with_replacement(_labelled(layout, vector), 2):
        yield _covariance(layout, f"{stem}_{i}{j}", "stress", (first, second), [vector.name])


def _fluxes(layout: Layout, scalar: Field, velocity: Field) -> Iterator[Quantity]:
    fields = [scalar.name, velocity.name]
    for carried in scalar.components:
        for axis, speed in _labelled(layout, velocity):
            yield _covariance(layout, f"{carried}_flux_{axis}", "flux", (speed, carried), fields)


def _covariance(
    layout: Layout, name: str, kind: str, pair: tuple[str, str], fields: Sequence[str]
) -> Quantity:
    jets = tuple(sorted(Jet(layout.components.index(each)) for each in pair))
    title = "<{}'{}'>".format(*pair)
    unit = unit_of(layout, *((each, 1) for each in pair))
    return Quantity(name, title, kind, {jets: 1}, unit, fields[0], " ".join(fields))
