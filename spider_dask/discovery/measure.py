"""Reads the data, on a cluster, into Measurements."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from distributed import Client

from spider_dask.cluster import task_memory
from spider_dask.compute.execute import Totals, execute
from spider_dask.compute.plan import plan_tasks
from spider_dask.compute.probes import probe_spread, probe_texture
from spider_dask.compute.reading import Access
from spider_dask.discovery.measurements import Measurements, Rows, Table
from spider_dask.discovery.noise import NoiseReading, read_noise
from spider_dask.discovery.passes import Pass, design_passes, suited_size
from spider_dask.discovery.scales import Scales
from spider_dask.discovery.study import Study
from spider_dask.errors import SpiderError
from spider_dask.terms.polynomial import AXES
from spider_dask.weak.stencils import Floats

log = logging.getLogger(__name__)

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
        lines.append(f"{describe_pass(each)}: {plan_tasks(each.job, each.sample, budget)}")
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
    plans = [plan_tasks(each.job, each.sample, budget) for each in passes]
    warnings = [text for source in study.sources for text in source.layout.warnings]
    warnings += [_CORRELATED] * (noise.kind == "correlated")
    suited = suited_size(study, noise)
    if noise.kind == "white" and (2 * np.array(passes[0].sample.size) < suited).any():
        warnings.append(
            f"The subdomains are small for this noise, which calls for up to {max(suited)} points "
            "a side; laws may be missed, and approximate relations found in their place."
        )
    if plans[0].decoded_bytes > 3 * plans[0].sampled_bytes + 2**28:
        log.warning("These chunks suit subdomains badly; `spider-dask ingest` makes a faster copy.")

    sums = []
    for each, plan in zip(passes, plans, strict=True):
        log.info("%s: %s", describe_pass(each), plan)
        sums.append(execute(client, each.job, plan, study.sources, checkpoints))
    scales = Scales(sums[0], study.words, study.layout.axes)
    variances = noise_variances(sums[0], noise)

    tables, rows, dropped = {}, {}, 0
    for each, totals in zip(passes, sums, strict=True):
        rows[each.wall], outputs, lost = reduce_pass(each, totals, variances)
        dropped += lost
        warnings += sorted(totals.damage)
        if lost:
            warnings.append(f"{lost} of {describe_pass(each)} touch holes and were dropped.")
        start = 0
        for library in each.libraries:
            shape, scale = (len(library.indices), len(library.terms)), scales.of(library)
            columns = outputs[..., start : (start := start + shape[0] * shape[1])]
            tables[library.name] = _table(columns.reshape(*outputs.shape[:2], *shape) / scale)
        if each.wall is None:
            jet_table = _table(outputs[..., start:-1])
    return Measurements(
        study.settings,
        study.words,
        study.layout.components,
        study.libraries,
        tables,
        {library.name: scales.of(library) for library in study.libraries},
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


def noise_variances(totals: Totals, noise: NoiseReading) -> Floats:
    """(source, component), from the main pass's own survey."""
    count, _, squares = np.moveaxis(totals.moments[:, :, -1], -1, 0)
    return np.asarray(squares / np.maximum(count, 1) * (noise.kind == "white"))


def reduce_pass(each: Pass, totals: Totals, variances: Floats) -> tuple[Rows, Floats, int]:
    """The rows without holes, their outputs as (signal or twin, row, output), and the loss."""
    job, sample = each.job, each.sample
    whole = np.flatnonzero(np.isfinite(totals.features).all(axis=(1, 2)))
    if not len(whole):
        raise SpiderError(
            f"All {describe_pass(each)} touch missing values; "
            "use a smaller --size, more --subdomains, or a --region without holes."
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


def _table(halves: Floats) -> Table:
    """From (signal or twin, row, [component,] column)."""
    values, *twin = np.ascontiguousarray(np.moveaxis(halves, 1, -2))
    return Table(values, twin[0] if twin else None)
