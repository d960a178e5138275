"""Pooled runs that disagree, as when a parameter differs between them, are fitted one by one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spider_dask.regression import limits
from spider_dask.regression.estimate import threshold
from spider_dask.regression.problem import Terms
from spider_dask.regression.refine import is_hopeless
from spider_dask.selection.candidates import (
    Candidate,
    candidates,
    examined,
    refined,
    settled,
    start_from,
)
from spider_dask.selection.findings import Finding, Findings
from spider_dask.selection.reduction import ReducedLibrary
from spider_dask.selection.starts import Kind, explanations
from spider_dask.terms.kinship import evolving_in
from spider_dask.terms.term import Library, Term


def run_by_run(findings: Findings, library: Library) -> tuple[Candidate, list[Finding]] | None:
    """An evolution equation for each run, or None if some run has none or all agree.

    The first run proposes the terms. Its candidate stands for all, with the worst status and a
    score that pays in every run for each coefficient that differs.
    """
    numbers = np.unique(findings.q.rows[None].source).tolist()
    if len(numbers) < 2 or library.wall:
        return None
    governed = evolving_in([term for law in findings.laws(library) for term in law.terms])
    chosen: list[tuple[Candidate, ReducedLibrary]] = []
    for number in numbers:
        run = findings.of_run(number).reduced(library, findings.laws(library))
        if run is None:
            return None
        tried = _refitted(run, *chosen[0]) if chosen else candidates(run, Kind.EVOLUTION)
        best = min(tried, key=lambda each: each.rank, default=None)
        if best is None or is_hopeless(best.estimate) or not (best := examined(best)).fit.status:
            return None
        # What a field with a pooled equation obeys in one run follows from that equation.
        if not chosen and evolving_in(Finding(best.fit, run).law.terms) <= governed:
            return None
        chosen.append((best, run))
    differing = _count_differing([Finding(best.fit, run) for best, run in chosen])
    if not differing:
        return None
    first, first_run = chosen[0]
    worst = max((best for best, _ in chosen), key=lambda each: each.rank).fit
    price = differing * (len(numbers) - 1) * first_run.problem.prices[list(first.fit.terms)].mean()
    standing = first._replace(
        fit=replace(
            first.fit, status=worst.status, objection=worst.objection, score=worst.score + price
        )
    )
    return standing, [
        Finding(best.accepted(), run, run=number, repeats=number != numbers[0])
        for number, (best, run) in zip(numbers, chosen, strict=True)
    ]


def _refitted(run: ReducedLibrary, first: Candidate, first_run: ReducedLibrary) -> list[Candidate]:
    def here(terms: Terms) -> Terms:
        wanted = [first_run.library.terms[number] for number in terms]
        return tuple(number for number, term in enumerate(run.library.terms) if term in wanted)

    pinned = here(first.estimate.pinned)
    if not pinned:
        return []
    allowed = explanations(run, Kind.EVOLUTION)[pinned[0]]
    estimates = refined(run, start_from(run, here(first.estimate.terms), pinned), allowed)
    distinct = {each.terms: each for each in reversed(estimates)}.values()
    return [settled(run, each, allowed) for each in distinct]


def _count_differing(runs: Sequence[Finding]) -> int:
    """The terms whose coefficients differ between runs by more than their errors."""
    ranges: dict[Term, list[tuple[float, float]]] = {}
    for run in runs:
        errors = run.fit.uncertainties * run.units[list(run.fit.terms)]
        for term, value, error in zip(run.law.terms, run.law.coefficients, errors, strict=True):
            reach = max(threshold(len(runs)) * error, limits.NEGLIGIBLE * abs(value))
            ranges.setdefault(term, []).append((value - reach, value + reach))
    return sum(
        len(each) < len(runs) or max(low for low, _ in each) > min(high for _, high in each)
        for each in ranges.values()
    )
