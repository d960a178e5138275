"""Some subdomains integrated again on every second point, which measures the error of Q."""

from dataclasses import replace
from math import prod

import numpy as np
from numpy.typing import NDArray

from spider_dask.grid import Integers
from spider_dask.integrals.passes import Pass
from spider_dask.integrals.subdomains import Sample
from spider_dask.integrals.task import Job

# The second integration reads this share of the sampled points, but no more subdomains than the
# square root of those that would cover them; or this many points, if that is more.
_SHARE = 1 / 8
_POINTS = 2**21
_FEWEST_SUBDOMAINS = 3


def half_grid_pass(bulk: Pass, whole: NDArray[np.bool_]) -> tuple[Pass, Integers]:
    """The pass, and the numbers that its subdomains have in `bulk`.

    `whole` marks those of `bulk` that touch no hole.
    """
    sample = bulk.sample
    sampled = int(sample.tile_points.sum())
    chosen = np.arange(len(sample))
    if sampled > _POINTS:
        covering, least = sampled / prod(sample.size), _POINTS / prod(sample.size)
        count = int(max(min(_SHARE * covering, covering**0.5), least, _FEWEST_SUBDOMAINS))
        chosen = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(whole))[:count])
        sources = sample.sources[sample.tile[chosen]]
        sample = Sample(sample.size, sample.corners[chosen], np.arange(len(chosen)), sources)
    return replace(bulk, job=on_half_the_grid(bulk.job), sample=sample), chosen


def on_half_the_grid(job: Job) -> Job:
    factors = tuple(tuple(f for f in axis if not f.alternating) for axis in job.factors)
    return replace(job, factors=factors, half_grid=True, survey_stride=0)
