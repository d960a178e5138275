"""What `closures` returns, the entries of its result.json, and the folder that keeps it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spider_dask.data.store.draft import writing_to
from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.integrals.blockwise import BlockFiles
from spider_dask.integrals.bounds import padded_coords
from spider_dask.results.prediction_folder import PredictionFolder
from spider_dask.results.render.closures import SCORES, Picture, closures_text, tables
from spider_dask.results.run_folder import versions
from spider_dask.results.treatment import treatment_of
from spider_dask.spelling import in_python
from spider_dask.subgrid.cases import HELD_OUT, Case
from spider_dask.subgrid.models import Target
from spider_dask.subgrid.run import Measured
from spider_dask.subgrid.scores import rows_of, table_of
from spider_dask.subgrid.study import Study

if TYPE_CHECKING:
    import pandas as pd

# Of result.json.
FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Closures:
    """Subgrid models and their scores. It prints as text.

    Attributes
    ----------
    table : pandas.DataFrame
        The scores of the models of the stress, by name.
    models, truth
        Those entries of result.json.
    summary : dict
        What result.json holds.
    """

    summary: dict[str, Any]
    _pictures: Sequence[Picture] = ()

    @property
    def models(self) -> list[dict[str, Any]]:
        return list(self.summary["models"])

    @property
    def truth(self) -> dict[str, Any]:
        return dict(self.summary["truth"])

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(self.models).set_index("name")[[*SCORES, "scored_on", "text"]]
        return table.astype(dict.fromkeys(SCORES, float))

    def relations(self, name: str | None = None) -> list[str]:
        """Return a model as relations for `predict`, one for each subgrid field.

        By default it is the best discovered one. A field with no model of that name gets that too.
        """
        known = dict.fromkeys(m["name"] for each in tables(self.summary) for m in each["models"])
        if name is not None and name not in known:
            raise SpiderError(f"There is no closure '{name}'; use {', '.join(map(repr, known))}.")
        texts = []
        for table in tables(self.summary):
            models = {each["name"]: each for each in table["models"]}
            model = models.get(name) or models.get(table["best"])
            if not (model and model["runnable"]):
                able = (each["name"] for each in models.values() if each["runnable"])
                raise SpiderError(
                    f"The closure '{name or 'discovered'}' of {table['field']} cannot be written "
                    f"in terms, so it cannot be run; with --closure, choose one of "
                    f"{', '.join(map(repr, able))}."
                )
            texts.append(model["text"])
        return texts

    def to_json(self) -> str:
        """What result.json holds."""
        return json.dumps(self.summary, indent=1, allow_nan=False)

    def to_html(self) -> str:
        """What report.html holds."""
        from spider_dask.results.render.closures_page import closures_html

        return closures_html(self.summary, self._pictures)

    def __repr__(self) -> str:
        return in_python(closures_text(self.summary))


class ClosuresFolder(PredictionFolder):
    record_name = "closures.json"
    content = "a table of closures"

    def files(self, name: str) -> BlockFiles:
        """Those of the blocks of one pass. They are made on the first call of `save`."""
        return _LateFiles(self.path / "blocks" / name, self)


@dataclass(frozen=True)
class _LateFiles(BlockFiles):
    """Nothing is written before a block is done, so a refused run leaves the folder free."""

    owner: ClosuresFolder

    def save(self, index: tuple[int, ...], arrays: Mapping[str, Any]) -> None:
        if not self.folder.is_dir():
            self.owner.keep_record()
            with writing_to(self.owner.path):
                self.folder.mkdir(parents=True)
        super().save(index, arrays)

    def saved(self, indices: Any) -> list[tuple[int, ...]]:
        return super().saved(indices) if self.folder.is_dir() else []


def load_closures(folder: Path) -> Closures:
    try:
        summary = json.loads((folder / "result.json").read_bytes())
        is_newer = summary["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise SpiderError(
            f"{folder} holds no finished table of closures; repeat its `closures` command."
        ) from None
    if is_newer:
        raise SpiderError(
            f"{folder} has format {summary['format']}, which is newer than this version reads; "
            "upgrade spider-dask."
        )
    return Closures(summary)


def presented(study: Study, measured: Measured, seconds: float) -> Closures:
    stress, *fluxes = (table_of(target, study, measured) for target in study.targets)
    summary = {
        "format": FORMAT,
        **stress,
        "scalars": {t.carried: each for t, each in zip(study.targets[1:], fluxes, strict=True)},
        "stores": [_about(case) for case in study.cases],
        "damage": list(measured.damage),
        "warnings": list(dict.fromkeys(_warnings(study, [stress, *fluxes]))),
        "data": [source.name for source in study.sources],
        **treatment_of(study.cases[0].layout),
        "timings": {"passes": seconds},
        "versions": versions(),
    }
    return Closures(summary, [_picture(each, study.cases[0], measured) for each in study.targets])


def _about(case: Case) -> dict[str, Any]:
    """An entry of `stores`."""
    axis, source = AXES.index(case.split), case.sources[0]
    first = case.half(source, HELD_OUT)[axis][0]
    return {
        "data": [each.name for each in case.sources],
        "filter": asdict(case.filter),
        "Delta": case.filter.symbols["Delta"],
        "periodic": list(case.periodic),
        "height": case.height or None,
        "heights": padded_coords(case.layout)[case.height_axis].tolist(),
        "held_out": {"axis": case.split, "from": float(source.layout.coords[case.split][first])},
    }


def _warnings(study: Study, found: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for source in study.sources:
        # Pooled filters are what the width's symbol is for.
        yield from (each for each in source.layout.warnings if "was not filtered as" not in each)
    if len(kinds := dict.fromkeys(case.filter.kind for case in study.cases)) > 1:
        yield (
            f"The filters are of several kinds ({', '.join(kinds)}), whose closures differ; the "
            "discovered models are a compromise."
        )
    if any("sharp" in kind for kind in kinds):
        yield (
            "The stress of a sharp filter has no Taylor series, so low correlations are to be "
            "expected. The test filter of the similarity and dynamic models is a Gaussian."
        )
    for table in found:
        if not table["best"]:
            yield f"No model of {table['field']} was found; it is zero or undefined in the sample."
        if unscored := [repr(m["name"]) for m in table["models"] if m["backscatter"] is None]:
            yield (
                f"No point has a value for {', '.join(unscored)}: holes cover the data, or the "
                "test filter does not fit in it. Give a wider cutout, or name axes with --periodic."
            )


def _picture(target: Target, case: Case, measured: Measured) -> Picture:
    fluxes, (_, bounds) = measured.picture[target.name], case.pictured()
    heights = slice(*bounds[case.height_axis])
    by_name = {"truth": fluxes[0]}
    for row in rows_of(target, measured):
        factors = np.broadcast_to(row.factors[0], len(padded_coords(case.layout)[case.height_axis]))
        shape = [-1 if k == case.height_axis else 1 for k in range(len(AXES))]
        by_name[row.model.name] = fluxes[1 + row.place] * factors[heights].reshape(shape)
    lines = zip(AXES, padded_coords(case.sources[-1].layout), bounds, strict=True)
    coords = {axis: points[slice(*span)] for axis, points, span in lines}
    return Picture(coords, case.layout.axes, case.height, by_name, measured.picture["volumes"])
