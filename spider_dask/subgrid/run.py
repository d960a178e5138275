"""A study from start to end: fit on a sample, and then score every point."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from dask.utils import format_bytes

from spider_dask.cluster.runner import Runner, task_memory
from spider_dask.errors import SpiderError
from spider_dask.grid import Floats
from spider_dask.integrals.blockwise import BlockFiles, Index, over_blocks
from spider_dask.integrals.bounds import Bounds
from spider_dask.subgrid.cases import FITTED, HELD_OUT, Case
from spider_dask.subgrid.kernels import SUMS
from spider_dask.subgrid.models import Model, Target
from spider_dask.subgrid.search import best_models, chosen
from spider_dask.subgrid.study import Study
from spider_dask.subgrid.tasks import Summed, Work, picture_block, sum_block

_MOST_DAMAGE_NAMED = 20

# Gives the files of the pass with that name.
Files = Callable[[str], BlockFiles]


@dataclass(frozen=True, eq=False)
class Measured:
    """All is by the name of a subgrid field. Lists go by case."""

    models: Mapping[str, Sequence[Model]]
    # The name of the discovered model to use, if there is one.
    best: Mapping[str, str]
    # By height: the coefficient of the eddy viscosity's term, or NaN if there is no room for it.
    dynamic: Sequence[Mapping[str, Floats]]
    # (half, height, model, one of SUMS). The last model is the truth.
    sums: Sequence[Mapping[str, Floats]]
    # In a box of the first case: the fluxes of the truth and each model, and their volumes.
    picture: Mapping[str, Floats]
    damage: Sequence[str]


def run_study(client: Runner, study: Study, files: Files | None) -> Measured:
    """With `files`, it keeps the sums of each block there, and goes on from them."""
    memory, passes = task_memory(client), _Passes(client, files)
    samples = [
        passes.sample(number, case, study.fitting(case, memory))
        for number, case in enumerate(study.cases)
    ]
    models, best = {}, dict[str, str]()
    for target in study.targets:
        discovered, place = _discovered(target, samples, study.added)
        models[target.name] = [*target.models, *discovered]
        best |= {target.name: discovered[place].name} if discovered else {}
    works = [study.scoring(case, models, memory) for case in study.cases]
    sums = [passes.whole(k, case, works[k]) for k, case in enumerate(study.cases)]
    dynamic = [
        {target.name: _dynamic(sample[target.name][FITTED], case) for target in study.targets}
        for sample, case in zip(samples, study.cases, strict=True)
    ]
    picture = passes.picture(study.cases[0], works[0])
    return Measured(models, best, dynamic, sums, picture, passes.damage)


def outline(study: Study, memory: int) -> str:
    """What a study would do. Of the values, only a few lines have been read, to find periods."""
    lines, models = [], {each.name: each.models for each in study.targets}
    for target in study.targets:
        lines += [f"{each.name}: {target.relation(each.terms)}" for each in target.models]
        lines.append(f"{len(target.library)} terms in which to find models of {target.name}")
    for case in study.cases:
        works = study.fitting(case, memory), study.scoring(case, models, memory)
        peak = max(w.tilings[i[0]].needs(bounds) for w in works for i, bounds in w.blocks.items())
        lines.append(
            f"{case.sources[0].name}: tasks {len(works[0].blocks)} to fit and "
            f"{len(works[1].blocks)} to score, peak memory about {format_bytes(peak)} a task"
        )
    return "\n".join(lines)


class _Passes:
    def __init__(self, client: Runner, files: Files | None) -> None:
        self._client, self._files = client, files
        self.damage: list[str] = []

    def sample(self, number: int, case: Case, work: Work) -> dict[str, Floats]:
        """Added in a fixed order, so that the workers' order changes no coefficient."""
        found = sorted(
            self._blocks(f"sample-{number}", "Fitting", case, work), key=lambda each: each.block
        )
        return _total(iter(found), work)

    def whole(self, number: int, case: Case, work: Work) -> dict[str, Floats]:
        return _total(self._blocks(f"scores-{number}", "Scoring", case, work), work)

    def picture(self, case: Case, work: Work) -> dict[str, Floats]:
        work = replace(work, blocks=dict([case.pictured()]))
        (fields,) = over_blocks(
            self._client,
            case.sources,
            picture_block,
            work,
            _reaches(work, list(work.blocks)),
            label="Picturing",
            total=1,
        )
        return fields

    def _blocks(self, name: str, label: str, case: Case, work: Work) -> Iterator[Summed]:
        """Those that an earlier run kept, and then the others."""
        files, left = self._files(name) if self._files else None, dict.fromkeys(work.blocks)
        for index in files.saved(work.blocks) if files else ():
            saved = files and files.load(index)
            if saved and saved.pop("digest", "") == _digest(work, index):
                del left[index]
                yield Summed(index, saved, [])
        counts = {"total": len(work.blocks), "done": len(work.blocks) - len(left)}
        blocks = _reaches(work, list(left))
        for summed in over_blocks(
            self._client, case.sources, sum_block, work, blocks, label=label, **counts
        ):
            self.damage = sorted({*self.damage, *summed.damage})[:_MOST_DAMAGE_NAMED]
            # Damage may be repaired, so such a block is done again.
            if files and not summed.damage:
                files.save(summed.block, {**summed.sums, "digest": _digest(work, summed.block)})
            yield summed


