"""The test of a typed relation whose coefficients all have values.

Its terms take the test of `discover`, with free coefficients. The values must then agree with that
free fit, within its errors. So a true value never weakens the verdict, and a wrong one does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spider_dask.fitting.free_fit import FreeFit
from spider_dask.fitting.libraries import divergences, library_name, reduced_around, redundant
from spider_dask.fitting.measurement import measured
from spider_dask.fitting.relations import TypedRelation, Values
from spider_dask.grid import Floats, Integers
from spider_dask.qmatrix import QMatrix
from spider_dask.regression import limits
from spider_dask.regression.fit import Fit, Objection, Reason, Status
from spider_dask.selection.findings import Finding
from spider_dask.selection.problems import Problems
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.waves import diffusing_wave_speeds
from spider_dask.terms.deduce import Law
from spider_dask.terms.term import Term

# Error bars are estimates from one draw of the noise, and can be too small by this factor.
_ALLOWANCE = 1.5


@dataclass(frozen=True, eq=False)
class Judgement:
    # The typed coefficients, with their status.
    finding: Finding
    # Clauses that say what is wrong with a relation that does not hold.
    faults: tuple[str, ...] = ()


class FreeFits:
    """The free fits on one Q. Each is made once, however many models hold its terms."""

    def __init__(self, q: QMatrix, model: Sequence[TypedRelation]) -> None:
        """`q` holds the libraries that `libraries_for` makes for `model` and any rivals."""
        self.q, self._problems = q, Problems(q, "auto")
        self._reduced: dict[tuple[str, tuple[Term, ...]], ReducedLibrary] = {}
        self._fits: dict[tuple[ReducedLibrary, int], FreeFit] = {}
        self._laws: list[Law] = []
        self._wave_speeds: dict[str, float] = {}
        found = [_judgement(self, each, {}, ()).finding for each in divergences(q.vocabulary)]
        self._laws = [each.law for each in found if each.fit.is_exact]
        fullest = (self.of(each, self.anchor(each)).fuller for each in model)
        self._wave_speeds = diffusing_wave_speeds((Finding(e.fit, e.reduced) for e in fullest), q)
        if any(self._wave_speeds.values()):
            self._fits.clear()

    def reduced(self, relation: TypedRelation, terms: tuple[Term, ...] = ()) -> ReducedLibrary:
        """The library of `relation`, which starts with its terms or else with `terms`."""
        key = name, terms = library_name(relation, self.q.vocabulary), terms or relation.terms
        if key not in self._reduced:
            library = next(each for each in self.q.libraries if each.name == name)
            self._reduced[key] = reduced_around(self.q, self._problems, library, terms, self._laws)
        return self._reduced[key]

    def of(self, relation: TypedRelation, anchor: int, terms: tuple[Term, ...] = ()) -> FreeFit:
        reduced, count = self.reduced(relation, terms), len(terms or relation.terms)
        free = FreeFit(reduced, tuple(range(count)), anchor, self._wave_speeds)
        return self._fits.setdefault((reduced, anchor), free)

    def sizes(self, relation: TypedRelation) -> Floats:
        """(term,): how much the signal of each varies in a first fit, over the most."""
        reduced = self.reduced(relation)
        weighted, count = reduced.weighted, len(relation.terms)
        pilot = measured(weighted, *(on_columns(reduced, each) for each in relation.span()))
        sizes = (abs(pilot.coefficients) * np.sqrt(weighted.variation))[:count]
        sizes *= [weighted.visibility(term) > limits.MARGIN for term in range(count)]
        # Terms that are fitted to a leading term of pure noise say nothing either.
        noise = abs(pilot.coefficients[0]) * math.sqrt(weighted.noise[0, 0])
        sizes *= bool(sizes[0]) or sizes > limits.MARGIN * noise
        return np.asarray(sizes / (sizes.max() or 1))

    def anchor(self, relation: TypedRelation) -> int:
        """The largest time derivative, unless it plays no part, as in steady data."""
        sizes = self.sizes(relation)
        rates = sizes * [term.time_order > 0 for term in relation.terms]
        return int((rates if rates.max() > limits.NEGLIGIBLE else sizes).argmax())


def on_columns(reduced: ReducedLibrary, coefficients: Floats) -> Floats:
    """Coefficients (term, ...) of the first terms in the data's units, as those of all columns."""
    return np.asarray(np.diag(reduced.scales)[:, : len(coefficients)] @ coefficients)


def judge_relations(
    fits: FreeFits, relations: Sequence[TypedRelation], values: Values
) -> list[Judgement]:
    """Each relation's status, with its parameters at `values`; give {} if it has only numbers."""
    found: dict[TypedRelation, Judgement] = {}
    laws: list[Law] = []
    # Terms that a constraint of the model makes equal are no rivals of each other.
    for relation in sorted(relations, key=lambda each: each.terms[0].time_order):
        found[relation] = own = _judgement(fits, relation, values, laws)
        laws += [own.finding.law] if own.finding.fit.is_exact else []
    return [found[relation] for relation in relations]


