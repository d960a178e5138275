"""The noise test of Messenger and Bortz (J. Comput. Phys. 443, 110525), with no left side given.

    python benchmarks/published_noise.py FOLDER [--seeds 20] [--noise 1.0]

FOLDER holds burgers.mat, KdV.mat, KS.mat and NLS.mat, as EnsembleSINDy ships them.
"""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import loadmat

import spider_dask as sd

Equation = dict[str, float]
LAWS: dict[str, list[Equation]] = {
    "burgers": [{"dt u": 1, "u dx u": 1}],
    "KdV": [{"dt u": 1, "u dx u": 1, "dx dx dx u": 1}],
    "KS": [{"dt u": 1, "u dx u": 1, "dx dx u": 1, "dx dx dx dx u": 1}],
    "NLS": [
        {"dt u": 1, "dx dx v": -0.5, "u^2 v": -1, "v^3": -1},
        {"dt v": 1, "dx dx u": 0.5, "u v^2": 1, "u^3": 1},
    ],
}


def noisy(path: Path, level: float, seed: int) -> xr.Dataset:
    """Gaussian, `level` times each field's root mean square."""
    saved, random = loadmat(path), np.random.default_rng(seed)
    x, t = (each.ravel().astype(float) for each in saved["xs"].ravel())
    fields = zip("uv", saved["U_exact"].ravel(), strict=False)
    clean = xr.Dataset(
        {name: (("x", "t"), np.real(each)) for name, each in fields}, {"x": x, "t": t}
    )
    return clean.map(
        lambda a: a + level * float(np.sqrt((a**2).mean())) * random.normal(size=a.shape)
    )


def true_positive_ratio(found: Sequence[Equation], laws: Sequence[Equation]) -> float:
    """TP / (TP + FN + FP) over the terms beside each relation's first."""
    ours, true = (
        {(leader, term) for leader, *terms in each for term in terms or [leader]}
        for each in (found, laws)
    )
    return len(ours & true) / len(ours | true)


def largest_error(found: Sequence[Equation], laws: Sequence[Equation]) -> float:
    """Of the true coefficients; a term that is missed is off by 100 %."""
    by_leader = {next(iter(each)): each for each in found}
    return max(
        abs(by_leader.get(next(iter(law)), {}).get(term, 0) / value - 1)
        for law in laws
        for term, value in law.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--noise", type=float, default=1.0)
    parser.add_argument("--grow", action="store_true", help="let the library widen, which is slow")
    arguments = parser.parse_args()
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    with sd.connect(sd.ClusterOptions(workers=1)):
        for name, laws in LAWS.items():
            path = arguments.folder / f"{name}.mat"
            results = (
                sd.discover(noisy(path, arguments.noise, seed), seed=seed, grow=arguments.grow)
                for seed in range(arguments.seeds)
            )
            runs = [[r.coefficients for r in each.relations if not r.derived] for each in results]
            ratios = [true_positive_ratio(found, laws) for found in runs]
            error = np.median([largest_error(found, laws) for found in runs])
            print(
                f"{name}: mean ratio {np.mean(ratios):.3f}, exact in {ratios.count(1)}, "
                f"median of the largest error {error:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
