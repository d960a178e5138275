"""A check from start to end: look at the noise, run the blocks, and tally them as they come."""

import pickle
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from pathlib import Path

import numpy as np
from dask.delayed import delayed
from dask.utils import format_bytes

from spider_dask.checking.block import Columns, Outcome, Work, check_block
from spider_dask.checking.claims import Claim, typed_claim, written
from spider_dask.checking.lattice import Index, Lattice
from spider_dask.checking.output import Output
from spider_dask.checking.tally import Rule, Tally
from spider_dask.cluster.runner import Runner, run_tasks, task_memory
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.integrals.bounds import as_box, extents, padded_coords
from spider_dask.integrals.mending import Mender
from spider_dask.integrals.outlook import Outlook, look_ahead, plain_outlook
from spider_dask.integrals.passes import as_stored, job_for
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.probes import block_at
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.task import load_job
from spider_dask.integrals.vocabulary import about_noisy_functions
from spider_dask.noise.detect import DetectedNoise
from spider_dask.regression import limits
from spider_dask.terms.deduce import in_conservation_form
from spider_dask.terms.polynomial import Monomial, Polynomial, total_orders

# Small, so that a fault can be placed.
SIZE = 16
# A blunt weight sees nearer to the faces. Beyond the highest derivative, this keeps it smooth.
_LEAST_BETA, _SPARE_BETA = 4, 2
_FITTED_BLOCKS = 8
_MOST_DAMAGE_NAMED = 20


@dataclass(frozen=True, eq=False)
class Checked:
    tallies: Sequence[Tally]
    output: Output
    lattice: Lattice
    noise: DetectedNoise
    # Sentences about places that are damaged, and about the rest.
    damage: Sequence[str]
    warnings: Sequence[str]


def with_blunt_weight(setup: Setup) -> Setup:
    products = (m for library in setup.libraries for term in library.terms for _, m in term.vector)
    beta = max(_LEAST_BETA, _SPARE_BETA + max(max(total_orders(m)) for m in products))
    return replace(setup, settings=replace(setup.settings, beta=beta))


def run_check(
    client: Runner,
    setup: Setup,
    claims: Sequence[Claim],
    tolerance: float,
    fit: bool,
    folder: Path | None,
) -> Checked:
    outlook = _outlook(client, setup)
    setup, budget = setup.on(outlook.opened, outlook.regions), task_memory(client)
    lattice = _lattice(setup)
    centres, rule = _centres(setup, lattice), Rule(tolerance, len(lattice))
    zeros = _vanishing_divergences(client, setup, outlook, budget)
    if fit:
        work, count = _work(setup, outlook, claims, budget, zeros), prod(lattice.blocks)
        chosen = np.random.default_rng(0).permutation(count)[:_FITTED_BLOCKS]
        some = [tuple(map(int, np.unravel_index(k, lattice.blocks))) for k in sorted(chosen)]
        trials = [Tally(claim, centres, rule) for claim in claims]
        for outcome in _outcomes(client, setup, work, some, "Fitting", len(some), 0):
            _add(trials, lattice, outcome)
        claims = [_fitted(each) for each in trials]
    tallies = [Tally(claim, centres, rule) for claim in claims]
    output, pending, damage = Output(folder, claims, lattice, centres), [], list[str]()

    def take(outcome: Outcome) -> None:
        _add(tallies, lattice, outcome)
        damage[:] = sorted({*damage, *outcome.damage})[:_MOST_DAMAGE_NAMED]

    for index in lattice.indices():
        if done := output.read(index):
            take(done)
        else:
            pending.append(index)
    work, total = _work(setup, outlook, claims, budget, zeros), prod(lattice.blocks)
    for outcome in _outcomes(client, setup, work, pending, "Checking", total, total - len(pending)):
        output.write(outcome, rule)
        take(outcome)
    warnings = (
        *setup.layout.warnings,
        *outlook.warnings,
        *about_noisy_functions(setup.vocabulary, outlook.noise),
    )
    return Checked(tallies, output, lattice, outlook.noise, damage, warnings)


def outline(setup: Setup, claims: Sequence[Claim], budget: int) -> str:
    """What a check would do, from metadata alone."""
    work = _work(setup, plain_outlook(setup), claims, budget)
    lattice, tasks = work.lattice, prod(work.lattice.blocks)
    plan = plan_tasks(work.job, lattice.sample(next(lattice.indices())), budget)
    values = sum(6 + len(claim.summands) for claim in claims) * len(lattice)
    sides = " x ".join(str(side) for side in reversed(lattice.size) if side > 1)
    return "\n".join(
        [
            *(claim.text for claim in claims),
            f"{len(lattice)} subdomains of {sides} points: {tasks} task{'s' * (tasks != 1)}, about "
            f"{format_bytes(tasks * plan.decoded_bytes)} to read, peak memory "
            f"{format_bytes(plan.peak_with_cache)} a task, "
            f"up to {format_bytes(8 * values)} to write",
        ]
    )


def _outlook(client: Runner, setup: Setup) -> Outlook:
    """Every frame and every value counts, since a wild one is what a check is there to find."""
    outlook = look_ahead(client, setup, may_thin=False)
    noise = outlook.noise if outlook.is_noise_throughout else DetectedNoise()
    accesses = tuple(replace(each, mender=Mender()) for each in outlook.accesses)
    return replace(outlook, accesses=accesses, noise=noise)


