"""What each constant of `regression/limits.py` is there for: the suite without it, in turn.

    python -m benchmarks.knockout [--seeds 1] [--noise 0,0.1] [--only NAME,...]

It prints the cases whose outcome changes. The third of the suite that is set aside is not run.
"""

import argparse
import logging
from unittest.mock import patch

import spider_dask as sd
from benchmarks.suite.case import Case
from benchmarks.suite.score import score
from benchmarks.suite.systems import SYSTEMS
from benchmarks.suite.traps import TRAPS
from benchmarks.trust import with_noise
from spider_dask.integrals.setup import Setup
from spider_dask.qmatrix import QMatrix
from spider_dask.regression import limits
from spider_dask.regression.estimate import threshold
from spider_dask.results.presentation import as_model
from spider_dask.selection.select import select_laws

# The value at which each constant stops nothing, or as near to it as the search can go.
SWITCHED_OFF = {
    "FALSE_ALARM": 1.0,
    "NEGLIGIBLE": 1e-12,
    "MOST_UNEXPLAINED": 1.0,
    "MOST_HIDDEN": 1e3,
    "MOST_DRIFT": 1e3,
    "MARGIN": 1.0,
    "PRICE": 1e-6,
    "SOLVER_ERROR": 1e-12,
}


def outcome(case: Case, setup: Setup, q: QMatrix) -> str:
    threshold.cache_clear()
    model = as_model(q, select_laws(q, "auto", gamma=1.25), [case.name])
    scored = score(sd.Result(model, {}, q), case.laws, case.also, setup)
    return scored.outcome + (" with an untrue approximation" if scored.hedged else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--noise", default="0,0.1")
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    changed = dict.fromkeys(SWITCHED_OFF, 0)
    with sd.connect(sd.ClusterOptions(workers=1)):
        for case in (*SYSTEMS, *TRAPS):
            if case.set_aside or not any(word in case.name for word in arguments.only.split(",")):
                continue
            data = case.make()
            setup, options = case.setup(data), case.options | {"grow": False}
            for level in map(float, arguments.noise.split(",")):
                for seed in range(arguments.seeds):
                    result = sd.discover(with_noise(data, level, seed), seed=seed, **options)
                    usual = outcome(case, setup, result._q)
                    for name, value in SWITCHED_OFF.items():
                        with patch.object(limits, name, value):
                            without = outcome(case, setup, result._q)
                        if without != usual:
                            changed[name] += 1
                            print(f"{name}: {case.name}, {level:.0%}: {usual} becomes {without}")
    print("Runs that change:", changed)


if __name__ == "__main__":
    main()
