"""What a worker does with a block: sum it for the fit or for the scores, or picture it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spider_dask.data.source import Reader
from spider_dask.grid import Floats
from spider_dask.integrals.blockwise import Index
from spider_dask.integrals.bounds import Bounds, extents
from spider_dask.subgrid.kernels import SUMS
from spider_dask.subgrid.recipe import Node
from spider_dask.subgrid.stresses import Vector
from spider_dask.subgrid.tiles import Tiling
from spider_dask.subgrid.workspace import Models, Workspace


class Compared(NamedTuple):
    """Models beside the truth. The dot product of a stress with `slope` is its flux."""

    truth: Vector
    slope: Vector
    models: Models

    @property
    def nodes(self) -> list[Node]:
        terms = (node for model in self.models for vector, _ in model for node in vector)
        return [*self.truth, *self.slope, *terms]


@dataclass(frozen=True, eq=False)
class Work:
    """One pass over the sources of a case. An index begins with the number of a source."""

    tilings: Sequence[Tiling]
    blocks: Mapping[Index, Bounds]
    height: int
    # By name: what gets sums by height, and what gets the products of all of its models.
    by_height: Mapping[str, Compared]
    in_pairs: Mapping[str, Compared]


class Summed(NamedTuple):
    block: Index
    sums: dict[str, Floats]
    damage: list[str]


def sum_block(work: Work, index: Index, reader: Reader) -> Summed:
    """Sums by height are (level in the block, model, one of SUMS)."""
    bounds, damage = work.blocks[index], list[str]()
    workspace, tiles = work.tilings[index[0]].computed(reader, bounds, damage)
    comparisons = {name: workspace.comparison(*each) for name, each in work.by_height.items()}
    lowest, levels = bounds[work.height][0], extents(bounds)[work.height]
    sums = {
        name: np.zeros((levels, len(each.models), len(SUMS)))
        for name, each in work.by_height.items()
    } | {name: np.zeros((2, *[1 + len(each.models)] * 2)) for name, each in work.in_pairs.items()}
    for tile in tiles:
        start, stop = tile[work.height]
        for name, comparison in comparisons.items():
            sums[name][start - lowest : stop - lowest] += workspace.sums(comparison, work.height)
        for name, compared in work.in_pairs.items():
            sums[name] += _products(workspace, compared)
    return Summed(index, sums, damage)


def picture_block(work: Work, index: Index, reader: Reader) -> dict[str, Floats]:
    """By name, the fluxes as (truth or model, t, z, y, x); and the `volumes` of the points."""
    bounds = work.blocks[index]
    workspace, tiles = work.tilings[index[0]].computed(reader, bounds, [])
    shape = extents(bounds)
    fields = {name: np.empty((1 + len(e.models), *shape)) for name, e in work.by_height.items()}
    volumes = np.empty(shape)
    for tile in tiles:
        box = [slice(a - low, b - low) for (a, b), (low, _) in zip(tile, bounds, strict=True)]
        volumes[*box] = workspace.volumes
        for name, compared in work.by_height.items():
            fields[name][:, *box] = _stresses_and_fluxes(workspace, compared)[1]
    return fields | {"volumes": volumes}


def _stresses_and_fluxes(workspace: Workspace, compared: Compared) -> tuple[Floats, Floats]:
    """Of the truth and then of each model. Stresses have their components second."""
    stresses = np.zeros((1 + len(compared.models), len(compared.truth), *workspace.volumes.shape))
    for stress, model in zip(stresses, [[(compared.truth, 1.0)], *compared.models], strict=True):
        for vector, coefficient in model:
            values = workspace.values(vector)
            stress += values if coefficient == 1 else coefficient * values
    return stresses, np.einsum("mk...,k...->m...", stresses, workspace.values(compared.slope))


def _products(workspace: Workspace, compared: Compared) -> Floats:
    """Over the points at which every model is defined: ([stress, flux], model, model)."""
    stresses, fluxes = _stresses_and_fluxes(workspace, compared)
    is_hole, roots = ~np.isfinite(fluxes.sum(axis=0)), np.sqrt(workspace.volumes)
    products = []
    for values in (stresses, fluxes):
        if is_hole.any():
            values[..., is_hole] = 0
        rows = np.multiply(values, roots, out=values).reshape(len(values), -1)
        products.append(rows @ rows.T)
    return np.array(products)
