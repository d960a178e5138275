"""What a worker does for one block: its integrals, and from them each relation's residual."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from spider_dask.checking.lattice import Index, Lattice
from spider_dask.data.source import Reader
from spider_dask.grid import Floats, Integers
from spider_dask.integrals.half_grid import on_half_the_grid
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.subdomains import Sample
from spider_dask.integrals.task import Job, integrate_pieces

# Subdomains along each axis over which a level of noise is averaged, by the number of axes.
_NOISE_WINDOW = {1: 65, 2: 13, 3: 7, 4: 5}
# The same for the size of the terms, any of which may vanish in one subdomain.
_SIZE_WINDOW = 3


class Columns(NamedTuple):
    """Where one relation stands among the outputs of the job."""

    # (summand, index)
    terms: Integers
    # (product, index), for a lone term: the parts that cancel within it.
    products: Integers
    # The size to judge it by if nothing cancels at all.
    natural: float


@dataclass(frozen=True, eq=False)
class Work:
    """All that the tasks of one check share."""

    job: Job
    lattice: Lattice
    relations: Sequence[Columns]
    noise_variances: Floats
    budget: int


class Judged(NamedTuple):
    """One relation in one block. All but the last two are by subdomain, (t, z, y, x)."""

    residual: Floats
    # What noise and what integration would leave, and the size of the largest term thereabouts.
    noise: Floats
    integration: Floats
    scale: Floats
    sizes: Floats  # (summand, t, z, y, x)
    # (2, summand, summand): sums of products of the summands, and of their twins.
    products: Floats
    # (summand, summand): the same of the summands, each row times its twin residual squared.
    scatter: Floats


class Outcome(NamedTuple):
    block: Index
    relations: list[Judged]
    damage: list[str]


def check_block(work: Work, index: Index, reader: Reader) -> Outcome:
    sample = work.lattice.sample(index)
    shape = [own.stop - own.start for own in work.lattice.places(index)]
    damage: set[str] = set()
    values, *twin = _integrals(work, work.job, sample, reader, damage)
    # A few subdomains about the middle are enough for a typical error.
    middle = tuple(slice(max(n // 2 - 1, 0), n // 2 + 2) for n in shape)
    few = np.arange(len(sample)).reshape(shape)[middle].ravel()
    part = Sample(sample.size, sample.corners[few], sample.tile[few], sample.sources)
    (again,) = _integrals(work, on_half_the_grid(work.job), part, reader, set())
    noise = twin[0] if twin else 0 * values
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Blocks of holes.
        judged = [
            _judged(own, values, noise, again - values[few], few, shape) for own in work.relations
        ]
    return Outcome(index, judged, sorted(damage))


def _integrals(work: Work, job: Job, sample: Sample, reader: Reader, damage: set[str]) -> Floats:
    """(variant, subdomain, output); NaN for those that touch a hole."""
    features = np.zeros((len(sample), len(job.variants), job.program.features))
    for task in plan_tasks(job, sample, work.budget).tasks:
        outcome = integrate_pieces(job, 0, [(reader, piece) for piece in task.pieces])
        damage.update(outcome.damage)
        for rows, partial in zip(task.subdomains, outcome.partials, strict=True):
            features[rows] += partial.features.reshape(len(rows), *features.shape[1:])
    features[~np.isfinite(features).all(axis=(1, 2))] = np.nan
    return np.array([job.program.outputs(f, work.noise_variances) for f in features.swapaxes(0, 1)])


def _judged(
    own: Columns, values: Floats, twin: Floats, changes: Floats, few: Integers, shape: Sequence[int]
) -> Judged:
    # (subdomain, summand, index)
    terms, twins = values[:, own.terms], twin[:, own.terms]
    residual, noise, change = (
        np.linalg.norm(each.sum(axis=1), axis=1) for each in (terms, twins, changes[:, own.terms])
    )
    parts = values[:, own.products] if own.products.size else terms
    squares = np.square(parts).sum(axis=2).T.reshape(-1, *shape)
    scale = np.sqrt(np.max([_nearby(each, _SIZE_WINDOW) for each in squares], axis=0))
    scale = np.maximum(scale, own.natural) + 1e-300
    axes = sum(count > 1 for count in shape)
    level = np.sqrt(_nearby(noise.reshape(shape) ** 2, _NOISE_WINDOW[max(axes, 1)]))
    # Half the grid has the root of the relative error, and more noise. A bad frame is not typical.
    beyond_noise = np.maximum(change**2 - 2 ** (axes + 1) * level.ravel()[few] ** 2, 0)
    share = min(float(np.nan_to_num(np.nanmedian(beyond_noise / scale.ravel()[few] ** 2))), 1)
    whole = np.isfinite(residual)
    rows, twin_rows = (
        each[whole].swapaxes(1, 2).reshape(-1, len(own.terms)) for each in (terms, twins)
    )
    return Judged(
        residual=residual.reshape(shape),
        noise=level,
        integration=share * scale,
        scale=scale,
        sizes=np.linalg.norm(terms, axis=2).T.reshape(-1, *shape),
        products=np.array([rows.T @ rows, twin_rows.T @ twin_rows]),
        scatter=rows.T * twin_rows.sum(axis=1) ** 2 @ rows,
    )


def _nearby(values: Floats, window: int) -> Floats:
    """The mean over neighbouring subdomains that touch no hole."""
    known = np.isfinite(values)
    total, count = (
        uniform_filter(each, window, mode="constant")
        for each in (np.nan_to_num(values), 1.0 * known)
    )
    return np.where(known, np.maximum(total, 0) / count, np.nan)
