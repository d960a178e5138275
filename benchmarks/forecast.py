"""The accuracy of `predict` on the suite and on channel cutouts, and its speed beside py-pde's.

python -m benchmarks.forecast suite [--runs FOLDER]
python -m benchmarks.forecast cutouts CHANNEL_FOLDER [--runs FOLDER]
python -m benchmarks.forecast speed
"""

import argparse
import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import resample

import spider_dask as sd
from benchmarks.suite.replay import CASES, data_of
from benchmarks.suite.systems import SYSTEMS

FRAMES = 16

# By system of the suite: its equations as `predict` and as py-pde take them.
PEERS = {
    "burgers": (
        ["dt u + u dx u = 0.07 dx dx u"],
        {"u": "0.07 * laplace(u) - u * d_dx(u)"},
    ),
    "brusselator": (
        ["dt a = 0.2 lap a + 1 - 3.6 a + a^2 b", "dt b = 0.5 lap b + 2.6 a - a^2 b"],
        {
            "a": "0.2 * laplace(a) + 1 - 3.6 * a + a**2 * b",
            "b": "0.5 * laplace(b) + 2.6 * a - a**2 * b",
        },
    ),
}


def worst(prediction):
    return max(max(each) for each in prediction.errors.values())


def by_field(prediction):
    return ", ".join(f"{name} {max(each):.1e}" for name, each in prediction.errors.items())


def suite(runs):
    """`discover` and then `predict`, with no options, on each spectral system."""
    errors = []
    for case in (each for each in SYSTEMS if not each.name.endswith("_by_differences")):
        data = data_of(case)
        prediction = sd.predict(data, sd.discover(data, out=runs / case.name), draws=0)
        is_whole = prediction.summary["outcome"] == "completed"
        errors.append(worst(prediction) if is_whole else np.inf)
        print(f"{case.name:30} {by_field(prediction)}", flush=True)
    print(f"Within 0.1 % for {FRAMES} frames: {sum(e < 1e-3 for e in errors)} of {len(errors)}")


def cutouts(folder, runs):
    """The model that is found, and the same with its viscosity halved or a term missing."""
    for name in ("edge", "center"):
        files = [folder / f"{name}_{each}.h5" for each in ("velocity", "pressure")]
        result = sd.discover(files, out=runs / name, preset="jhtdb-channel")
        found = [each for each in result.relations if not each.derived]
        changes = {"as found": {}, "half the viscosity": {"lap u": 0.5}}
        changes |= {"no viscosity": {"lap u": 0}, "no pressure": {"grad p": 0}}
        for label, factors in changes.items():
            model = [scaled(each, factors) for each in found]
            started = time.process_time()
            prediction = sd.predict(files, model, draws=0, preset="jhtdb-channel")
            seconds = time.process_time() - started
            outcome = prediction.summary["outcome"]
            print(f"{name:7} {label:19} {by_field(prediction)}; {outcome}, {seconds:.0f} CPU s")


def scaled(relation, factors):
    terms = (replace(t, coefficient=t.coefficient * factors.get(t.name, 1)) for t in relation.terms)
    return replace(relation, terms=tuple(each for each in terms if each.coefficient))


def speed():
    """py-pde on the data's grid and on finer ones, and `predict` at no larger an error."""
    for name, (ours, theirs) in PEERS.items():
        data = data_of(CASES[name]).isel(t=slice(FRAMES + 1)).astype(float)
        sd.predict(data, ours)
        for finer in (1, 2) if "y" in data.dims else (1, 2, 4):
            (error, stepping), compiling = by_py_pde(data, theirs, finer)
            print(
                f"{name}: py-pde on {finer} x the points: error {error:.1e} in {stepping:.3f} s, "
                f"after {compiling:.1f} s of compiling",
                flush=True,
            )
        for tolerance in (1e-2, 1e-6):
            runs = [timed(sd.predict, data, ours, tolerance=tolerance) for _ in range(3)]
            error, seconds = worst(runs[0][0]), min(each for _, each in runs)
            print(f"{name}: predict, tolerance {tolerance:g}: error {error:.1e} in {seconds:.3f} s")


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def by_py_pde(data, equations, finer):
    """Its error and CPU seconds by adaptive Runge-Kutta steps, and the seconds of compiling.

    Its differences are of second order, so only a finer grid lowers its error.
    """
    import pde

    axes = data[next(iter(equations))].dims[1:]
    lengths = [data.sizes[axis] * float(data[axis][1] - data[axis][0]) for axis in axes]
    shape = [finer * data.sizes[axis] for axis in axes]
    grid = pde.CartesianGrid([(0, each) for each in lengths], shape, periodic=True)
    starts = np.array([data[name][0] for name in equations])
    for axis, count in enumerate(shape, start=1):
        starts = resample(starts, count, axis=axis)
    start = pde.FieldCollection([pde.ScalarField(grid, each) for each in starts])
    truth = np.array([data[name] for name in equations])
    coarse = (slice(None), *[slice(None, None, finer)] * len(axes))

    def forecast(stepper):
        state, errors = start.copy(), []
        for frame in range(FRAMES):
            stepper(state, float(data.t[frame]), float(data.t[frame + 1]))
            off = (state.data[coarse] - truth[:, frame + 1]).reshape(len(truth), -1)
            errors.append(np.sqrt((off**2).mean(1)) / truth.reshape(len(truth), -1).std(1))
        return np.max(errors)

    solver = pde.solvers.RungeKuttaSolver(
        pde.PDE(equations), backend="numba", adaptive=True, tolerance=1e-4
    )
    stepper, making = timed(solver.make_stepper, start, dt=1e-3)
    runs = [timed(forecast, stepper) for _ in range(3)]
    error, stepping = min(runs[1:], key=lambda run: run[1])
    return (error, stepping), making + runs[0][1] - stepping


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("suite", "cutouts", "speed"))
    parser.add_argument("folder", nargs="?", type=Path, help="holds the channel's cutouts")
    parser.add_argument("--runs", type=Path, help="keeps the runs of discover")
    arguments = parser.parse_args()
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        runs = arguments.runs or Path(scratch)
        if arguments.what == "suite":
            suite(runs)
        elif arguments.what == "cutouts":
            cutouts(arguments.folder, runs)
        else:
            speed()


if __name__ == "__main__":
    main()
