from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from spider_dask import SpiderError, discover
from tests.results.support import holding


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_ring_is_on_the_relation(channel, ax):
    momentum = holding(channel, "dt u")
    assert channel.plot_pareto(momentum, ax=ax, label="mine", marker="s") is ax
    curve, ring = ax.lines
    assert (curve.get_label(), curve.get_marker()) == ("mine", "s")
    np.testing.assert_allclose(ring.get_xydata(), [[4, momentum.residual]], rtol=1e-2)


def test_zero_residuals_are_in_view_and_labelled(channel, ax):
    wall = holding(channel, "u_n")
    exact = replace(wall, pareto=tuple(replace(point, residual=0.0) for point in wall.pareto))
    low, high = channel.plot_pareto(exact, ax=ax).get_ylim()
    assert all(0 < low < height < high for height in ax.lines[0].get_ydata())
    assert [label.get_text() for label in ax.texts] == ["0"] * len(wall.pareto)


def test_singular_values_are_those_of_q(channel, ax):
    (line,) = channel.plot_singular_values("vector", ax=ax).lines
    expected = np.linalg.svd(channel.Q["vector"], compute_uv=False)
    np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-4)


def test_boxes_span_their_points_of_the_stretched_grid(channel, flow, ax):
    boxes = [patch.get_bbox() for patch in channel.plot_subdomains(ax=ax).patches]
    assert 2 <= len({box.bounds for box in boxes}) == len(boxes) <= 12
    for box in boxes:
        for axis, (low, high) in (("x", box.intervalx), ("y", box.intervaly)):
            assert flow.sel({axis: slice(low - 1e-9, high + 1e-9)}).sizes[axis] == 24


def test_only_a_plot_without_axes_opens_a_figure(channel):
    channel.to_html()
    assert not pyplot.get_fignums()
    figure = channel.plot_singular_values().figure
    assert pyplot.get_fignums() == [figure.number]
    pyplot.close(figure)


def test_what_cannot_be_drawn_is_refused(channel, heat, client):
    with pytest.raises(SpiderError, match="use one of scalar, vector"):
        channel.plot_singular_values("tensor")
    with pytest.raises(SpiderError, match=r"one of result\.relations"):
        channel.plot_pareto("dt u")
    with pytest.raises(SpiderError, match="two axes"):
        discover(heat.isel(t=0, drop=True)).plot_subdomains()
