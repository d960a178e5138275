"""A wall half a cell outside the data is no slip length."""

import numpy as np

import spider_dask as sd


def test_conditions_hold_on_the_true_walls_of_pooled_grids(client, caplog):
    runs = []
    for cells in (48, 64):
        x, t = (np.arange(cells) + 0.5) / cells, np.arange(60) * 0.3 / cells
        modes = enumerate((np.arange(5) + 0.5) * np.pi, 1)
        c = sum(np.exp(-0.05 * k * k * t[:, None]) * np.sin(k * x) / m for m, k in modes)
        runs.append({"x": x, "t": t, "c": c})
    with caplog.at_level("INFO"):
        result = sd.discover(runs, walls=["x-min", "x-max"], complexity=3)
    on_walls = {each.wall: list(each.coefficients) for each in result.relations if each.wall}
    assert on_walls == {"x-min": ["c"], "x-max": ["dn c"]}
    assert any("x-max lies at x = 1," in warning for warning in result.warnings)
    assert any(line.startswith("Read dict 1, the first of 2") for line in caplog.messages)
