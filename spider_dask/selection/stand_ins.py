"""Stand-ins for the fields that obey no law: the yardstick for every residual.

Each jet keeps its mean and the spread of its signal, but no longer varies in step with the others.
A sum of terms that is small only because a field is nearly constant is just as small on these.
"""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from spider_dask.grid import Floats
from spider_dask.noise.functions import slopes_at
from spider_dask.qmatrix import QMatrix, Table
from spider_dask.regression.problem import Design
from spider_dask.terms.moving_frame import in_stored_fields
from spider_dask.terms.polynomial import NO_DERIVATIVE, Jet, Polynomial, added, raised

_DRAWS = 2048
# Without a law, a derivative would be at least this share of the field's spread over the
# subdomain's half-width. It lets a steady or uniform field show as a relation. Profiles can dwarf
# all that moves, so with them it is only a little above the rounding of single precision.
LEAST_SLOPE = {False: 1e-4, True: 1e-6}


def evaluate(polynomials: Sequence[Polynomial], jets: Sequence[Jet], values: Floats) -> Floats:
    """(row, polynomial), from `values` (row, jet)."""
    column = dict(zip(jets, np.ascontiguousarray(values.T), strict=True))
    totals = np.zeros((len(polynomials), len(values)))
    for total, polynomial in zip(totals, polynomials, strict=True):
        for monomial, coefficient in polynomial.items():
            total += float(coefficient) * prod(column[jet] for jet in monomial)
    return totals.T


def stand_in_jets(q: QMatrix, bulk: Design, keep_profiles: bool) -> tuple[Floats, Floats]:
    """(draw, jet) twice: drawn at rest, and drawn in the frame that moves with the patterns.

    With `keep_profiles`, they also keep their mean profiles, and the places where they are strong.
    """
    table, jets = q.jet_table, q.jets
    chance = np.ones(len(table.values))
    if table.twin is not None:
        # Regression weights rows by their noise, so these are drawn likewise.
        power = table.twin**2 @ (1 / (np.mean(table.twin**2, axis=0) + 1e-300))
        chance = (np.bincount(bulk.strata) / np.bincount(bulk.strata, power))[bulk.strata]
    chance /= chance.sum()
    drift = _drift(q, chance)
    back = {axis: -speed for axis, speed in drift.items()}
    twin = None if table.twin is None else _in_frame(back, jets, table.twin)
    moving = _drawn(
        Table(_in_frame(back, jets, table.values), twin), q, bulk, chance, keep_profiles
    )
    return _drawn(table, q, bulk, chance, keep_profiles), _in_frame(drift, jets, moving)


def obeying(zeros: Floats, draws: Floats) -> Floats:
    """`draws` (draw, jet), changed as little as makes the sums `zeros` (jet, sum) vanish."""
    if not zeros.size:
        return draws
    spread = np.sqrt(np.mean(draws**2, axis=0))
    scaled = zeros * spread[:, None]
    norms = np.linalg.norm(scaled, axis=0) + 1e-300
    return np.asarray(draws - draws @ (zeros / norms) @ np.linalg.pinv(scaled / norms) * spread)


def with_functions(q: QMatrix, draws: Floats) -> Floats:
    """Each function follows its argument, or it would seem to be no polynomial of it at all."""
    formulas = q.vocabulary.formulas
    if not formulas:
        return draws
    draws = draws.copy()
    column = dict(zip(q.jets, draws.T, strict=True))
    real = dict(zip(q.jets, q.jet_table.values.T, strict=True))
    for jet in (jet for jet in q.jets if jet.component in formulas):
        formula = formulas[jet.component]
        # Within the range of the real means, where the function is known to exist.
        for each in formula.jets:
            column[each][:] = np.clip(column[each], real[each].min(), real[each].max())
        values, slopes = slopes_at(formula, column)
        if any(jet.orders):
            chained = (s * column[Jet(c, added(o, jet.orders))] for (c, o), s in slopes.items())
            values = np.asarray(sum(chained))
        column[jet][:] = np.nan_to_num(values, posinf=0, neginf=0)
    return draws


def _in_frame(velocity: Mapping[str, float], jets: Sequence[Jet], values: Floats) -> Floats:
    return evaluate([in_stored_fields({(jet,): 1}, velocity, {}) for jet in jets], jets, values)


def _drift(q: QMatrix, chance: Floats) -> dict[str, float]:
    """The one velocity c that best gives dt f + c . grad f = 0 for every component f."""
    table, space = q.jet_table, q.vocabulary.space
    form = np.zeros((len(space) + 1, len(space) + 1))
    for component in (n for symbol in q.vocabulary.unknowns for n in symbol.components):
        wanted = [Jet(component, raised(NO_DERIVATIVE, axis)) for axis in ("t", *space)]
        if wanted[0] in q.jets:
            columns = [q.jets.index(jet) for jet in wanted]
            slopes = table.values[:, columns] - chance @ table.values[:, columns]
            noise = 0 * slopes if table.twin is None else table.twin[:, columns]
            own = slopes.T * chance @ slopes
            form += (own - 0.9 * noise.T * chance @ noise) / (own[0, 0] or np.inf)
    speeds = np.linalg.lstsq(form[1:, 1:], -form[1:, 0])[0] if space else np.zeros(0)
    return dict(zip(space, speeds.tolist(), strict=True))


def _drawn(table: Table, q: QMatrix, bulk: Design, chance: Floats, keep_profiles: bool) -> Floats:
    rows, independent = q.rows[None], bulk.overlap.independent
    mean = rows.ones @ table.values / (rows.ones @ rows.ones)
    varying = table.values - np.outer(rows.ones, mean)
    twin = np.zeros_like(varying) if table.twin is None else table.twin
    # Only what noise could not have made counts as signal.
    mean = mean * (mean**2 > 16 * np.mean(twin**2, axis=0) / independent)

    def signal(values: Floats, noise: Floats) -> Floats:
        most = (1 + 4 / np.sqrt(independent)) * (chance @ noise**2)
        return np.asarray(values * np.sqrt(np.clip(1 - most / (chance @ values**2 + 1e-300), 0, 1)))

    rng, shape = np.random.default_rng(0), (_DRAWS, len(mean))
    if keep_profiles:
        profile, twin_profile = bulk.trend_of(varying), bulk.trend_of(twin)
        picks = rng.choice(len(varying), _DRAWS, p=chance)
        draws = signal(varying - profile, twin - twin_profile)[picks] * rng.choice([-1, 1], shape)
        draws += signal(profile, twin_profile)[picks]
    else:
        picks = rng.choice(len(varying), shape, p=chance)
        draws = np.take_along_axis(signal(varying, twin), picks, axis=0)
    half = np.median(rows.lengths, axis=0) / 2
    # Metric factors have negative numbers.
    least = [(c >= 0 and q.spreads[c]) / np.prod(half**orders) for c, orders in q.jets]
    jitter = LEAST_SLOPE[keep_profiles] * np.array(least) * rng.standard_normal(shape)
    return np.asarray(mean + draws + jitter)
