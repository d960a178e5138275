"""Runs one case with its data and its integrals cached, so that only selection is done again.

The cache is the folder that SPIDER_SUITE_CACHE names, or ~/.cache/spider-dask-suite. Delete it
after a change to a system, or to the kernel.
"""

import logging
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from benchmarks.suite.case import Case
from benchmarks.suite.curved import CURVED, CURVED_TRAPS
from benchmarks.suite.schemes import SCHEMES
from benchmarks.suite.score import Score, score
from benchmarks.suite.sparse import SPARSE
from benchmarks.suite.systems import SYSTEMS
from benchmarks.suite.textbook import TEXTBOOK
from benchmarks.suite.traps import TRAPS
from spider_dask.api import discovery

GROUPS = {
    "schemes": SCHEMES,
    "textbook": TEXTBOOK,
    "systems": SYSTEMS,
    "traps": TRAPS,
    "sparse": SPARSE,
    "curved": CURVED,
    "curved-traps": CURVED_TRAPS,
}
CASES = {case.name: case for cases in GROUPS.values() for case in cases}


class Run(NamedTuple):
    name: str
    noise: float = 0.0
    # Of both the noise and the sample of subdomains.
    seed: int = 0
    # The cells over which the noise is smoothed in space.
    blur: float = 0.0
    # Whether the case gets the options that a user would give, in place of growth.
    hints: bool = False


class Outcome(NamedTuple):
    run: Run
    score: Score
    seconds: float
    text: str


def cache_folder() -> Path:
    return Path(os.environ.get("SPIDER_SUITE_CACHE", "~/.cache/spider-dask-suite")).expanduser()


def data_of(case: Case) -> xr.Dataset:
    path = cache_folder() / f"{case.name}.nc"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        case.make().to_netcdf(draft := path.with_suffix(f".{os.getpid()}"))
        draft.replace(path)
    return xr.load_dataset(path)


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


def replay(run: Run, cached: bool = True) -> Outcome:
    """The score of `discover` on one case. The integrals are kept as a run's checkpoints."""
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    case = CASES[run.name]
    clean = data_of(case)
    data = with_noise(clean, run.noise, run.seed, run.blur)
    options = (case.options | {"grow": False} if run.hints else {}) | {"seed": run.seed}
    folder = cache_folder() / "-".join(map(str, run[:4]))
    folder.mkdir(exist_ok=True)
    (folder / "trials.json").unlink(missing_ok=True)
    started = time.process_time()
    setup = discovery.setup_of(data, None, options)

    def selected(client, setup, outlook, _):
        return discovery._selected(client, setup, outlook, folder if cached else None)

    result = discovery.carried_out(setup, None, None, selected, discovery._result_from)
    seconds = time.process_time() - started
    scored = score(result, case.laws, case.also, case.setup(clean))
    return Outcome(run, scored, seconds, str(result))
