"""Dimensionless groups: ratios of two terms of a relation, each sized by the data's own scales.

A field has its mean magnitude M and its standard deviation S. The sample has its shortest side L
and its duration T. Lengths from the gradients would not do, since noise shrinks them many times.
"""

from collections.abc import Callable, Iterator, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.relation import Group, Relation
from spider_dask.terms.metric import RADIUS
from spider_dask.terms.polynomial import INVERSE_RADIUS, Jet, Monomial, split_metric
from spider_dask.terms.term import Term
from spider_dask.units.algebra import ONE, combined, product, written
from spider_dask.units.registry import conversion

_COEFFICIENT = "c"


class Scale(NamedTuple):
    value: float
    units: str | None


def dimensionless_groups(
    relation: Relation,
    terms: Mapping[str, Term],
    q: QMatrix,
    units_of: Callable[[Term, Term], str | None],
    units_of_component: Callable[[int], str | None],
) -> Iterator[Group]:
    """Yield a group for each coefficient that has a dimension.

    It compares advection, or else the first term, with the term of that coefficient.
    """
    sizes = {name: abs(value) for name, value in relation.coefficients.items() if value}
    own = [terms[name] for name in sizes if name in terms]
    lengths = {q.units.get(axis) for axis in q.vocabulary.space}
    has_one_length = len(lengths) == 1 or q.vocabulary.geometry.is_curved
    if not (q.field_scales and own and has_one_length):
        return
    reference = next((term for term in own if _is_advection(term, q)), own[0])
    scales, names = _scales(q, units_of_component)
    for term in own:
        if (units := units_of(term, reference)) in (None, ONE):
            continue
        coefficient = Scale(sizes[term.name] / sizes[reference.name], units)
        above, below = (_size(each, scales, names) for each in (reference, term))
        powers = combined([(above, 1), (below, -1), ({_COEFFICIENT: 1}, -1)])
        used = {name: scales.get(name, coefficient) for name in sorted(powers)}
        yield Group(
            name=_name(term, q) if _is_advection(reference, q) else None,
            value=prod(used[name].value ** power for name, power in powers.items()),
            of=reference.name,
            over=term.name,
            formula=written(powers),
            scales=tuple((name, *scale) for name, scale in used.items()),
        )


def _scales(
    q: QMatrix, units_of_component: Callable[[int], str | None]
) -> tuple[dict[str, Scale], dict[int, str]]:
    """Every scale by its symbol, such as M_u, and the subscript of each component."""
    rows, space = q.rows[None], q.vocabulary.space
    runs = (rows.source == number for number in np.unique(rows.source))
    sides = np.min([rows.upper[own].max(0) - rows.lower[own].min(0) for own in runs], axis=0)
    side = dict(zip(AXES, sides.tolist(), strict=True))
    geometry, centre = rows.geometry, dict(zip(AXES, (rows.lower + rows.upper).T / 2, strict=True))
    lengths = (
        side[a] * geometry.typical_scale(a, centre) for a in space if a not in geometry.absent
    )
    scales = {
        "L": Scale(min(lengths), _length_unit(q)),
        "T": Scale(side["t"], q.units.get("t")),
    }
    names: dict[int, str] = {}
    for symbol in q.vocabulary.symbols:
        number = symbol.components[0]
        name = f"{{{symbol.name}}}" if symbol.function else symbol.name
        names |= dict.fromkeys(symbol.components, name)
        magnitude, spread, *_ = map(float, q.field_scales[number])
        units = units_of_component(number)
        # The mean of a temperature may be in degrees Celsius, while its spread is in kelvins.
        scales[f"M_{name}"] = Scale(magnitude, q.units.get(q.variables[number], units))
        scales[f"S_{name}"] = Scale(spread, units)
    return scales, names


def _length_unit(q: QMatrix) -> str | None:
    geometry = q.vocabulary.geometry
    return (
        geometry.length_unit or None if geometry.is_curved else q.units.get(q.vocabulary.space[0])
    )


def _size(term: Term, scales: Mapping[str, Scale], names: Mapping[int, str]) -> dict[str, float]:
    """The powers of the scales in the largest product of the term."""

    def of_jet(jet: Jet) -> dict[str, float]:
        if jet.component < 0:
            return {"L": (jet == RADIUS) - (jet == INVERSE_RADIUS)}
        if not any(jet.orders):
            return {f"M_{names[jet.component]}": 1}
        return {f"S_{names[jet.component]}": 1, "T": -jet.orders[0], "L": -sum(jet.orders[1:])}

    products = (combined((of_jet(jet), 1) for jet in each) for _, each in term.written.vector)
    return max(products, key=lambda own: prod(scales[name].value ** n for name, n in own.items()))


def _orders(monomial: Monomial) -> list[tuple[int, int]]:
    """The orders of each factor in time and in space, ascending."""
    return sorted((jet.orders[0], sum(jet.orders[1:])) for jet in split_metric(monomial)[1])


def _velocity(q: QMatrix) -> set[int]:
    """The components of the fields that are in the units of a velocity, or else of u."""
    length, time = _length_unit(q), q.units.get("t")
    if not (length and time):
        return set(q.vocabulary.velocity.components if q.vocabulary.velocity else ())
    speed = product((length, 1), (time, -1))
    units = {number: q.units.get(name) for number, name in enumerate(q.variables)}
    return {number for number, unit in units.items() if unit and conversion(unit, speed)}


def _is_advection(term: Term, q: QMatrix) -> bool:
    """Whether each product is a velocity times another factor, with one derivative in space."""
    velocity = _velocity(q)
    return all(
        _orders(monomial) == [(0, 0), (0, 1)] and any(jet.component in velocity for jet in monomial)
        for _, monomial in term.written.vector
    )


def _name(term: Term, q: QMatrix) -> str | None:
    """What advection over this term is usually called."""
    monomials = [monomial for _, monomial in term.written.vector]
    is_of_velocity = {
        jet.component for each in monomials for jet in split_metric(each)[1]
    } <= _velocity(q)
    if all(_orders(each) == [(0, 2)] for each in monomials):
        return "Reynolds number" if is_of_velocity else "Péclet number"
    if is_of_velocity and term.uses_epsilon and all(_orders(e) == [(0, 0)] for e in monomials):
        return "Rossby number"
    return None
