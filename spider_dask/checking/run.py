"""A check from start to end: look at the noise, run the blocks, and tally them as they come."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from pathlib import Path

import numpy as np
from dask.utils import format_bytes

from spider_dask.checking.block import Columns, Judged, Outcome, Work, check_block
from spider_dask.checking.lattice import Lattice
from spider_dask.checking.output import Output
from spider_dask.checking.tally import Rule, Sampled, Tally
from spider_dask.checking.task import Assignment, Reduced, check_and_store, restore_block
from spider_dask.cluster.runner import Runner, task_memory
from spider_dask.data.source import Source
from spider_dask.grid import AXES, Floats, Integers
from spider_dask.integrals.blockwise import Index, over_blocks
from spider_dask.integrals.bounds import Bounds, extents, padded_coords, unrolled_coords
from spider_dask.integrals.mending import Mender
from spider_dask.integrals.outlook import Outlook, look_ahead, plain_outlook
from spider_dask.integrals.passes import as_stored, job_for
from spider_dask.integrals.probes import block_at
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.vocabulary import about_noisy_functions
from spider_dask.noise.detect import DetectedNoise
from spider_dask.regression import limits
from spider_dask.terms.claims import Claim, typed_claim, written
from spider_dask.terms.deduce import in_conservation_form
from spider_dask.terms.metric import typical_metric
from spider_dask.terms.polynomial import Polynomial, total_orders

# Small, so that a fault can be placed.
SIZE = 16
# A blunt weight sees nearer to the faces. Beyond the highest derivative, this keeps it smooth.
_LEAST_BETA, _SPARE_BETA = 4, 2
_FITTED_BLOCKS = 8
# A solver's error gathers where the fields are steep, up to so many times its root mean square.
_SOLVER_PEAKS = 10
_MOST_DAMAGE_NAMED = 20
# In a block. More memory does not raise it, so that it changes no result.
_MOST_SUBDOMAINS = 2**18
# The dry run plans so many blocks, and takes the rest to be like them.
_PLANNED_BLOCKS = 16
# The weights are rounded too, and more than values in double precision are.
_LEAST_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Checked:
    tallies: Sequence[Tally]
    sampled: Sequence[Sampled]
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
    on_a_sample: Callable[[Sequence[Claim]], Sequence[Sampled]],
) -> Checked:
    outlook = _outlook(client, setup)
    setup, budget = setup.on(outlook.opened, outlook.regions), task_memory(client)
    lattice = _lattice(setup)
    centres, rule = _centres(setup, lattice), Rule(tolerance, len(lattice))
    zeros = _vanishing_divergences(client, setup, outlook, budget)
    work = _work(setup, outlook, claims, budget, zeros)
    if fit:
        trials = [Tally(claim, centres, rule) for claim in claims]
        some = _some_blocks(work.lattice, _FITTED_BLOCKS)
        for outcome in _outcomes(client, setup, work, some, "Fitting"):
            for trial, judged in zip(trials, outcome.relations, strict=True):
                trial.add(trial.reducer.share(work.lattice.places(outcome.block), judged))
        claims = [_fitted(each) for each in trials]
        work = _work(setup, outlook, claims, budget, zeros)
    sampled = on_a_sample(claims)
    rules = _allowing_for_solvers(client, setup, work, rule, sampled)
    names = tuple(map(setup.layout.geometry.name, AXES))
    tallies = [Tally(claim, centres, own, names) for claim, own in zip(claims, rules, strict=True)]
    damage: list[str] = []
    output = Output(folder, claims, work.lattice, centres, rule, names)
    assignment = Assignment(replace(work, lattice=output.lattice), [t.reducer for t in tallies])
    for reduced in _all_blocks(client, setup.sources[0], assignment, output):
        for tally, share in zip(tallies, reduced.shares, strict=True):
            tally.add(share)
        damage = sorted({*damage, *reduced.damage})[:_MOST_DAMAGE_NAMED]
    warnings = [*setup.layout.warnings, *outlook.warnings]
    warnings += about_noisy_functions(setup.vocabulary, outlook.noise)
    return Checked(tallies, sampled, output, output.lattice, outlook.noise, damage, warnings)


def _allowing_for_solvers(
    client: Runner, setup: Setup, work: Work, rule: Rule, sampled: Sequence[Sampled]
) -> list[Rule]:
    """Each relation's rule. A solver's error is sized in the median of a few blocks."""
    if not any(each.is_a_solvers for each in sampled):
        return [rule] * len(sampled)
    some = _some_blocks(work.lattice, _FITTED_BLOCKS)
    shares = [
        [_mean_share(judged) for judged in outcome.relations]
        for outcome in _outcomes(client, setup, work, some, "Sizing the solver's error")
    ]
    measured = ([each for each in own if each is not None] for own in zip(*shares, strict=True))
    # Rounded, so that a resumed check allows the same.
    typical = [float(f"{np.median(own or 0):.2g}") for own in measured]
    return [
        replace(rule, of_solver=_SOLVER_PEAKS * share * each.is_a_solvers)
        for share, each in zip(typical, sampled, strict=True)
    ]


def _mean_share(judged: Judged) -> float | None:
    """A block's residual beyond noise over its largest term; None if it is all holes."""
    beyond, scale = np.nansum(judged.residual**2 - judged.noise**2), np.nansum(judged.scale**2)
    return float(np.sqrt(max(beyond, 0) / scale)) if scale else None