def _reaches(work: Work, indices: Sequence[Index]) -> Iterator[tuple[Index, Bounds]]:
    return ((index, work.tilings[index[0]].reach(work.blocks[index])) for index in indices)


def _digest(work: Work, index: Index) -> str:
    """Of what a block's sums depend on, beside what the folder records."""
    models = [[list(model) for model in each.models] for each in work.by_height.values()]
    return hashlib.sha256(f"{work.blocks[index]} {models}".encode()).hexdigest()


def _total(blocks: Iterator[Summed], work: Work) -> dict[str, Floats]:
    levels = len(work.tilings[0].program.lines[work.height])
    totals = {
        name: np.zeros((len((FITTED, HELD_OUT)), levels, len(each.models), len(SUMS)))
        for name, each in work.by_height.items()
    }
    for index, sums, _ in blocks:
        heights = slice(*work.blocks[index][work.height])
        for name in work.by_height:
            totals[name][index[1], heights] += sums[name]
        totals |= {name: totals.get(name, 0) + sums[name] for name in work.in_pairs}
    return totals


def _discovered(
    target: Target, samples: Sequence[Mapping[str, Floats]], added: Sequence[str]
) -> tuple[list[Model], int]:
    """The best of each length, and the place of the one to use."""
    products = [each[f"library of {target.name}"] for each in samples]
    if not any(each[0, 0, 0] for each in products):
        return [], 0
    if not np.isfinite(products).all():
        raise SpiderError(
            f"The terms that might explain {target.name} overflow; rescale the data, or leave out "
            "the highest powers."
        )
    found = best_models(products, [text not in added for text in target.library])
    models = [
        Model(
            f"discovered {len(each.coefficients)}",
            "discovered",
            tuple((target.library[number], c) for number, c in each.coefficients.items()),
        )
        for each in found
    ]
    return models, chosen(found) if found else 0


def _dynamic(sums: Floats, case: Case) -> Floats:
    """Lilly's least squares by height, or over all of a periodic box. No viscosity is negative."""
    own = sums[:, 0]
    if case.height in case.periodic:
        own = np.broadcast_to(own.sum(axis=0), own.shape)
    volume, product, square = (own[:, SUMS.index(name)] for name in ("volume", "AB", "BB"))
    levels, known = np.arange(len(own)), volume > 0
    if not known.any():
        return np.full(len(own), np.nan)
    ratios = product / np.where(square > 0, square, np.inf)
    return np.minimum(np.interp(levels, levels[known], ratios[known]), 0)
