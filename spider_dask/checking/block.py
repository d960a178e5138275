"""What a worker does for one block: its integrals, and from them each relation's residual."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from spider_dask.checking.lattice import Lattice
from spider_dask.data.source import Reader
from spider_dask.grid import Floats, Integers
from spider_dask.integrals.blockwise import Index
from spider_dask.integrals.execute import add_features
from spider_dask.integrals.half_grid import on_half_the_grid
from spider_dask.integrals.plan import Plan, plan_block
from spider_dask.integrals.task import Job, integrate_pieces

# Subdomains along each axis over which a level of noise is averaged, by the number of axes.
_NOISE_WINDOW = {1: 65, 2: 13, 3: 7, 4: 5}
# The same for the size of the terms, any of which may vanish in one subdomain.
_SIZE_WINDOW = 3
# Terms smaller than this many times their rounding count as having vanished.
_ROUNDINGS = 100
# At worst: the copies of a subdomain's outputs while they are judged, and its other values.
_COPIES_TO_JUDGE, _OTHER_VALUES = 2, 16


class Columns(NamedTuple):
    """Where one relation stands among the outputs of the job."""

    # (summand, index)
    terms: Integers
    # (product, index), for a lone term: the parts that cancel within it.
    products: Integers
    # The least size to judge it by.
    least: float
    # What the rounding of the stored values may leave.
    rounding: float


@dataclass(frozen=True, eq=False)
class Work:
    """All that the tasks of one check share."""

    job: Job
    lattice: Lattice
    relations: Sequence[Columns]
    noise_variances: Floats
    budget: int

    @property
    def subdomain_bytes(self) -> int:
        """What each subdomain of a block takes, from its sums to its verdict."""
        program = self.job.program
        values = program.features + _COPIES_TO_JUDGE * int(program.assembly[()].shape[1])
        return 8 * (len(self.job.variants) * values + _OTHER_VALUES)

    def plans(self, index: Index) -> tuple[Plan, Plan]:
        """For the block, and for the subdomains that are integrated again on half the grid."""
        sample, few = self.lattice.sample(index), self.lattice.sample(index, self.middle(index))
        spare = max(self.budget - len(sample) * self.subdomain_bytes, self.budget // 2)
        return plan_block(self.job, sample, spare), plan_block(self.half_grid_job, few, spare)

    def middle(self, index: Index) -> tuple[slice, ...]:
        """A few subdomains about the middle of a block, which are enough for a typical error."""
        halves = ((own.stop - own.start) // 2 for own in self.lattice.places(index))
        return tuple(slice(max(half - 1, 0), half + 2) for half in halves)

    @cached_property
    def half_grid_job(self) -> Job:
        return on_half_the_grid(self.job)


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
    shape = [own.stop - own.start for own in work.lattice.places(index)]
    few = np.arange(prod(shape)).reshape(shape)[work.middle(index)].ravel()
    plan, half_grid_plan = work.plans(index)
    damage: set[str] = set()
    values, *twin = _integrals(work, work.job, plan, reader, damage)
    (again,) = _integrals(work, work.half_grid_job, half_grid_plan, reader, set())
    noise = twin[0] if twin else None
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Blocks of holes.
        judged = [
            _judged(own, values, noise, again - values[few], few, shape) for own in work.relations
        ]
    return Outcome(index, judged, sorted(damage))


def _integrals(work: Work, job: Job, plan: Plan, reader: Reader, damage: set[str]) -> Floats:
    """(variant, subdomain, output); NaN for those that touch a hole."""
    features = np.zeros((plan.subdomains, len(job.variants), job.program.features))
    for task in plan.tasks:
        outcome = integrate_pieces(job, 0, [(reader, piece) for piece in task.pieces])
        damage.update(outcome.damage)
        add_features(features, task, outcome.features)
    features[~np.isfinite(features).all(axis=(1, 2))] = np.nan
    return np.array([job.program.outputs(f, work.noise_variances) for f in features.swapaxes(0, 1)])


def _judged(
    own: Columns,
    values: Floats,
    twin: Floats | None,
    changes: Floats,
    few: Integers,
    shape: Sequence[int],
) -> Judged:
    # (subdomain, summand, index)
    terms = values[:, own.terms]
    twins = 0 * terms if twin is None else twin[:, own.terms]
    residual, noise, change = (
        _length(np.einsum("nsi->ni", each)) for each in (terms, twins, changes[:, own.terms])
    )
    sizes = _length(terms).T.reshape(-1, *shape)
    parts = _length(values[:, own.products]).T.reshape(-1, *shape) if own.products.size else sizes
    scale = np.sqrt(np.max([_nearby(each**2, _SIZE_WINDOW) for each in parts], axis=0))
    scale = np.maximum(scale, max(own.least, _ROUNDINGS * own.rounding)) + 1e-300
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
        integration=np.hypot(share * scale, own.rounding),
        scale=scale,
        sizes=sizes,
        products=np.array([rows.T @ rows, twin_rows.T @ twin_rows]),
        scatter=rows.T * twin_rows.sum(axis=1) ** 2 @ rows,
    )


def _length(vectors: Floats) -> Floats:
    """Along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def _nearby(values: Floats, window: int) -> Floats:
    """The mean over neighbouring subdomains that touch no hole."""
    known = np.isfinite(values)
    total, count = (
        uniform_filter(each, window, mode="constant")
        for each in (np.nan_to_num(values), 1.0 * known)
    )
    return np.where(known, np.maximum(total, 0) / count, np.nan)