def _judgement(
    fits: FreeFits, relation: TypedRelation, values: Values, laws: Sequence[Law]
) -> Judgement:
    free = fits.of(relation, fits.anchor(relation))
    reduced, coefficients = free.reduced, on_columns(free.reduced, relation.coefficients(values))
    fit, faults = _of_the_terms(free, laws)
    shift, wrong = _misfit(free, coefficients, np.flatnonzero(~relation.matrix[:, 1:].any(axis=1)))
    share = shift / free.yardstick
    sizes = abs(free.measurement.coefficients) * np.sqrt(reduced.weighted.observed.diagonal())
    fit = replace(
        fit,
        unexplained=math.hypot(fit.unexplained, share * bool(wrong)),
        bound=math.hypot(fit.bound or 0, shift / sizes.max()),
    )
    if wrong and fit.status:
        is_hopeless = share > limits.MARGIN * limits.MOST_UNEXPLAINED
        fit = replace(fit, status=None if is_hopeless else Status.APPROXIMATE, solver_error=None)
    elif fit.holds and share > limits.MOST_UNEXPLAINED:
        fit = replace(fit, status=Status.UNDECIDED, objection=Objection(Reason.NOISY, share))
    if not fit.status:
        fit = replace(fit, objection=Objection(Reason.UNEXPLAINED, fit.unexplained))
    # A leading coefficient that a bound holds at zero cannot be divided by.
    terms = free.typed[np.flatnonzero(coefficients)[0] :]
    own = coefficients[list(terms)]
    fit = replace(fit, terms=terms, coefficients=own / own[0], uncertainties=0 * own, extras=())
    as_typed = replace(reduced.problem, lead=np.arange(reduced.problem.width))
    return Judgement(Finding(fit, replace(reduced, problem=as_typed)), (*faults, *wrong))


def _of_the_terms(free: FreeFit, laws: Sequence[Law]) -> tuple[Fit, tuple[str, ...]]:
    """What can be said of the typed terms whatever their coefficients, and what they lack."""
    best, library = free.best, free.reduced.library
    lacking = [number for number in best.fit.terms if number not in free.typed]
    if not lacking and best.fit.is_exact:
        allowed = best.allowed.copy()
        allowed[list(redundant(library, library.terms[: len(free.typed)], laws))] = False
        return best._replace(allowed=allowed).accepted(), ()
    if not lacking:
        return best.fit, ()
    plain = free.plain.fit
    is_hopeless = plain.unexplained > limits.MARGIN * limits.MOST_UNEXPLAINED
    fit = replace(plain, status=None if is_hopeless else Status.APPROXIMATE, objection=None)
    names = " and ".join(library.terms[number].name for number in lacking)
    return fit, (f"it fits better with {names}",) if best.fit.is_exact else ()


def _misfit(free: FreeFit, coefficients: Floats, fixed: Integers) -> tuple[float, tuple[str, ...]]:
    """What `coefficients` leave beyond the free fit; and if that is significant, which is off."""
    reduced, found = free.reduced, free.measurement
    names = [term.name for term in reduced.library.terms]
    if not coefficients[free.anchor]:
        return free.yardstick, (f"it needs {names[free.anchor]}",)
    coefficients = coefficients / coefficients[free.anchor]
    found = replace(found, covariance=_ALLOWANCE**2 * found.covariance)
    gap = found.gap(coefficients)
    if not gap.size:
        return 0.0, ()
    changes, axes = found.directions @ gap, found.directions
    errors = np.sqrt(np.einsum("ca,ab,cb->c", axes, found.covariance, axes)) + 1e-300
    sigmas = abs(changes) / errors
    # A wrong number drags the fitted coefficients with it, so it is named before them.
    suspects = [k for k in fixed if sigmas[k] > free.sigmas] or range(len(sigmas))
    worst = max(suspects, key=lambda k: sigmas[k])
    most = special.chdtri(len(gap), limits.FALSE_ALARM / reduced.problem.width)
    size = float(np.linalg.norm(gap))
    if sigmas[worst] < free.sigmas and gap @ np.linalg.solve(found.covariance, gap) < most:
        return size, ()
    units = reduced.scales[free.anchor] / reduced.scales[worst]
    own, wanted = coefficients[worst] * units, (coefficients - changes)[worst] * units
    beside = f" beside {names[free.anchor]}" if free.anchor else ""
    return size, (
        f"a free fit gives {names[worst]} the coefficient {wanted:.5g} +- "
        f"{errors[worst] / _ALLOWANCE * units:.1e}{beside}, not {own + 0:.5g}",
    )
