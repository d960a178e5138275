import json

import numpy as np

from spider_dask.api.discovery import setup_of
from spider_dask.integrals.integrate import integrate_q


def measured(client, data, options=None, **settings):
    """Q without the regression."""
    return integrate_q(client, setup_of(data, options, settings), None)


def physical(measurements, library):
    return measurements.tables[library].values * measurements.scales[library]


def assert_same_q(first, second, tolerance=1e-11):
    assert first.tables.keys() == second.tables.keys()
    for name, table in first.tables.items():
        scale = abs(table.values).max(axis=(0, 1)) + 1e-3
        assert (abs(table.values - second.tables[name].values) / scale).max() < tolerance
        np.testing.assert_allclose(first.scales[name], second.scales[name], rtol=tolerance)


def by_leading_term(relations):
    found = {each.terms[0].name: each.coefficients for each in relations}
    assert len(found) == len(relations), "two relations lead with the same term"
    return found


def laws(result):
    """The independent relations of the bulk."""
    return by_leading_term([r for r in result.relations if not r.wall and not r.derived])


def conditions(result):
    """The independent relations of each wall that has some."""
    chosen = [each for each in result.relations if each.wall and not each.derived]
    walls = {each.wall for each in chosen}
    return {wall: by_leading_term([r for r in chosen if r.wall == wall]) for wall in walls}


def derived(result):
    return by_leading_term([each for each in result.relations if each.derived])


def summary(result):
    return json.loads(result.to_json())


def navier_stokes(nu):
    return {"dt u": 1, "(u.grad)u": 1, "grad p": 1, "lap u": -nu}


def energy(nu):
    return {"u.dt u": 1, "div(u^2 u)": 0.5, "u.grad p": 1, "lap(u^2)": -nu / 2, "grad u:grad u": nu}


PRESSURE_POISSON = {"lap p": 1, "div((u.grad)u)": 1}


NO_SLIP = {"u_n": {"u_n": 1}, "tang(u)": {"tang(u)": 1}}
