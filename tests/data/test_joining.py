"""Many files: one cutout, several, or a mistake."""

import pytest

from spider_dask.data.open import open_sources
from tests.data.flow import assert_holds, make_flow, only, refused


@pytest.fixture
def flow():
    return make_flow()


def test_a_gap_in_time_is_named_and_not_bridged(flow):
    first, second = open_sources([flow.isel(t=slice(4)), flow.isel(t=slice(5, None))])
    assert_holds(first, flow.isel(t=slice(4)))
    assert_holds(second, flow.isel(t=slice(5, None)))
    assert (
        f"gap in t from {flow.t.values[3]:g} to {flow.t.values[5]:g}" in second.layout.warnings[0]
    )


def test_a_missing_tile_is_named(flow):
    halves = (slice(4), slice(4, None))
    tiles = [flow.isel(t=when, x=where) for when in halves for where in halves]
    refused(tiles[:3], f"gap.* t from {flow.t.values[4]:g} .* x from {flow.x.values[4]:g}")


def test_pressure_that_ends_early_is_named(flow):
    refused([flow[list("uvw")], flow[["p"]].isel(t=slice(6))], "no file holds p for t from")


def test_mismatched_grids_are_named(flow):
    velocity, pressure = flow[list("uvw")], flow[["p"]]
    refused([velocity, pressure.isel(x=slice(None, None, 2))], "do not match.* x = ")
    refused([velocity, pressure.assign_coords(z=flow.z + 0.001)], "do not match.* z = ")
    refused([velocity, pressure.assign_coords(z=flow.z + 1)], "neither share a grid")
    refused([velocity, pressure.isel(z=0, drop=True)], "differ in their axes")


def test_overlaps_that_disagree_are_refused(flow):
    refused([flow.isel(t=slice(5)), make_flow(1).isel(t=slice(4, None))], "different values")


def test_runs_on_one_grid_are_pooled_even_from_the_same_first_frame(flow):
    other = make_flow(1).where(flow.t > flow.t[0], flow)
    for source, run in zip(open_sources([flow, other]), (flow, other), strict=True):
        assert_holds(source, run)


def test_the_same_data_twice_count_once(flow):
    assert_holds(only([flow, flow]), flow)


def test_the_order_of_pieces_does_not_change_the_fingerprint(flow):
    pieces = [flow.isel(t=slice(4)), flow.isel(t=slice(4, None))]
    assert only(pieces).fingerprint() == only(pieces[::-1]).fingerprint()


def test_float32_and_float64_coordinates_join_on_the_precise_ones(flow):
    coarse = flow[["p"]].assign_coords({axis: flow[axis].astype("f4") for axis in flow.coords})
    layout = only([coarse, flow[list("uvw")]]).layout
    assert all((points == flow[axis]).all() for axis, points in layout.coords.items())


def test_a_few_snapshots_are_pooled_and_not_taken_for_an_axis(flow):
    sources = open_sources([flow.isel(t=0), flow.isel(t=8)])
    assert [source.layout.axes for source in sources] == [("z", "y", "x")] * 2
