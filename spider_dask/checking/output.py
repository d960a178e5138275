"""The results of a check by subdomain, in a Zarr group that is written a block at a time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore

from spider_dask.checking.block import Judged, Outcome
from spider_dask.checking.lattice import Lattice
from spider_dask.checking.tally import Rule
from spider_dask.data.store.draft import writing_to
from spider_dask.grid import AXES, Floats
from spider_dask.integrals.blockwise import BlockFiles, Index
from spider_dask.terms.claims import Claim

STORE = "check.zarr"
BLOCKS = "blocks"
_KEPT = ("residual", "noise", "integration", "scale")


class Output:
    """A block counts as done once its small file of sums is there, which is written last.

    With a folder, it can travel to the workers.
    """

    def __init__(
        self,
        folder: Path | None,
        claims: Sequence[Claim],
        lattice: Lattice,
        centres: Sequence[Floats],
        rule: Rule,
        names: Sequence[str] = AXES,
    ) -> None:
        """A check that has begun keeps its own blocks, whatever those of `lattice` are.

        `names` are those that users know AXES by.
        """
        self._names = names
        # Workers may have another working folder.
        folder = folder and folder.absolute()
        self._folder, self.lattice, self._rule = folder, lattice, rule
        self.files = BlockFiles(folder / BLOCKS) if folder else None
        self._present = [k for k, side in enumerate(lattice.size) if side > 1]
        ends = np.cumsum([0, *(len(claim.summands) for claim in claims)]).tolist()
        self._terms = [slice(*pair) for pair in pairwise(ends)]
        self._store: Any = LocalStore(folder / STORE) if folder else MemoryStore()
        with writing_to(folder or Path()):
            if not (folder and (folder / BLOCKS).is_dir()):
                self._create(claims, centres)
            self._arrays = dict(zarr.open_group(self._store, use_consolidated=False).arrays())
        sides = dict(zip(self._present, self._arrays["residual"].chunks[1:], strict=True))
        self.lattice = replace(lattice, block=tuple(sides.get(k, 1) for k in range(len(AXES))))

    def _create(self, claims: Sequence[Claim], centres: Sequence[Floats]) -> None:
        owners = [(k, each.name) for k, claim in enumerate(claims) for each in claim.summands]
        coords: dict[str, Any] = {self._names[k]: centres[k] for k in self._present} | {
            "relation": np.arange(len(claims)),
            "text": ("relation", np.array([claim.text for claim in claims], object)),
            "term": np.array([name for _, name in owners], object),
            "of_relation": ("term", [number for number, _ in owners]),
        }
        xr.Dataset(coords=coords).to_zarr(self._store, mode="w", consolidated=False)
        group = zarr.open_group(self._store, use_consolidated=False)
        for name in (*_KEPT, "expected", "relative_residual", "term_size"):
            first, count = (
                ("term", len(owners)) if name == "term_size" else ("relation", len(claims))
            )
            group.create_array(
                name,
                shape=(count, *(self.lattice.shape[k] for k in self._present)),
                chunks=(count, *(self.lattice.block[k] for k in self._present)),
                dtype="f8",
                fill_value=np.nan,
                dimension_names=(first, *(self._names[k] for k in self._present)),
            )
        if self._folder:
            (self._folder / BLOCKS).mkdir()

    def write(self, outcome: Outcome) -> None:
        judged = outcome.relations
        fields = {name: [getattr(each, name) for each in judged] for name in _KEPT} | {
            "expected": [np.hypot(each.noise, each.integration) for each in judged],
            "relative_residual": [self._rule.beyond_noise(each) for each in judged],
            "term_size": [size for each in judged for size in each.sizes],
        }
        absent = tuple(1 + k for k in range(len(AXES)) if k not in self._present)
        with writing_to(self._folder or Path()):
            for name, values in fields.items():
                self._arrays[name][self._region(outcome.block)] = np.squeeze(values, absent)
        if self.files:
            sums: dict[str, Any] = {f"products{k}": each.products for k, each in enumerate(judged)}
            sums |= {f"scatter{k}": each.scatter for k, each in enumerate(judged)}
            self.files.save(outcome.block, sums | {"damage": np.array(outcome.damage, str)})

    def read(self, index: Index) -> Outcome | None:
        """None if the block has to be done, as one that met damage has: that may be repaired."""
        with suppress(OSError, ValueError, KeyError, RuntimeError):
            if (sums := self.files and self.files.load(index)) and not sums["damage"].size:
                return Outcome(index, self._judged(index, sums), [])
        return None

    def _judged(self, index: Index, sums: Any) -> list[Judged]:
        shape = [own.stop - own.start for own in self.lattice.places(index)]
        *fields, sizes = (
            np.reshape(self._arrays[name][self._region(index)], (-1, *shape))
            for name in (*_KEPT, "term_size")
        )
        return [
            Judged._make(
                [*(f[k] for f in fields), sizes[own], sums[f"products{k}"], sums[f"scatter{k}"]]
            )
            for k, own in enumerate(self._terms)
        ]

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        zarr.open_group(self._store, use_consolidated=False).attrs.update(attrs)
        return opened(self._store)

    def _region(self, index: Index) -> tuple[slice, ...]:
        places = self.lattice.places(index)
        return (slice(None), *(places[k] for k in self._present))


def opened(store: Any) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(store, consolidated=False, chunks=None)
    return dataset.set_coords(["text", "of_relation"])
