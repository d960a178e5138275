"""How often `discover` is exact, partial, empty or false on the suite, over noise and seeds.

    python -m benchmarks.trust [--aside] [--hints] [--seeds 10] [--noise 0,0.1] [--blur 1]
        [--only NAME,...]

With --hints each case gets the options that a user would give, and the library does not grow.
Without --aside it runs the two thirds that the method was developed on. The other third is for
reporting only: change nothing in the method for the sake of one of its cases.
"""

import argparse
import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import spider_dask as sd
from benchmarks.suite.case import Case
from benchmarks.suite.score import Score, score
from benchmarks.suite.systems import SYSTEMS
from benchmarks.suite.traps import TRAPS


def with_noise(clean: xr.Dataset, level: float, seed: int, blur: float = 0.0) -> xr.Dataset:
    """Gaussian, `level` times each variable's standard deviation; smoothed over `blur` cells."""
    random = np.random.default_rng(seed)

    def noisy(field: xr.DataArray) -> xr.DataArray:
        noise = random.normal(size=field.shape)
        if blur:
            noise = gaussian_filter(noise, [blur * (a != "t") for a in field.dims], mode="wrap")
            noise /= noise.std()
        return field + level * float(field.std()) * noise

    return clean.map(noisy)


def run(
    case: Case, data: xr.Dataset, level: float, seed: int, hints: bool = True, blur: float = 0.0
) -> Score:
    """The seed sets both the noise and the sample of subdomains."""
    options = case.options | {"grow": False} if hints else {}
    result = sd.discover(with_noise(data, level, seed, blur), seed=seed, **options)
    return score(result, case.laws, case.also, case.setup(data))


def tally(scores: Sequence[Score]) -> str:
    outcomes = Counter(each.outcome for each in scores)
    covered = [flag for each in scores for flag in each.covered]
    return (
        ", ".join(f"{outcomes[name]} {name}" for name in ("exact", "partial", "nothing", "false"))
        + f"; laws {sum(s.found for s in scores)} of {sum(s.wanted for s in scores)}"
        + f"; runs with an untrue approximation {sum(bool(s.hedged) for s in scores)}"
        + f"; intervals that cover {sum(covered)} of {len(covered)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aside", action="store_true")
    parser.add_argument("--hints", action="store_true")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--noise", default="0,0.1")
    parser.add_argument("--blur", type=float, default=0.0, help="1 for noise like that of PIV")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    totals: dict[str, list[Score]] = {}
    with sd.connect(sd.ClusterOptions(workers=1)):
        for kind, case in [*(("Systems", c) for c in SYSTEMS), *(("Traps", c) for c in TRAPS)]:
            named = any(word in case.name for word in arguments.only.split(","))
            if case.set_aside != arguments.aside or not named:
                continue
            data = case.make()
            for level in map(float, arguments.noise.split(",")):
                scores = [
                    run(case, data, level, k, arguments.hints, arguments.blur)
                    for k in range(arguments.seeds)
                ]
                totals.setdefault(f"{kind}, {level:.0%} noise", []).extend(scores)
                print(f"{case.name}, {level:.0%}: {tally(scores)}", flush=True)
                for text in [text for each in scores for text in each.false][:2]:
                    print(f"    false: {text}")
    for label, scores in totals.items():
        print(f"{label}: {tally(scores)}")


if __name__ == "__main__":
    main()
