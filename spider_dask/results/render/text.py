"""A result as plain text."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from spider_dask.results.relation import FittedTerm, LibrarySummary, Model, Relation

# The numbers of a term, and how each is written.
COLUMNS = {"coefficient": ".7g", "uncertainty": ".1e", "magnitude": ".2g"}

COINCIDENCES = "True of this data, but too many to be laws"
SMALL_TERMS = "Not part of the law; a diagnostic of the data"
NO_RELATION = "No relation was found."


def result_text(model: Model, summary: Mapping[str, Any]) -> str:
    blocks = [summary_text(summary)]
    blocks += ["\n".join(_relation_lines(relation)) for relation in model.relations]
    if model.coincidences:
        lines = [f"  {each.text}" for each in model.coincidences]
        blocks.append("\n".join([f"{COINCIDENCES}:", *lines]))
    blocks.append("\n".join(_empty_lines(libraries_without_relation(model, summary))))
    if not model.relations:
        blocks.append(NO_RELATION)
    return "\n\n".join(filter(None, blocks))


def summary_text(summary: Mapping[str, Any]) -> str:
    sample, noise = summary["sample"], summary["noise"]
    size = " x ".join(map(str, sample["size"].values()))
    text = (
        f"Sample: {sample['subdomains']} subdomains of {size} points in {', '.join(sample['size'])}"
    )
    if sample["size_chosen"]:
        text += ", chosen from the data"
    if sample["weights"] > 1:
        text += f"; {sample['weights']} weights each"
    if sample["dropped"]:
        text += f"; {sample['dropped']} dropped for holes"
    levels = ", ".join(f"{name} {level:.3g}" for name, level in noise["levels"].items())
    kinds = {
        "white": f"white, with standard deviations {levels}",
        "correlated": "correlated between grid points",
        "none": "none at the grid scale",
        "unknown": "not measured",
    }
    return f"{text}\nNoise: {kinds[noise['kind']]}"


def heading(relation: Relation) -> str:
    place = f"Wall {relation.library}" if relation.wall else relation.library.capitalize()
    return f"{place}, derived from the other relations" if relation.derived else place


def libraries_without_relation(model: Model, summary: Mapping[str, Any]) -> list[LibrarySummary]:
    empty = set(summary["libraries_asked_for"]) - {each.library for each in model.relations}
    return [library for library in model.libraries if library.name in empty]


def emptiness(library: LibrarySummary) -> str:
    count = f"{len(library.terms)} term" + "s" * (len(library.terms) > 1)
    return f"The {library.name} library ({count}) holds no relation of its own."


def rejection(closest: Relation) -> str:
    return f"Closest, and rejected with {closest.unexplained:.0%} unexplained"


def judgement(relation: Relation) -> str:
    noise = "" if relation.noise_ratio is None else f", {relation.noise_ratio:.2f} times the noise"
    return f"{relation.verdict} (relative residual {relation.relative_residual:.1e}{noise})"


def _empty_lines(libraries: list[LibrarySummary]) -> Iterator[str]:
    for library in libraries:
        yield emptiness(library)
        if closest := library.closest:
            yield f"  {rejection(closest)}: {closest.text}"


def _relation_lines(relation: Relation) -> Iterator[str]:
    yield f"{heading(relation)}:  {relation.text}"
    yield f"  {judgement(relation)}"
    width = max(len(term.name) for term in (*relation.terms, *relation.small_terms))
    if len(relation.terms) > 1:
        yield f"  {'term':{width}}  {'coefficient':>14}  uncertainty  magnitude"
        yield from (_row(term, width) for term in relation.terms)
    if relation.small_terms:
        yield f"  {SMALL_TERMS}:"
        yield from (_row(term, width) for term in relation.small_terms)


def _row(term: FittedTerm, width: int) -> str:
    numbers = "{:>14}  {:>11}  {:>9}".format(
        *(format(getattr(term, k), s) for k, s in COLUMNS.items())
    )
    return f"  {term.name:{max(width, 4)}}  {numbers}"


def profile_text(found: xr.Dataset, axis: str) -> str:
    def table(values: xr.DataArray) -> str:
        return str(values.to_pandas().to_string(float_format="{:.5g}".format))

    binned = found.swap_dims(bin="position")
    curve = found.curve.isel({axis: slice(None, None, 10)})
    blocks = [f"{key.capitalize()} in bins along {axis}:\n{table(binned[key])}" for key in COLUMNS]
    residual = f"relative residual {float(found.curve_residual):.1e}"
    return "\n\n".join([*blocks, f"Coefficients as curves ({residual}):\n{table(curve)}"])
