"""How well the equations survive noise, over many seeds, for both methods.

    python benchmarks/noise.py DATA [--seeds 10] [--only edge] [--method auto]

DATA holds channel/{edge,center}_{velocity,pressure}.h5 and the four files in pde/.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import spider_dask as sd
from spider_dask.data.open import open_sources
from spider_dask.simulation import VISCOSITY

Truth = dict[str, dict[str, float]]


def fluid(nu: float) -> Truth:
    energy = {"u.dt u": 1, "div(u^2 u)": 0.5, "u.grad p": 1, "lap(u^2)": -nu / 2}
    return {
        "continuity": {"div u": 1},
        "momentum": {"dt u": 1, "(u.grad)u": 1, "grad p": 1, "lap u": -nu},
        "pressure": {"lap p": 1, "div((u.grad)u)": 1},
        "energy": energy | {"grad u:grad u": nu},
        "no penetration": {"u_n": 1},
        "no slip": {"tang(u)": 1},
    }


PDES = {
    "burgers": {"dt u": 1, "u dx u": 1, "dx dx u": -0.1},
    "kdv": {"dt u": 1, "u dx u": 6, "dx dx dx u": 1},
    "kuramoto_sivishinky": {"dt u": 1, "u dx u": 1, "dx dx u": 1, "dx dx dx dx u": 1},
    "allen_cahn": {"dt u": 1, "u": -5, "u^3": 5, "dx dx u": -1e-4},
}
LEVELS = {"edge": (0.25, 1.0, 3.0), "center": (0.25, 0.5, 3.0), "simulated": (0.25, 1.0)}


def cases(data: Path, scratch: Path) -> Iterator[tuple[str, Path, float, str, Truth]]:
    for name, levels in LEVELS.items():
        store, nu = scratch / f"{name}.zarr", 0.05 / 180
        if name == "simulated":
            sd.simulate(store)
            nu = VISCOSITY
        else:
            files = sorted((data / "channel").glob(f"{name}_*.h5"))
            sd.ingest(files, store, data_options=sd.DataOptions(preset="jhtdb-channel"))
        yield from ((name, store, level, "uniform", fluid(nu)) for level in levels)
        yield name, store, levels[1], "Gaussian", fluid(nu)
    for name, truth in PDES.items():
        for kind in ("uniform", "Gaussian"):
            yield name, data / "pde" / f"{name}.mat", 0.2, kind, {"equation": truth}


def with_gaussian_noise(path: Path, level: float, seed: int) -> xr.Dataset:
    """Of the same variance as the paper's uniform noise, and in the data before it is read."""
    if path.suffix == ".zarr":
        clean = xr.open_zarr(path).load()
    else:
        (source,) = open_sources(path)
        whole = tuple(slice(0, n) for n in source.layout.shape)
        values = source.reader(whole).read(whole)[0]
        clean = xr.Dataset({"u": (source.layout.axes, values)}, dict(source.layout.coords))
    rng = np.random.default_rng(seed)
    for array in clean.values():
        array += level * float(array.std()) / np.sqrt(3) * rng.standard_normal(array.shape)
    return clean


def is_true_or_dominant(relation: sd.Relation, truth: Truth) -> bool:
    """Its terms are those of a true relation, or some of them with about the true coefficients."""
    found = relation.coefficients
    for true in truth.values():
        if found.keys() <= true.keys() and (len(found) > 1 or len(true) == 1):
            ratios = [value / true[name] for name, value in found.items()]
            return all(0.5 < ratio / ratios[0] < 2 for ratio in ratios)
    return False


def report(label: str, results: list[sd.Result], truth: Truth) -> tuple[int, int]:
    """Prints one case, and returns how many 95 % intervals cover the truth, and of how many."""
    relations = [relation for result in results for relation in result.relations]
    false = [each.text for each in relations if not is_true_or_dominant(each, truth)]
    sample = json.loads(results[0].to_json())["sample"]
    print(f"{label}: {sample['subdomains']} of {sample['size']}; {len(false)} false {false[:2]}")
    covered = total = 0
    for name, true in truth.items():
        parts = [each for each in relations if each.coefficients.keys() <= true.keys()]
        whole = [each for each in parts if len(each.terms) == len(true)]
        errors = np.array([[abs(r.coefficients[n] / true[n] - 1) for n in true] for r in whole])
        line = f"    {name}: whole in {len(whole)}, in part {len(parts) - len(whole)}"
        if len(true) > 1 and whole:
            columns = zip(true, np.median(errors, axis=0), errors.max(axis=0), strict=True)
            line += "; median/worst % " + ", ".join(
                f"{term} {100 * middle:.2g}/{100 * worst:.2g}"
                for term, middle, worst in columns
                if worst
            )
        if parts:
            holding = [each for each in parts if each.status == "holds"]
            lacking = sum(each not in whole for each in holding)
            line += f"; said to hold {len(holding)}, {lacking} of them in part"
            print(line, flush=True)
        for term in (term for each in parts for term in each.terms[1:]):
            total += 1
            covered += abs(term.coefficient - true[term.name]) <= 1.96 * term.uncertainty
    print(f"    intervals that cover: {covered} of {total}")
    return covered, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="cases whose label holds one of these, by comma")
    parser.add_argument("--method", choices=("auto", "paper"), action="append")
    parser.add_argument("--size", type=int)
    arguments = parser.parse_args()
    coverage = {method: np.zeros(2, int) for method in arguments.method or ("auto", "paper")}
    with tempfile.TemporaryDirectory() as scratch, sd.connect():
        for name, path, level, kind, truth in cases(arguments.data, Path(scratch)):
            label = f"{name} {level:.0%} {kind}"
            for method in coverage if any(w in label for w in arguments.only.split(",")) else ():
                settings = {
                    "library": "auto" if name in PDES else "paper",
                    "size": arguments.size,
                    "grow": False,
                }
                results = [
                    sd.discover(path, noise=level, seed=seed, method=method, **settings)
                    if kind == "uniform"
                    else sd.discover(
                        with_gaussian_noise(path, level, seed), seed=seed, method=method, **settings
                    )
                    for seed in range(arguments.seeds)
                ]
                coverage[method] += report(f"{label}, {method}", results, truth)
    for method, (covered, total) in coverage.items():
        print(
            f"{method}: 95 % intervals cover {covered} of {total} ({covered / max(total, 1):.0%})"
        )


if __name__ == "__main__":
    main()