def _all_blocks(
    client: Runner, source: Source, assignment: Assignment, output: Output
) -> Iterator[Reduced]:
    """Those that an earlier run stored, and then the others."""
    lattice, done = output.lattice, set[Index]()
    with output.files.marked() if output.files else nullcontext() as mark:
        if mark:
            assignment = replace(assignment, output=output, mark=mark)
        if saved := output.files and output.files.saved(lattice.indices()):
            blocks = _with_bounds(lattice, saved)
            for index, reduced in over_blocks(
                client,
                source,
                restore_block,
                assignment,
                blocks,
                label="Resuming",
                total=len(saved),
            ):
                if not reduced and (outcome := output.read(index)):
                    reduced = assignment.reduced(outcome)
                if reduced:
                    done.add(index)
                    yield reduced
        blocks = _with_bounds(lattice, (each for each in lattice.indices() if each not in done))
        counts = {"total": prod(lattice.blocks), "done": len(done)}
        for reduced in over_blocks(
            client, source, check_and_store, assignment, blocks, label="Checking", **counts
        ):
            if reduced.unsaved:
                output.write(reduced.unsaved)
            yield reduced


def outline(setup: Setup, claims: Sequence[Claim], budget: int) -> str:
    """What a check would do, from metadata alone."""
    outlook = plain_outlook(setup)
    work = _work(setup, outlook, claims, budget)
    lattice, tasks = work.lattice, prod(work.lattice.blocks)
    reading, peak = _needs(work)
    values = sum(6 + len(claim.summands) for claim in claims) * len(lattice)
    sides = " x ".join(str(side) for side in reversed(lattice.size) if side > 1)
    lines = [
        *(claim.text for claim in claims),
        f"{len(lattice)} subdomains of {sides} points: {tasks} task{'s' * (tasks != 1)}, about "
        f"{reading}, peak memory {format_bytes(peak)} a task, "
        f"up to {format_bytes(8 * values)} to write",
    ]
    zeros = [each.parts(setup.vocabulary)[0][0] for each in _divergences(setup)]
    if zeros and (less := _needs(_work(setup, outlook, claims, budget, zeros))[0]) != reading:
        lines.append(f"If the data is clean and free of divergence, there is about {less}.")
    return "\n".join(lines)


def _needs(work: Work) -> tuple[str, int]:
    """What is decoded, in words, and the most memory that a task takes."""
    lattice, access = work.lattice, work.job.sources[0]
    some = [work.plans(index) for index in _some_blocks(lattice, _PLANNED_BLOCKS)]
    # Blocks at the ends are smaller, so those that were planned count by their subdomains.
    scale = len(lattice) / sum(plan.subdomains for plan, _ in some)
    decoded = scale * sum(plan.decoded_bytes for plans in some for plan in plans)
    data = prod(extents(lattice.region)) * len(access.components) * np.dtype(access.dtype).itemsize
    peak = max(plan.peak_with_cache for plans in some for plan in plans)
    return (
        f"{format_bytes(int(decoded))} to read ({decoded / data:.1f} times the data)",
        peak + prod(lattice.block) * work.subdomain_bytes,
    )


def _some_blocks(lattice: Lattice, most: int) -> list[Index]:
    chosen = np.random.default_rng(0).permutation(prod(lattice.blocks))[:most]
    return [tuple(map(int, np.unravel_index(k, lattice.blocks))) for k in sorted(chosen)]


