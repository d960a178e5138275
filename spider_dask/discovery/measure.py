"""Reads the data, on a cluster, into Measurements."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from distributed import Client

from spider_dask.cluster import task_memory
from spider_dask.compute.execute import Totals, execute
from spider_dask.compute.plan import Plan, plan_tasks
from spider_dask.compute.probes import probe_spread, probe_texture
from spider_dask.compute.reading import Access
from spider_dask.discovery.measurements import Measurements, Rows, Table
from spider_dask.discovery.noise import NoiseReading, read_noise
from spider_dask.discovery.passes import Pass, design_passes, suited_size
from spider_dask.discovery.scales import Scales
from spider_dask.discovery.study import Study
from spider_dask.errors import SpiderError
from spider_dask.terms.polynomial import AXES
from spider_dask.weak.moments import mean_square
from spider_dask.weak.stencils import Floats

log = logging.getLogger(__name__)

_MOST_NAMED = 20
# If holes leave less than this share of a sample whose size was chosen, the smallest is tried.
_LEAST_LEFT = 0.15
_CORRELATED = (
    "The noise is correlated between grid points, or the data is not resolved along some axis: "
    "no noise bias is removed, and relations are judged by their residual alone."
)


def plain_accesses(study: Study) -> list[Access]:
    return [Access.to(source, study.settings.damaged == "skip") for source in study.sources]


def outline(study: Study, budget: int) -> str:
    """What a run would do, from metadata alone."""
    lines = []
    for each in design_passes(study, plain_accesses(study), NoiseReading()):
        plan = plan_tasks(each.job, each.sample, budget)
        lines += [f"{describe_pass(each)}: {plan}", *(() if each.wall else _advice(plan))]
        for library in each.libraries:
            names = ", ".join(term.name for term in library.terms)
            lines.append(f"  {library.name}, {len(library.terms)} terms: {names}")
    settings = study.settings
    if settings.method == "auto" and None in (settings.size, settings.subdomains):
        lines.append("Noise in the data would change the size and number of subdomains.")
    return "\n".join(lines)


def describe_pass(each: Pass) -> str:
    sides = [(axis, h) for axis, h in zip(AXES, each.sample.size, strict=True) if h > 1]
    sides = [side for side in reversed(sides) if not (each.wall and side[0] == each.wall[0])]
    kind = f"patches of the wall {each.wall}" if each.wall else "subdomains"
    shape = " x ".join(str(h) for _, h in sides)
    return f"{len(each.sample)} {kind} of {shape} points in {', '.join(a for a, _ in sides)}"


def look_ahead(client: Client, study: Study) -> tuple[list[Access], NoiseReading]:
    """Set up any synthetic noise, then see what noise the values hold, without knowing of it."""
    settings, accesses = study.settings, plain_accesses(study)
    if settings.noise:
        spread = probe_spread(client, study.sources, accesses, study.regions)
        amplitudes = tuple((settings.noise * spread).tolist())
        accesses = [
            replace(access, noise_amplitudes=amplitudes, noise_key=settings.seed + (number << 32))
            for number, access in enumerate(accesses)
        ]
    if settings.method == "paper":
        return accesses, NoiseReading("unknown")
    return accesses, read_noise(probe_texture(client, study.sources, accesses, study.regions))


def measure(client: Client, study: Study, checkpoints: Path | None) -> Measurements:
    budget = task_memory(client)
    started = time.perf_counter()
    accesses, noise = look_ahead(client, study)
    passes = design_passes(study, accesses, noise)
    sums = _run(client, study, passes, budget, checkpoints)
    if sums[0].whole.mean() < _LEAST_LEFT:
        smaller = design_passes(study, accesses, noise, smallest=True)
        if smaller[0].sample.size != passes[0].sample.size:
            log.info("Most subdomains touch holes, so smaller ones are tried.")
            passes, sums = smaller, _run(client, study, smaller, budget, checkpoints)
    warnings = [text for source in study.sources for text in source.layout.warnings]
    warnings += _noise_warnings(study, noise, passes[0])
    for each, totals in list(zip(passes, sums, strict=True))[1:]:
        if not totals.whole.any():
            warnings.append(f"All {describe_pass(each)} touch holes, so that wall is left out.")
            passes.remove(each)
            sums.remove(totals)
    libraries = tuple(library for each in passes for library in each.libraries)
    scales = Scales(sums[0], study.words, study.layout.axes)
    by_library = {library.name: scales.of(library) for library in libraries}
    variances = noise_variances(sums[0], noise)

    tables, rows, dropped = {}, {}, 0
    for each, totals in zip(passes, sums, strict=True):
        rows[each.wall], outputs, lost = reduce_pass(each, totals, variances)
        dropped += lost
        warnings += _shortened(sorted(totals.damage))
        if lost:
            warnings.append(f"{lost} of {describe_pass(each)} touch holes and were dropped.")
        start = 0
        for library in each.libraries:
            shape, scale = (len(library.indices), len(library.terms)), by_library[library.name]
            columns = outputs[..., start : (start := start + shape[0] * shape[1])]
            tables[library.name] = _table(columns.reshape(*outputs.shape[:2], *shape) / scale)
        if each.wall is None:
            jet_table = _table(outputs[..., start:-1])
    return Measurements(
        study.settings,
        study.words,
        study.layout.components,
        libraries,
        tables,
        by_library,
        rows,
        passes[0].jets,
        jet_table,
        scales.spreads,
        noise.kind,
        np.sqrt(variances[np.unique(passes[0].sample.sources)].mean(axis=0)),
        dropped,
        tuple(dict.fromkeys(warnings)),
        time.perf_counter() - started,
    )


def _run(
    client: Client, study: Study, passes: Sequence[Pass], budget: int, checkpoints: Path | None
) -> list[Totals]:
    plans = [plan_tasks(each.job, each.sample, budget) for each in passes]
    for advice in _advice(plans[0]):
        log.warning("%s", advice)
    sums = []
    for each, plan in zip(passes, plans, strict=True):
        log.info("%s: %s", describe_pass(each), plan)
        sums.append(execute(client, each.job, plan, study.sources, checkpoints))
    return sums


def _advice(plan: Plan) -> Iterator[str]:
    if plan.decoded_bytes > 3 * plan.sampled_bytes + 2**28:
        yield (
            "Far more is decoded than is used; a copy made by `spider-dask ingest`, or workers "
            "with more memory, would be faster."
        )


def _noise_warnings(study: Study, noise: NoiseReading, bulk: Pass) -> Iterator[str]:
    suited = suited_size(study, noise)
    if noise.kind == "correlated":
        yield _CORRELATED
    if noise.kind == "white" and (2 * np.array(bulk.sample.size) < suited).any():
        yield (
            f"The subdomains are small for this noise, which calls for up to {max(suited)} points "
            "a side; laws may be missed, and approximate relations found in their place."
        )


def noise_variances(totals: Totals, noise: NoiseReading) -> Floats:
    """(source, component), from the main pass's own survey."""
    return mean_square(totals.moments[:, :, -1]) * (noise.kind == "white")