def _vanishing_divergences(
    client: Runner, setup: Setup, outlook: Outlook, budget: int
) -> list[Polynomial]:
    """Judged on a small block. With them, advection is integrated ten times as accurately."""
    vectors = [symbol for symbol in setup.vocabulary.unknowns if symbol.rank == 1]
    if not vectors or outlook.noise.kind != "none":
        return []
    claims = [typed_claim(f"div {symbol.name}") for symbol in vectors]
    small = setup.on(setup.opened, [block_at(0.5, setup.regions[0])])
    if any(side > room for side, room in zip(_lattice(setup).size, small.room, strict=True)):
        small = setup.on(setup.opened, [_lattice(setup).bounds((0,) * len(AXES))])
    work = _work(small, outlook, claims, budget)
    (outcome,) = _outcomes(client, small, work, [(0,) * len(AXES)], "Probing divergence", 1, 0)
    return [
        claim.parts(setup.vocabulary)[0][0]
        for claim, each in zip(claims, outcome.relations, strict=True)
        if np.nansum(each.residual) < limits.NEGLIGIBLE * np.nansum(each.scale)
    ]


def _lattice(setup: Setup) -> Lattice:
    rooms = zip(AXES, extents(setup.regions[0]), strict=True)
    size = tuple(min(setup.given_size.get(axis, SIZE), room) for axis, room in rooms)
    return Lattice(setup.regions[0], size)


def _centres(setup: Setup, lattice: Lattice) -> list[Floats]:
    lines = zip(padded_coords(setup.layout), lattice.corners, lattice.size, strict=True)
    return [(points[corners] + points[corners + side - 1]) / 2 for points, corners, side in lines]


def _work(
    setup: Setup,
    outlook: Outlook,
    claims: Sequence[Claim],
    budget: int,
    zeros: Sequence[Polynomial] = (),
) -> Work:
    """`zeros` are divergences that vanish."""
    outputs: list[Polynomial] = []

    def numbered(table: Sequence[Sequence[Polynomial]]) -> Integers:
        start = len(outputs)
        outputs.extend(as_stored(setup, each) for row in table for each in row)
        return np.arange(start, len(outputs)).reshape(len(table), -1 if table else 0)

    lattice, relations = _lattice(setup), []
    for parts in (claim.parts(setup.vocabulary) for claim in claims):
        if parts[1:]:
            parts = [[reduce(in_conservation_form, zeros, each) for each in row] for row in parts]
        products = [[{m: c}] for part in parts[0] for m, c in part.items()] if not parts[1:] else []
        alone = [m for (each,) in products for m in each] if len(products) <= len(parts[0]) else []
        natural = max((_natural_size(m, setup, outlook, lattice) for m in alone), default=0.0)
        relations.append(Columns(numbered(parts), numbered(products), natural))
    sample = lattice.sample(next(lattice.indices()))
    job = job_for(setup, outlook.accesses, outlook.noise, outputs, sample)
    variances = np.zeros(len(setup.layout.components))
    variances[: len(outlook.noise.variances)] = outlook.noise.variances
    return Work(job, lattice, relations, variances, budget)


def _natural_size(product: Monomial, setup: Setup, outlook: Outlook, lattice: Lattice) -> float:
    """What it would be if each field varied by its spread across a subdomain."""
    lines = zip(padded_coords(setup.layout), lattice.size, strict=True)
    lengths = np.array([side * np.ptp(points) / len(points) or 1.0 for points, side in lines])
    spreads = dict(enumerate(np.sqrt(outlook.variances)))
    return float(prod(spreads.get(j.component, 1.0) / np.prod(lengths**j.orders) for j in product))


def _outcomes(
    client: Runner,
    setup: Setup,
    work: Work,
    blocks: Iterable[Index],
    label: str,
    total: int,
    done: int,
) -> Iterator[Outcome]:
    source, name = setup.sources[0], f"check_block-{uuid.uuid4().hex[:8]}"
    shared = client.submit(load_job, pickle.dumps(work), key=f"load_job-{uuid.uuid4().hex}")
    tasks = (
        delayed(check_block, pure=False)(
            shared,
            index,
            source.reader(as_box(work.lattice.bounds(index), source.layout.axes)),
            dask_key_name=(name, *index),
        )
        for index in blocks
    )
    return run_tasks(client, tasks, total=total, label=label, done=done)


def _add(tallies: Sequence[Tally], lattice: Lattice, outcome: Outcome) -> None:
    for tally, judged in zip(tallies, outcome.relations, strict=True):
        tally.add(lattice.places(outcome.block), judged)


def _fitted(tally: Tally) -> Claim:
    """Rounded, so that the order in which blocks came does not change a resumed check."""
    changes, errors = tally.corrections()
    summands = tuple(
        each._replace(
            coefficient=each.coefficient * float(f"{1 + change:.7g}"),
            uncertainty=abs(each.coefficient) * error / limits.MARGIN,
        )
        for each, change, error in zip(tally.claim.summands, changes, errors, strict=True)
    )
    text = written(summands, tally.claim.latent)
    return replace(tally.claim, summands=summands, text=f"{text}, fitted afresh")
