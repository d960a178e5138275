"""Data as a laboratory would leave it, with no option about terms or noise.

    python -m benchmarks.measured CHANNEL SYSTEMS [--seeds 10] [--only edge]

CHANNEL holds {edge,center}_{velocity,pressure}.h5, and SYSTEMS kolmogorov_{velocity,forced}.nc.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import spider_dask as sd
from benchmarks.trust import with_noise

Damage = Callable[[xr.Dataset, int], xr.Dataset]

WITHOUT_PRESSURE = {"dt u": 1, "(u.grad)u": 1, "lap u": -0.05 / 180}
KOLMOGOROV = {"dt u": 1, "(u.grad)u": 1, "lap u": -0.0187, "u": 0.073}


def multiplied(clean: xr.Dataset, seed: int) -> xr.Dataset:
    random = np.random.default_rng(seed)
    return clean.map(lambda field: field * (1 + 0.1 * random.normal(size=field.shape)))


def with_gaps(data: xr.Dataset, share: float, seed: int) -> xr.Dataset:
    kept = np.random.default_rng([seed, 1]).random(data.u.shape) >= share
    return data.map(lambda field: field.where(kept))


def six_frames(clean: xr.Dataset, seed: int) -> xr.Dataset:
    first = int(np.random.default_rng(seed).integers(clean.sizes["t"] - 5))
    return clean.isel(t=slice(first, first + 6))


def cases(channel: Path, systems: Path) -> Iterator[tuple[str, xr.Dataset, Damage, dict]]:
    whole = WITHOUT_PRESSURE | {"grad p": 1}
    for name in ("edge", "center"):
        with TemporaryDirectory() as folder:
            files = sorted(channel.glob(f"{name}_*.h5"))
            flow = xr.open_zarr(sd.ingest(files, f"{folder}/a.zarr", preset="jhtdb-channel")).load()
            velocity = xr.open_zarr(
                sd.ingest(files[1], f"{folder}/b.zarr", preset="jhtdb-channel")
            ).load()
        yield f"{name}, 20 % correlated", flow, lambda d, k: with_noise(d, 0.2, k, blur=1), whole
        yield f"{name}, 10 % multiplicative", flow, multiplied, whole
        yield f"{name}, 5 % missing", flow, lambda d, k: with_gaps(d, 0.05, k), whole
        yield f"{name}, 6 frames", flow, six_frames, whole
        yield f"{name}, velocity alone", velocity, lambda d, k: d, WITHOUT_PRESSURE
    flow = xr.load_dataset(systems / "kolmogorov_velocity.nc")
    yield "kolmogorov, clean", flow, lambda d, k: d, KOLMOGOROV
    yield (
        "kolmogorov, 5 % correlated and 2 % missing",
        flow,
        lambda d, k: with_gaps(with_noise(d, 0.05, k, blur=1), 0.02, k),
        KOLMOGOROV,
    )


def force_correlation(flow: xr.Dataset, law: sd.Relation, systems: Path) -> float:
    forced = xr.load_dataset(systems / "kolmogorov_forced.nc").isel(t=0)
    found = sd.recover(flow, law).force.transpose("component", *forced.f_x.dims)
    return float(np.corrcoef(np.ravel(found), np.ravel([forced.f_x, forced.f_y]))[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channel", type=Path)
    parser.add_argument("systems", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    logging.getLogger("spider_dask").setLevel(logging.ERROR)
    for label, clean, damage, truth in cases(arguments.channel, arguments.systems):
        if arguments.only not in label:
            continue
        laws = []
        for seed in range(arguments.seeds):
            data = damage(clean, seed).assign_attrs(clean.attrs)
            found = sd.discover(data, seed=seed).relations
            laws += [each for each in found if each.coefficients.keys() == truth.keys()]
        errors = [
            f"{name} {100 * max(abs(law.coefficients[name] / true - 1) for law in laws):.2g} %"
            for name, true in list(truth.items())[1:]
            if laws
        ]
        holding = sum(law.verdict.startswith("holds") for law in laws)
        print(f"{label}: whole in {len(laws)}, holds in {holding}; worst", *errors, flush=True)
        if laws and label == "kolmogorov, clean":
            worst = min(force_correlation(clean, law, arguments.systems) for law in laws)
            print(f"    the recovered force correlates by at least {worst:.4f}")


if __name__ == "__main__":
    main()