def reduce_pass(each: Pass, totals: Totals, variances: Floats) -> tuple[Rows, Floats, int]:
    """The rows without holes, their outputs as (signal or twin, row, output), and the loss."""
    job, sample = each.job, each.sample
    whole = np.flatnonzero(totals.whole)
    if not len(whole):
        raise SpiderError(
            f"All {describe_pass(each)} touch missing values; "
            "use a smaller --size and --beta, or a --region without holes."
        )
    tile = sample.tile[whole]
    source, corners = sample.sources[tile], sample.corners[whole]
    outputs = np.empty((len(whole), len(job.variants), job.program.assembly[()].shape[1]))
    ends = np.empty((2, *corners.shape))
    for number in np.unique(source):
        own = source == number
        features = totals.features[whole[own]].reshape(-1, job.program.features)
        outputs[own] = job.program.outputs(features, variances[number]).reshape(
            -1, *outputs.shape[1:]
        )
        for axis, points in enumerate(job.coords[number]):
            ends[:, own, axis] = points[corners[own, axis] + [[0], [sample.size[axis] - 1]]]
    factors = [[job.factors[axis][k] for axis, k in enumerate(v)] for v in job.variants.tolist()]
    twin = np.array([any(factor.alternating for factor in variant) for variant in factors])
    degrees = np.array([[factor.degree for factor in variant] for variant in factors])[~twin]
    halves = [outputs[:, which] for which in (~twin, twin) if which.any()]
    outputs = np.stack([half.reshape(-1, half.shape[-1]) for half in halves])

    def repeated(*arrays: np.ndarray) -> Sequence[np.ndarray]:
        return [np.repeat(array, len(degrees), axis=0) for array in arrays]

    subdomain, source, tile, corners = repeated(np.arange(len(whole)), source, tile, corners)
    lower, upper = repeated(*ends)
    size, degrees = np.array(sample.size), np.tile(degrees, (len(whole), 1))
    rows = Rows(
        size, subdomain, source, tile, corners, degrees, lower, upper, outputs[0, :, -1].copy()
    )
    return rows, outputs, len(sample) - len(whole)


def _shortened(damage: list[str]) -> list[str]:
    more = [f"And {len(damage) - _MOST_NAMED} more places are damaged."]
    return damage if len(damage) <= _MOST_NAMED else damage[:_MOST_NAMED] + more


def _table(halves: Floats) -> Table:
    """From (signal or twin, row, [component,] column)."""
    values, *twin = np.ascontiguousarray(np.moveaxis(halves, 1, -2))
    return Table(values, twin[0] if twin else None)
