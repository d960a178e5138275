"""The way from data to Q: look at the noise, design the passes, run them, assemble the sums."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from dask.utils import format_bytes

from spider_dask.cluster.memory import available_memory
from spider_dask.cluster.progress import is_quiet
from spider_dask.cluster.runner import Runner, task_memory
from spider_dask.data.given import about_unused_inputs
from spider_dask.data.hints import about_cells
from spider_dask.errors import SpiderError
from spider_dask.integrals.assemble import assemble_q, noise_variances, with_half_grid
from spider_dask.integrals.coverage import denser_pass
from spider_dask.integrals.execute import Totals, execute
from spider_dask.integrals.further import FurtherPass
from spider_dask.integrals.half_grid import half_grid_pass
from spider_dask.integrals.mending import about_mending
from spider_dask.integrals.outlook import Outlook, look_ahead, plain_outlook
from spider_dask.integrals.passes import Pass, design_passes, suited_size
from spider_dask.integrals.plan import Plan, plan_tasks
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.vocabulary import about_noisy_functions
from spider_dask.noise.detect import DetectedNoise
from spider_dask.qmatrix import FurtherColumns, QMatrix
from spider_dask.spelling import warn
from spider_dask.terms.libraries import about_lone_terms

log = logging.getLogger(__name__)
# If holes leave less than this share of a sample whose size was chosen, the smallest is tried.
_LEAST_LEFT = 0.15
_CORRELATED = (
    "The noise is correlated along every axis, or the data is not resolved along some axis. So no "
    "noise bias is removed and relations are judged by their residual alone: at best they are "
    "approximate, and their coefficients may be too small."
)


def integrate_q(
    client: Runner, setup: Setup, checkpoints: Path | None, outlook: Outlook | None = None
) -> QMatrix:
    """Tasks that have a checkpoint in the folder `checkpoints` are not run again."""
    budget = task_memory(client)
    started = time.perf_counter()
    outlook = outlook or look_ahead(client, setup)
    setup, accesses, noise = (
        setup.on(outlook.opened, outlook.regions),
        outlook.accesses,
        outlook.noise,
    )
    passes = design_passes(setup, accesses, noise)
    sums = _run(client, setup, passes, budget, checkpoints)
    if sums[0].whole.mean() < _LEAST_LEFT:
        smaller = design_passes(setup, accesses, noise, smallest=True)
        if smaller[0].sample.size != passes[0].sample.size:
            log.info("Most subdomains touch holes, so smaller ones are tried.")
            passes, sums = smaller, _run(client, setup, smaller, budget, checkpoints)
    if denser := denser_pass(setup, passes[0], float(sums[0].whole.mean()), noise):
        (totals,) = _run(client, setup, [denser], budget, checkpoints)
        if totals.whole.sum() > sums[0].whole.sum():
            passes[0], sums[0] = denser, totals
    warnings = [text for source in setup.sources for text in source.layout.warnings]
    warnings += about_cells(setup.sources, setup.walls)
    warnings += [*outlook.warnings, *about_mending(sums[0].counts)]
    warnings += about_unused_inputs(setup.sources)
    warnings += _about_lone_terms(setup)
    warnings += _noise_warnings(setup, noise, passes[0])
    q = assemble_q(setup, list(zip(passes, sums, strict=True)), noise, warnings)
    if setup.settings.method == "auto" and not setup.is_format_1:

        def run(again: Pass) -> Totals:
            plan = plan_tasks(again.job, again.sample, budget)
            return execute(
                client, again.job, plan, setup.sources, checkpoints, subject="further terms"
            )

        again, chosen = half_grid_pass(passes[0], sums[0].whole)
        totals, variances = run(again), noise_variances(sums[0], noise)
        # The subdomains of Q count only those without holes.
        numbers = (np.cumsum(sums[0].whole) - 1)[chosen[totals.whole]]
        q = with_half_grid(q, again, totals, numbers, variances)
        further = FurtherPass(setup, outlook, passes[0], sums[0].whole, variances, run)
        q = replace(q, further=FurtherColumns(integrate=further))
    q = replace(q, suspicions=outlook.suspicions, coarse_axes=outlook.coarse_axes)
    return replace(q, seconds=time.perf_counter() - started)


def outline(setup: Setup, budget: int) -> str:
    """What a run would do, from metadata alone."""
    lines = []
    for each in design_passes(setup, plain_outlook(setup).accesses, DetectedNoise()):
        plan = plan_tasks(each.job, each.sample, budget)
        lines += [f"{each}: {plan}", *(() if each.wall else _advice(plan))]
        for library in each.libraries:
            names = ", ".join(term.name for term in library.terms)
            lines.append(f"  {library.name}, {len(library.terms)} terms: {names}")
    settings = setup.settings
    lines += _about_lone_terms(setup)
    if settings.grow:
        lines.append(
            "While a field lacks an equation, wider libraries are tried on a small part of the "
            "data, and the best is integrated once; --no-grow turns that off."
        )
    if settings.method == "auto":
        lines.append(
            "A share of the subdomains is read again, to measure the error of integration."
        )
    if settings.method == "auto" and None in (settings.size, settings.subdomains):
        lines.append("Noise in the data would change the size and number of subdomains.")
    return "\n".join(lines)


def _run(
    client: Runner, setup: Setup, passes: Sequence[Pass], budget: int, checkpoints: Path | None
) -> list[Totals]:
    plans = [plan_tasks(each.job, each.sample, budget, setup.is_format_1) for each in passes]
    if (needed := sum(plan.driver_bytes for plan in plans)) > available_memory():
        raise SpiderError(
            f"The sums of so many subdomains take {format_bytes(needed)} in this process, which "
            f"has {format_bytes(available_memory())}; lower --subdomains or --complexity."
        )
    for advice in () if is_quiet() else _advice(plans[0]):
        warn(log, advice)
    sums = []
    for each, plan in zip(passes, plans, strict=True):
        log.log(logging.DEBUG if is_quiet() else logging.INFO, "%s: %s", each, plan)
        sums.append(execute(client, each.job, plan, setup.sources, checkpoints))
    return sums


def _about_lone_terms(setup: Setup) -> Iterator[str]:
    """In a list of terms, one that stands alone is meant as a constraint."""
    typed = () if setup.settings.library == "none" else setup.settings.terms
    return about_lone_terms(setup.libraries, typed, setup.vocabulary)


def _advice(plan: Plan) -> Iterator[str]:
    if plan.decoded_bytes > 3 * plan.sampled_bytes + 2**28:
        yield (
            "Far more is decoded than is used; a copy made by `spider-dask ingest`, or workers "
            "with more memory, would be faster."
        )


def _noise_warnings(setup: Setup, noise: DetectedNoise, bulk: Pass) -> Iterator[str]:
    yield from about_noisy_functions(setup.vocabulary, noise)
    suited = suited_size(setup, noise)
    if noise.kind == "correlated" and not noise.quiet_axes:
        yield _CORRELATED
    if noise.quiet_axes and (2 * np.array(bulk.sample.size) < suited).any():
        yield (
            f"The subdomains are small for this noise, which calls for up to {max(suited)} points "
            "a side; laws may be missed, and approximate relations found in their place."
        )
