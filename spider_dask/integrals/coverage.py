"""Makes up for the subdomains that holes drop."""

from dataclasses import replace
from functools import partial
from math import ceil

from spider_dask.integrals.bounds import alignment_of
from spider_dask.integrals.passes import Pass
from spider_dask.integrals.setup import Setup
from spider_dask.integrals.subdomains import dense_count, lattice_sample, random_sample
from spider_dask.noise.detect import DetectedNoise

# A further pass is worth its cost only if it has this many times the subdomains.
_WORTHWHILE = 1.25
_MOST_TIMES, _MOST_SUBDOMAINS = 16, 10_000
# In sides of a subdomain. Closer ones repeat each other.
_CLOSEST = 0.2


def denser_pass(setup: Setup, bulk: Pass, share_left: float, noise: DetectedNoise) -> Pass | None:
    """The pass with so many subdomains that as many are left as it had; None if that gains little.

    It is a new sample, since subdomains that were added would overlap those of other tiles.
    """
    settings, count, size = setup.settings, len(bulk.sample), bulk.sample.size
    # Under noise the sample is already as dense as is useful or affordable.
    is_dense = settings.subdomains is None and noise.kind in ("white", "correlated")
    if is_dense or settings.method == "paper" or setup.is_format_1 or not share_left:
        return None
    most = min(
        _MOST_TIMES * count, _MOST_SUBDOMAINS, dense_count(setup.sampled(size), size, _CLOSEST)
    )
    wanted = min(ceil(count / share_left), most)
    if wanted < _WORTHWHILE * count:
        return None
    on_lattice = partial(lattice_sample, alignment=alignment_of(setup.layout))
    draw = random_sample if settings.sampling == "random" else on_lattice
    return replace(bulk, sample=draw(setup.sampled(size), size, wanted, settings.seed))
