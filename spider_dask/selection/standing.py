"""How well each field is accounted for by the laws found."""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from spider_dask.qmatrix import QMatrix
from spider_dask.regression import limits
from spider_dask.regression.fit import Verdict
from spider_dask.selection.counting import equation_count
from spider_dask.selection.findings import Finding
from spider_dask.terms.deduce import Law
from spider_dask.terms.kinship import shape_of
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, Monomial, raised
from spider_dask.terms.term import Symbol


class Status(IntEnum):
    """From worst to best."""

    NOTHING = 0
    # It leaves more than the errors explain.
    APPROXIMATE = 1
    # It fits within the errors, but these could hide a term, a series or a rival.
    UNCERTAIN = 2
    # Every term has a derivative in space, so it may be a simpler law with its source lost.
    DIFFERENTIATED = 3
    LATENT = 4
    RUN_BY_RUN = 5
    GOVERNED = 6


class Standing(NamedTuple):
    status: Status
    # Of its equation: the share that could be missing, its score and its order.
    bound: float = 0.0
    score: float = 0.0
    time_order: int = 0
    terms: int = 0
    functions: int = 0
    # Whether it leaves something open: it holds up to a latent part, or may be a derivative.
    is_partial: bool = False
    shapes: Sequence[str] = ()

    @property
    def length(self) -> float:
        """A function counts a half more, since it bends to fit almost as two terms do."""
        return self.terms + self.functions / 2

    @property
    def is_close(self) -> bool:
        return limits.MARGIN * self.bound < limits.MOST_UNEXPLAINED

    @property
    def holds(self) -> bool:
        return self.status > Status.UNCERTAIN

    @property
    def merit(self) -> tuple[Status, float]:
        return self.status, -self.score


def standings(found: Sequence[Finding], q: QMatrix) -> dict[str, Standing]:
    """A field without an evolution equation, such as a pressure, needs a constraint to spare."""
    laws = [each for each in found if not (each.library.wall or each.derived or each.repeats)]
    spare = {e: equation_count(e.law) for e in laws if not any(t.time_order for t in e.law.terms)}
    fields = {}
    for symbol in sorted(q.vocabulary.unknowns, key=lambda s: (s != q.vocabulary.pressure, s.rank)):
        own = _evolution(symbol, laws, q) or _constrained(symbol, laws, spare)
        fields[symbol.name] = own or Standing(Status.NOTHING)
    return {symbol.name: fields[symbol.name] for symbol in q.vocabulary.unknowns}


def _evolution(symbol: Symbol, laws: Sequence[Finding], q: QMatrix) -> Standing | None:
    """That of the component that fares worst; None if one has no evolution equation."""
    best = []
    for number in (n for n in symbol.components if q.spreads[n] and not _seems_steady(n, q)):
        own = [_standing(each) for each in laws if number in _evolved(each.law)]
        if not own:
            return None
        best.append(max(own, key=lambda each: each.merit))
    return min(best, key=lambda each: each.merit, default=Standing(Status.GOVERNED))


def _evolved(law: Law) -> set[int]:
    """The components whose time derivatives do not cancel between its terms."""
    # With one in every term it says only that their sum is steady, as in any narrow band of waves.
    if len(law.terms) > 1 and all(term.time_order for term in law.terms):
        return set()
    net: Counter[tuple[str, Monomial]] = Counter()
    for term, coefficient in zip(law.terms, law.coefficients, strict=True):
        net.update({key: coefficient * share for key, share in term.written.vector.items()})
    return {
        jet.component
        for term, coefficient in zip(law.terms, law.coefficients, strict=True)
        for key, share in term.written.vector.items()
        if abs(net[key]) > limits.MOST_UNEXPLAINED * abs(coefficient * share)
        for jet in key[1]
        if jet.orders[0]
    }


def _seems_steady(component: int, q: QMatrix) -> bool:
    """Whether noise is all that it shows of a change in time."""
    jets = Jet(component), Jet(component, raised(NO_DERIVATIVE, "t"))
    if q.jet_table.twin is None or not set(jets) <= set(q.jets):
        return False
    columns = [q.jets.index(jet) for jet in jets]
    value, rate = q.jet_table.values[:, columns].var(axis=0)
    noise, rate_noise = q.jet_table.twin[:, columns].var(axis=0)
    # A field that noise nearly drowns may change without showing it. One that is absent does not.
    is_drowned = 2 * noise < value < limits.MARGIN**2 * noise
    return bool(rate < 2 * rate_noise and not is_drowned)


def _constrained(
    symbol: Symbol, laws: Sequence[Finding], spare: dict[Finding, int]
) -> Standing | None:
    """By relations that hold it, or that hold a field whose evolution it drives. Uses them up."""
    holding = [each for each in laws if _present(each.law) & set(symbol.components)]
    reach = set(symbol.components).union(*(_evolved(each.law) for each in holding))
    usable = [each for each in spare if spare[each] and _present(each.law) & reach]
    if not holding or sum(spare[each] for each in usable) < len(symbol.components):
        return None
    for _ in symbol.components:
        spare[next(each for each in usable if spare[each])] -= 1
    return max(map(_standing, holding), key=lambda each: each.merit)


def _present(law: Law) -> set[int]:
    return {jet.component for term in law.terms for jet in term.unknown_jets}


def _standing(finding: Finding) -> Standing:
    fit, status = finding.fit, Status.GOVERNED
    order = max(term.time_order for term in finding.law.terms)
    counts = len(finding.law.terms), sum(term.functions for term in finding.law.terms)
    bound = max(fit.bound or 0.0, fit.unexplained)
    shapes = sorted({shape_of(term, finding.reduced.vocabulary) for term in finding.law.terms})
    is_partial = bool(finding.library.latent) or _may_be_differentiated(finding)
    standing = Standing(status, bound, fit.score, order, *counts, is_partial, shapes)
    # No wider library can settle a tie between terms that fit closely.
    is_tie = fit.verdict is Verdict.AMBIGUOUS and standing.is_close and order > 0
    if fit.verdict is Verdict.APPROXIMATE:
        status = Status.APPROXIMATE
    elif not (fit.holds or is_tie or fit.verdict is Verdict.GAMMA_RULE):
        status = Status.UNCERTAIN
    elif finding.library.latent:
        status = Status.LATENT
    elif _may_be_differentiated(finding):
        status = Status.DIFFERENTIATED
    elif finding.run is not None:
        status = Status.RUN_BY_RUN
    return standing._replace(status=status)


def _may_be_differentiated(finding: Finding) -> bool:
    terms = finding.law.terms
    if len(terms) < 2 or not any(term.time_order for term in terms):
        return False
    return all(any(any(jet.orders[1:]) for jet in term.unknown_jets) for term in terms)
