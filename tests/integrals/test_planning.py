"""The structure of samples and plans, without the clock."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spider_dask import SpiderError, ingest
from spider_dask.api.discovery import setup_of
from spider_dask.integrals.bounds import as_box
from spider_dask.integrals.execute import delayed_tasks
from spider_dask.integrals.outlook import plain_outlook
from spider_dask.integrals.passes import design_passes
from spider_dask.integrals.plan import plan_tasks
from spider_dask.integrals.subdomains import lattice_sample, random_sample
from spider_dask.integrals.task import integrate_pieces
from spider_dask.noise.detect import DetectedNoise
from tests.data.flow import make_flow

BUDGET = 500_000_000


@pytest.fixture(scope="module")
def setup(client, tmp_path_factory):
    store = ingest(make_flow(shape=(40, 40, 64, 64)), tmp_path_factory.mktemp("plan") / "a.zarr")
    return setup_of(store, None, {"size": 32})


def bulk(setup, shape=None, chunks=(8, 32, 32, 32), **changes):
    """The pass of `study`, as if its store had another shape."""
    accesses = plain_outlook(setup).accesses
    setup = replace(setup, settings=replace(setup.settings, **changes))
    if shape:
        accesses = [replace(accesses[0], shape=shape, chunks=chunks)]
        setup = replace(setup, regions=(tuple((0, n) for n in shape),))
    return design_passes(setup, accesses, DetectedNoise())[0]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    spans=st.lists(
        st.tuples(st.integers(0, 70), st.integers(12, 40), st.integers(0, 150)),
        min_size=1,
        max_size=4,
    ),
    count=st.integers(1, 400),
    sources=st.integers(1, 2),
    sampler=st.sampled_from([lattice_sample, random_sample]),
)
def test_samples_are_distinct_and_inside_the_region(spans, count, sources, sampler):
    region = tuple((start, start + size + spare) for start, size, spare in spans)
    size = tuple(size for _, size, _ in spans)
    sample = sampler([region] * sources, size, count, 3)
    low, high = np.array(region).T
    assert (sample.corners >= low).all() and (sample.corners + size <= high).all()
    placed = np.column_stack([sample.corners, sample.sources[sample.tile]])
    assert len(np.unique(placed, axis=0)) == len(sample) <= count
    if sampler is lattice_sample and np.prod([1 + spare // 4 for *_, spare in spans]) >= count:
        assert len(sample) == count


def test_the_seed_moves_the_sample():
    first, again, other = (lattice_sample([((0, 64),) * 4], (32,) * 4, 256, s) for s in (0, 0, 1))
    assert (first.corners == again.corners).all() and (first.corners != other.corners).any()


@pytest.mark.parametrize("size", [16, 24, 32, 64])
@pytest.mark.parametrize(
    "shape", [(64,) * 4, (65,) * 4, (200, 100, 300, 128), (4000, 1536, 512, 2048)]
)
def test_little_more_is_decoded_than_is_sampled(setup, shape, size):
    each = bulk(setup, shape, size=size, legendre=0)
    budget = BUDGET * max(size // 32, 1) ** 3
    plan = plan_tasks(each.job, each.sample, budget)
    assert plan.decoded_bytes <= 1.5 * plan.sampled_bytes and plan.peak_bytes <= budget


def test_more_data_means_larger_tasks_in_about_the_same_memory(setup):
    shape = (4000, 1536, 512, 2048)
    passes = [bulk(setup, shape, subdomains=count) for count in (3200, 32000, 160_000)]
    small, large, vast = (plan_tasks(each.job, each.sample, BUDGET) for each in passes)
    assert len(small.tasks) == len(large.tasks) < len(vast.tasks)
    assert 4e9 < vast.sampled_bytes / len(vast.tasks) < 2e10
    assert vast.peak_bytes < 1.05 * small.peak_bytes
    task = next(delayed_tasks(None, large, [0], setup.sources, "integrate"))
    assert len(pickle.dumps(dict(task.dask))) < 150 * len(large.tasks[0].pieces) + 1000


@pytest.mark.parametrize(
    ("shape", "subdomains", "least"),
    [((64,) * 4, 256, 4), ((64, 128, 64, 192), 3000, 24), ((128,) * 4, 256, 64)],
)
def test_a_modest_run_has_tasks_for_many_workers(setup, shape, subdomains, least):
    each = bulk(setup, shape, size=32, subdomains=subdomains)
    assert len(plan_tasks(each.job, each.sample, BUDGET).tasks) >= least


def test_a_plan_that_cannot_fit_is_refused_with_both_numbers(setup):
    each = bulk(setup, (4000, 1536, 512, 2048), chunks=(1, 1536, 512, 2048))
    with pytest.raises(SpiderError, match=r"needs 48\.\d+ GiB .* 476\.84 MiB .*ingest"):
        plan_tasks(each.job, each.sample, BUDGET)


@pytest.mark.parametrize(
    ("budget", "sampling"), [(BUDGET, "lattice"), (BUDGET, "random"), (30_000_000, "lattice")]
)
def test_tasks_read_and_allocate_what_the_plan_says(setup, budget, sampling):
    each, (source,) = bulk(setup, sampling=sampling), setup.sources
    plan, chunks = plan_tasks(each.job, each.sample, budget), []

    class Counting:
        def read(self, box):
            cells = zip(box, source.chunks, source.layout.shape, strict=True)
            chunks.append(
                np.prod([min(-(-s.stop // c) * c, n) - s.start // c * c for s, c, n in cells])
            )
            return source.reader(box).read(box)

    piece = plan.tasks[0].pieces[0]
    integrate_pieces(each.job, 0, [(source.reader(as_box(piece.read, source.layout.axes)), piece)])
    tracemalloc.start()
    for task in plan.tasks:
        integrate_pieces(each.job, 0, [(Counting(), piece) for piece in task.pieces])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 16 * sum(chunks) == plan.decoded_bytes
    assert plan.peak_bytes / 3 < peak <= plan.peak_bytes <= budget
