"""How well each field is accounted for by the laws found."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from spider_dask.qmatrix import QMatrix
from spider_dask.regression import limits
from spider_dask.regression.fit import Reason
from spider_dask.selection.counting import equation_count
from spider_dask.selection.findings import Finding
from spider_dask.terms.deduce import Law
from spider_dask.terms.kinship import evolving_in, is_differentiated
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, raised
from spider_dask.terms.term import Symbol


class Standing(NamedTuple):
    """That of a field's equation. Lower tuples are better."""

    # Whether it has none that fits closely enough to choose a library by.
    is_lacking: bool = True
    # Without an equation, that of the best series for an unknown function, if there is one.
    score: float = math.inf
    holds: bool = False
    # Whether another library of the same size could do better, although it holds.
    is_open: bool = False


def standings(
    found: Sequence[Finding], q: QMatrix, rejected: Sequence[Finding] = ()
) -> dict[str, Standing]:
    """By field. One with no evolution equation, as a pressure, needs a constraint to spare."""
    laws = [each for each in found if not (each.library.wall or each.derived or each.repeats)]
    spare = {e: equation_count(e.law) for e in laws if not evolving_in(e.law.terms)}
    fields = {}
    for symbol in sorted(q.vocabulary.unknowns, key=lambda each: each.rank):
        own = _evolution(symbol, laws, q) or _constrained(symbol, laws, spare)
        series = (e for e in rejected if e.fit.is_a_series)
        scores = (e.fit.score for e in series if evolving_in(e.law.terms) & set(symbol.components))
        fields[symbol.name] = own or Standing(score=min(scores, default=math.inf))
    return {symbol.name: fields[symbol.name] for symbol in q.vocabulary.unknowns}


def _evolution(symbol: Symbol, laws: Sequence[Finding], q: QMatrix) -> Standing | None:
    """That of the component that fares worst; None if one has no evolution equation."""
    changing = {n for n in symbol.components if q.spreads[n] and not _seems_steady(n, q)}
    # One equation for its energy does not govern a vector; one for its curl and a constraint do.
    about = (e.law for e in laws if (evolving_in(e.law.terms) or _present(e.law)) & changing)
    if sum(equation_count(law) or len(law.components) for law in about) < len(changing):
        return None
    best = []
    for number in changing:
        own = [_standing(each) for each in laws if number in evolving_in(each.law.terms)]
        if not own:
            return None
        best.append(min(own))
    return max(best, default=Standing(is_lacking=False, score=0.0, holds=True))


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
    """That of its best relation, if a constraint is left for each component; these are used up.

    A constraint counts if it holds the field itself, or a field whose evolution this one drives.
    """
    holding = [each for each in laws if _present(each.law) & set(symbol.components)]
    reach = set(symbol.components).union(*(evolving_in(each.law.terms) for each in holding))
    usable = [each for each in spare if spare[each] and _present(each.law) & reach]
    if not holding or sum(spare[each] for each in usable) < len(symbol.components):
        return None
    for _ in symbol.components:
        spare[next(each for each in usable if spare[each])] -= 1
    return min(map(_standing, holding))


def _present(law: Law) -> set[int]:
    return {jet.component for term in law.terms for jet in term.unknown_jets}


def _standing(finding: Finding) -> Standing:
    fit, terms = finding.fit, finding.law.terms
    bound = max(fit.bound or 0.0, fit.unexplained)
    if evolving_in(finding.law.terms):
        counts = fit.holds or bound < limits.MOST_UNEXPLAINED
    else:
        # Profiles fit almost anything, and a product vanishes wherever its factors lie apart.
        counts = fit.holds and (len(terms) > 1 or terms[0].is_linear)
    if not counts:
        return Standing()
    is_by_run, is_loose = finding.run is not None, limits.MARGIN * bound > limits.MOST_UNEXPLAINED
    is_open = bool(finding.library.latent) or is_differentiated(terms) or is_by_run
    score = fit.score + limits.DOUBT_PRICE * is_by_run
    if fit.objection and fit.objection.reason in (Reason.RIVAL, Reason.UPWINDING):
        # No wider library can settle a close tie. If the data is exact, it can only add more.
        score = score if fit.is_within_noise else math.inf
        return Standing(not fit.is_within_noise, score, holds=not (is_open or is_loose))
    # A few linear terms fit any signal that has only a few wavelengths.
    is_open |= is_loose and len(terms) > 2 and all(term.is_linear for term in terms)
    is_open |= bool(fit.solver_error and fit.solver_error.is_partial)
    return Standing(False, score, fit.holds, is_open)
