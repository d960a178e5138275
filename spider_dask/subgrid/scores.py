"""From the sums of a study to the entries of result.json."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spider_dask.grid import Floats
from spider_dask.subgrid.cases import HELD_OUT
from spider_dask.subgrid.kernels import SUMS
from spider_dask.subgrid.models import SIMILARITY, SMAGORINSKY, Model, Target
from spider_dask.subgrid.run import Measured
from spider_dask.subgrid.study import Study

Json = dict[str, Any]

# The power of a model's amplitude with which each of SUMS grows.
_POWERS = np.array([{"AB": 1, "BB": 2, "Q": 1, "PQ": 1, "QQ": 2}.get(name, 0) for name in SUMS])
_SIMILARITY = "(bar(u {0}) - bar(u) bar({0}))"


class Row(NamedTuple):
    """A row of the table: a model that was summed, times a factor that may vary with height."""

    model: Model
    text: str
    # Of the model among those that were summed.
    place: int
    # By case and height. None is below 0.
    factors: Sequence[Floats | float]
    is_held_out: bool = False
    # Whether `text` is a relation that `predict` can run.
    is_runnable: bool = True


def rows_of(target: Target, measured: Measured) -> Iterator[Row]:
    ones = [1.0] * len(measured.sums)
    for place, model in enumerate(measured.models[target.name]):
        words = {SIMILARITY: _SIMILARITY.format(target.carried)}
        text = target.relation([(words.get(term, term), c) for term, c in model.terms])
        is_runnable = all(term != SIMILARITY for term, _ in model.terms)
        row = Row(model, text, place, ones, model.kind == "discovered", is_runnable)
        yield row
        if (model.name, model.kind) == (SMAGORINSKY, "standard"):
            yield from _rescaled(row, target, measured)


def _rescaled(row: Row, target: Target, measured: Measured) -> Iterator[Row]:
    """Smagorinsky's model with the true mean flux, if that is forward, and the dynamic model."""
    ((term, usual),) = row.model.terms

    def with_coefficient(name: str, factors: Sequence[Floats | float]) -> Row:
        factor = float(np.ravel(factors[0])[0])
        model = Model(name, "standard", ((term, factor * usual),))
        if all(np.all(each == factor) for each in factors):
            return Row(model, target.relation(model.terms), row.place, factors)
        text = f"{target.name} = C {term}, with C <= 0 by height and by store"
        return Row(Model(name, "standard", ()), text, row.place, factors, is_runnable=False)

    total = sum(each[target.name][:, :, row.place].sum(axis=(0, 1)) for each in measured.sums)
    true, modelled = (np.take(total, SUMS.index(name)) for name in "PQ")
    if true > 0 and modelled > 0:
        yield with_coefficient(f"{SMAGORINSKY}, matched", [true / modelled] * len(row.factors))
    factors = [each[target.name] / usual for each in measured.dynamic]
    yield with_coefficient(f"dynamic {SMAGORINSKY}", factors)


def table_of(target: Target, study: Study, measured: Measured) -> Json:
    """The `truth`, the `models` and the name of the `best`, for one subgrid field."""
    ones = [1.0] * len(study.cases)
    truth = Row(Model("truth", "", ()), target.name, len(measured.models[target.name]), ones)
    models = []
    for row in rows_of(target, measured):
        entry: Json = {"name": row.model.name, "kind": row.model.kind, "text": row.text}
        entry |= _entry(row, target, study, measured)
        entry["scored_on"] = "held out" if row.is_held_out else "all"
        entry["runnable"] = row.is_runnable
        entry["terms"] = [{"name": term, "coefficient": c} for term, c in row.model.terms]
        if row.model.name == f"dynamic {SMAGORINSKY}":
            for store, dynamic in zip(entry["stores"], measured.dynamic, strict=True):
                store["by_height"]["coefficient"] = _plain(dynamic[target.name])
        models.append(entry)
    return {
        "field": target.name,
        "truth": _of_truth(_entry(truth, target, study, measured)),
        "models": models,
        "best": measured.best.get(target.name),
    }


def _entry(row: Row, target: Target, study: Study, measured: Measured) -> Json:
    def scored(name: str) -> Json:
        sums = [
            _sums(row, each[name], f) for each, f in zip(measured.sums, row.factors, strict=True)
        ]
        stores = [_scores(each.sum(axis=0)) | {"by_height": _scores(each)} for each in sums]
        return _scores(np.concatenate(sums).sum(axis=0)) | {"stores": stores}

    enstrophy = f"enstrophy of {target.name}"
    return scored(target.name) | (
        {"enstrophy": scored(enstrophy)} if enstrophy in measured.sums[0] else {}
    )


def _sums(row: Row, sums: Floats, factors: Floats | float) -> Floats:
    """(height, one of SUMS)"""
    own = sums[HELD_OUT, :, row.place] if row.is_held_out else sums[:, :, row.place].sum(axis=0)
    scales = np.broadcast_to(factors, len(own))[:, None]
    own = np.where(np.isfinite(scales), own * scales**_POWERS, 0)
    own[:, SUMS.index("Q<0")] *= scales[:, 0] > 0
    return own


def _scores(sums: Floats) -> Json:
    """The correlation is <A B> / max(<A A>, <B B>), which also charges for a wrong amplitude."""
    total = dict(zip(SUMS, sums.T, strict=True))
    with np.errstate(all="ignore"):
        scores = {
            "stress_correlation": total["AB"] / np.maximum(total["AA"], total["BB"]),
            "flux_correlation": total["PQ"] / np.maximum(total["PP"], total["QQ"]),
            "transfer_ratio": total["Q"] / total["P"],
            "backscatter": total["Q<0"] / total["volume"],
            "transfer": total["Q"] / total["volume"],
            "flux_rms": np.sqrt(total["QQ"] / total["volume"]),
        }
    return {name: _plain(each) for name, each in scores.items()}


def _of_truth(entry: Mapping[str, Any]) -> Json:
    """Without the scores that compare it with itself."""
    kept = {name: entry[name] for name in ("transfer", "backscatter", "flux_rms")}
    kept |= {name: _of_truth(entry[name]) for name in ("by_height", "enstrophy") if name in entry}
    return kept | ({"stores": list(map(_of_truth, entry["stores"]))} if "stores" in entry else {})


def _plain(values: Floats) -> Any:
    """Numbers for JSON, with None for what is undefined."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