def _with_bounds(lattice: Lattice, blocks: Iterable[Index]) -> Iterator[tuple[Index, Bounds]]:
    return ((index, lattice.bounds(index)) for index in blocks)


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
    claims = _divergences(setup)
    if not claims or outlook.noise.kind != "none":
        return []
    # It must hold a subdomain, whatever size the user gave.
    spans = zip(
        block_at(0.5, setup.regions[0]), setup.regions[0], _lattice(setup).size, strict=True
    )
    box = [(min(a, end - h), max(b, min(a + h, end))) for (a, b), (_, end), h in spans]
    small = setup.on(setup.opened, [tuple(box)])
    work = _work(small, outlook, claims, budget)
    (outcome,) = _outcomes(client, small, work, [(0,) * len(AXES)], "Probing divergence")
    return [
        claim.parts(setup.vocabulary)[0][0]
        for claim, each in zip(claims, outcome.relations, strict=True)
        if np.nansum(each.residual) < limits.NEGLIGIBLE * np.nansum(each.scale)
    ]


def _divergences(setup: Setup) -> list[Claim]:
    return [typed_claim(f"div {s.name}") for s in setup.vocabulary.unknowns if s.rank == 1]


def _lattice(setup: Setup) -> Lattice:
    rooms = zip(AXES, extents(setup.regions[0]), strict=True)
    size = tuple(min(setup.given_size.get(axis, SIZE), room) for axis, room in rooms)
    return Lattice(setup.sampled(size)[0], size)


def _centres(setup: Setup, lattice: Lattice) -> list[Floats]:
    lines = zip(unrolled_coords(setup.layout), lattice.corners, lattice.size, strict=True)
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
        floors = _floors(parts, setup, outlook, lattice)
        relations.append(Columns(numbered(parts), numbered(products), *floors))
    job = job_for(setup, outlook.accesses, outlook.noise, outputs, lattice.sample((0,) * len(AXES)))
    # A function may hold derivatives in space.
    orders = zip(AXES, job.program.stencil_orders, strict=True)
    halos = tuple(order > 0 or (axis != "t" and bool(setup.functions)) for axis, order in orders)
    job = replace(job, survey_stride=0, halos=halos)
    variances = np.zeros(len(setup.layout.components))
    variances[: len(outlook.noise.variances)] = outlook.noise.variances
    work = Work(job, lattice, relations, variances, budget)
    most = min(_MOST_SUBDOMAINS, budget // 2 // work.subdomain_bytes)
    return replace(work, lattice=lattice.in_blocks(job.sources[0].chunks, most))


def _floors(
    parts: Sequence[Sequence[Polynomial]], setup: Setup, outlook: Outlook, lattice: Lattice
) -> tuple[float, float]:
    """The least size to judge a relation by, since all of it may vanish; and its rounding."""
    lines = zip(padded_coords(setup.layout), lattice.size, strict=True)
    lengths = np.array([side * np.ptp(points) / len(points) or 1.0 for points, side in lines])
    geometry, coords = setup.layout.geometry, setup.layout.coords
    lengths *= [geometry.typical_scale(axis, coords) for axis in AXES]
    products = [each for row in parts for part in row for each in part.items()]

    def largest(sizes: Iterable[float], unknown: float) -> float:
        """Of the products, if each field changed by its size across a subdomain."""
        known = dict(enumerate(sizes)) | typical_metric(geometry, coords)
        return max(
            abs(float(coefficient))
            * prod(
                known.get(j.component, unknown) / float(np.prod(lengths**j.orders)) for j in jets
            )
            for jets, coefficient in products
        )

    precision = max(float(np.finfo(setup.sources[0].dtype).eps), _LEAST_ROUNDING)
    rounding = precision * largest(outlook.levels, 0.0)
    if parts[1:]:
        return 0.0, rounding
    # A lone term is judged by the products that cancel in it, if it has several and they count.
    share = limits.NEGLIGIBLE if len(products) > len(parts[0]) else 1.0
    return share * largest(np.sqrt(outlook.variances), 1.0), rounding


def _outcomes(
    client: Runner, setup: Setup, work: Work, blocks: Sequence[Index], label: str
) -> Iterator[Outcome]:
    source, placed = setup.sources[0], _with_bounds(work.lattice, blocks)
    return over_blocks(client, source, check_block, work, placed, label=label, total=len(blocks))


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
