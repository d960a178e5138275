"""How well each field is accounted for by the laws found."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from spider_dask.qmatrix import QMatrix
from spider_dask.regression.fit import Verdict
from spider_dask.selection.counting import equation_count
from spider_dask.selection.findings import Finding
from spider_dask.terms.term import Symbol


class Status(IntEnum):
    """From worst to best."""

    NOTHING = 0
    # An approximation, or what may be the start of a series.
    DOUBTFUL = 1
    # Every term has a derivative along one axis, so it may be a simpler law with its source lost.
    DIFFERENTIATED = 2
    LATENT = 3
    RUN_BY_RUN = 4
    GOVERNED = 5


class Standing(NamedTuple):
    status: Status
    # The share that its equation leaves unexplained.
    unexplained: float = 1.0

    @property
    def holds(self) -> bool:
        return self.status > Status.DOUBTFUL


def standings(found: Sequence[Finding], q: QMatrix) -> dict[str, Standing]:
    """A field without an evolution equation, such as a pressure, needs some other to spare."""
    laws = [each for each in found if not (each.library.wall or each.derived or each.repeats)]
    spare = sum(
        equation_count(each.law)
        for each in laws
        if _standing(each).holds and not any(term.time_order for term in each.law.terms)
    )
    fields, others = {}, []
    for symbol in q.vocabulary.unknowns:
        if evolution := _evolution(symbol, laws, q):
            fields[symbol.name] = evolution
        else:
            others.append(symbol)
    for symbol in sorted(others, key=lambda each: (each != q.vocabulary.pressure, each.rank)):
        held = [_standing(each) for each in laws if _holds(each, symbol)]
        is_determined = held and spare >= len(symbol.components)
        spare -= len(symbol.components) if is_determined else 0
        fields[symbol.name] = max(held) if is_determined else Standing(Status.NOTHING)
    return {symbol.name: fields[symbol.name] for symbol in q.vocabulary.unknowns}


def _evolution(symbol: Symbol, laws: Sequence[Finding], q: QMatrix) -> Standing | None:
    """That of the component that fares worst; None if one has no evolution equation."""
    best = []
    for number in (number for number in symbol.components if q.spreads[number]):
        own = [each for each in laws if any(number in t.evolving for t in each.law.terms)]
        if not own:
            return None
        best.append(max(map(_standing, own), key=lambda each: (each.status, -each.unexplained)))
    return min(best, default=Standing(Status.GOVERNED, 0.0))


def _holds(finding: Finding, symbol: Symbol) -> bool:
    jets = (jet for term in finding.law.terms for jet in term.unknown_jets)
    return any(jet.component in symbol.components for jet in jets)


def _standing(finding: Finding) -> Standing:
    status = Status.GOVERNED
    if finding.fit.verdict in (Verdict.APPROXIMATE, Verdict.SERIES):
        status = Status.DOUBTFUL
    elif finding.library.latent:
        status = Status.LATENT
    elif _may_be_differentiated(finding):
        status = Status.DIFFERENTIATED
    elif finding.run is not None:
        status = Status.RUN_BY_RUN
    return Standing(status, finding.fit.unexplained)


def _may_be_differentiated(finding: Finding) -> bool:
    terms = finding.law.terms
    if len(terms) < 2 or not any(term.time_order for term in terms):
        return False
    in_space = all(any(any(jet.orders[1:]) for jet in term.jets) for term in terms)
    return in_space or all(term.time_order for term in terms)
