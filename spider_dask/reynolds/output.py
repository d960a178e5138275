"""The result of an average, in a Zarr group that is written a patch at a time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore

from spider_dask.data.attributes import units_attribute
from spider_dask.data.source import Layout
from spider_dask.data.store.draft import writing_to
from spider_dask.grid import AXES
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.reynolds.budgets import SAMPLE
from spider_dask.reynolds.quantities import Quantity
from spider_dask.reynolds.task import Finished

STORE = "average.zarr"
COVERAGE, BUDGET_COVERAGE = "coverage", "budget_coverage"


def error_name(name: str) -> str:
    return f"{name}_error"


class Output:
    def __init__(
        self,
        folder: Path | None,
        layout: Layout,
        kept: Sequence[str],
        quantities: Sequence[Quantity],
    ) -> None:
        self._folder, self._layout, self._quantities = folder or Path(), layout, quantities
        self._kept = [AXES.index(axis) for axis in kept]
        self._store: Any = LocalStore(folder / STORE) if folder else MemoryStore()
        self._arrays: dict[str, Any] = {}
        in_budgets = np.array([each.sample == SAMPLE for each in quantities])
        coverages = {COVERAGE: ~in_budgets, BUDGET_COVERAGE: in_budgets}
        self._coverages = {name: rows for name, rows in coverages.items() if rows.any()}

    def create(self, patch: Bounds) -> None:
        """Start afresh, with chunks of the size of that patch."""
        layout, axes = self._layout, [AXES[k] for k in self._kept]
        names = list(map(layout.geometry.name, axes))
        coords = {
            name: (name, layout.coords[axis], units_attribute(layout, axis))
            for name, axis in zip(names, axes, strict=True)
        }
        with writing_to(self._folder):
            xr.Dataset(coords=coords).to_zarr(self._store, mode="w", consolidated=False)
            group = zarr.open_group(self._store, use_consolidated=False)
            for name, attributes in self._attributes().items():
                self._arrays[name] = group.create_array(
                    name,
                    shape=[len(layout.coords[axis]) for axis in axes],
                    chunks=tuple(extents(patch)[k] for k in self._kept),
                    dtype="f8",
                    fill_value=np.nan,
                    dimension_names=names,
                    attributes=attributes,
                )

    def reopen(self) -> bool:
        """Return whether an earlier run left every array."""
        if (self._folder / STORE / "zarr.json").exists():
            self._arrays = dict(zarr.open_group(self._store, use_consolidated=False).arrays())
        return self._attributes().keys() <= self._arrays.keys()

    def _attributes(self) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for each in self._quantities:
            unit = {"units": each.unit} if each.unit else {}
            title = each.title + f" in the budget of {each.owner}" * (each.sample == SAMPLE)
            found[each.name] = {"long_name": title, **unit}
            found[error_name(each.name)] = {"long_name": f"sampling error of {each.name}", **unit}
        return found | {name: {"long_name": "share of the points used"} for name in self._coverages}

    def write(self, place: Bounds, patch: Finished) -> None:
        fields = {name: patch.coverage[rows].min(axis=0) for name, rows in self._coverages.items()}
        for each, value, error in zip(self._quantities, patch.values, patch.errors, strict=True):
            fields |= {each.name: value, error_name(each.name): error}
        region = tuple(slice(*place[k]) for k in self._kept)
        shape = [extents(place)[k] for k in self._kept]
        with writing_to(self._folder):
            for name, values in fields.items():
                self._arrays[name][region] = values.reshape(shape)

    def dataset(self) -> xr.Dataset:
        """Return it in the order of the quantities, read on demand."""
        found: xr.Dataset = xr.open_zarr(self._store, consolidated=False, chunks=None)
        return found[list(self._attributes())]

    def describe(self, attrs: dict[str, Any]) -> None:
        with writing_to(self._folder):
            zarr.open_group(self._store, use_consolidated=False).attrs.update(attrs)
