"""How often the 95 % intervals of `fit` cover the truth, and how often the true model holds.

    python -m benchmarks.coverage [--draws 100] [--noise 0.1] [--only NAME,...]

Each draw adds fresh Gaussian noise to the same small solution.
"""

import argparse
import logging
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import expm

import spider_dask as sd
from benchmarks.suite import replay


class Case(NamedTuple):
    make: Callable[[], xr.Dataset]
    relations: str
    # The true value of each parameter, and of some functions of them.
    truth: dict[str, float]


def linear_system(names: str, rates: Callable[[int], list[list[complex]]]) -> xr.Dataset:
    """Six Fourier modes of fields for which dt f = rates(k) f, on a line."""
    t, x, random = np.linspace(0, 2, 96), np.linspace(0, 6, 128), np.random.default_rng(0)
    total = 0
    for k in range(1, 7):
        start = np.exp(2j * np.pi * random.random(len(names)))
        modes = expm(np.multiply.outer(t, rates(k))) @ start
        total = total + (modes.T[..., None] * np.exp(1j * k * x)).real
    return xr.Dataset(
        {n: (("t", "x"), f) for n, f in zip(names, total, strict=True)}, {"t": t, "x": x}
    )


def cooling() -> xr.Dataset:
    return 3 + linear_system("T", lambda k: [[-0.1 * k**2 - 0.5]])


def exchange() -> xr.Dataset:
    return linear_system("ab", lambda k: [[-0.05 * k**2 - 0.7, 0.7], [0.7, -0.1 * k**2 - 0.7]])


def sound() -> xr.Dataset:
    return linear_system("uh", lambda k: [[-0.04 * k**2, -1.5j * k], [-1.5j * k, -0.04 * k**2]])


def of_the_suite(name: str, **region: slice) -> xr.Dataset:
    return replay.CASES[name].make().isel(region)


CASES = {
    "cooling": Case(
        cooling,
        "dt T = kappa lap T - rate (T - T0)",
        {"kappa": 0.1, "rate": 0.5, "T0": 3.0, "kappa/rate": 0.2},
    ),
    "burgers": Case(
        partial(of_the_suite, "burgers"), "dt u + u dx u = 1/Re dx dx u", {"Re": 1 / 0.07}
    ),
    "exchange": Case(
        exchange,
        "dt a = D lap a - k (a - b); dt b = 2 D lap b + k (a - b)",
        {"D": 0.05, "k": 0.7, "k/D": 14.0},
    ),
    "sound": Case(
        sound, "dt u + c dx h = nu lap u; dt h + c dx u = nu lap h", {"c": 1.5, "nu": 0.04}
    ),
    "schroedinger": Case(
        partial(of_the_suite, "nonlinear_schroedinger"),
        "dt a + D lap b + g (a^2 b + b^3) = 0; dt b - D lap a - g (a^3 + a b^2) = 0",
        {"D": 0.6, "g": 0.9},
    ),
    "flow": Case(
        partial(of_the_suite, "navier_stokes", t=slice(40), y=slice(48), x=slice(48)),
        "dt u + s ((u.grad)u + grad p) = nu lap u",
        {"s": 1.0, "nu": 0.02},
    ),
}


def deviations(case: Case, draws: int, noise: float) -> tuple[np.ndarray, Counter[str]]:
    """(draw, quantity): the errors over their error bars; and a count of the statuses."""
    clean, found, statuses = case.make(), [], Counter()
    for seed in range(draws):
        result = sd.fit(replay.with_noise(clean, noise, seed), case.relations)
        fitted = {name: result.quantity(name) for name in case.truth}
        found.append([(q.value - case.truth[n]) / q.uncertainty for n, q in fitted.items()])
        statuses.update(str(each.status) for each in result.relations)
    return np.array(found), statuses


def measured(case: Case, draws: int, noise: float) -> str:
    errors, statuses = deviations(case, draws, noise)
    covered = (
        f"{name} {np.mean(abs(z) < 1.96):.0%} (mean {z.mean():+.2f}, spread {z.std():.2f})"
        for name, z in zip(case.truth, errors.T, strict=True)
    )
    return f"{', '.join(covered)}; {dict(statuses)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--noise", type=float, default=0.1)
    parser.add_argument("--only", default=",".join(CASES))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.only.split(","):
        started = time.process_time()
        line = measured(CASES[name], arguments.draws, arguments.noise)
        print(f"{name}: {line}; {time.process_time() - started:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main()
