"""A result as plain text."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from spider_dask.discovery.model import FittedTerm, Model, Relation

_BINNED = ("coefficient", "uncertainty", "magnitude")


def result_text(model: Model, summary: Mapping[str, Any]) -> str:
    blocks = [summary_text(summary)]
    blocks += ["\n".join(_relation_lines(relation)) for relation in model.relations]
    if model.coincidences:
        lines = [f"  {each.text}" for each in model.coincidences]
        blocks.append("\n".join(["True of this data, but too many to be laws:", *lines]))
    blocks.append("\n".join(empty_libraries(model, summary)))
    if not model.relations:
        blocks.append("No relation was found.")
    return "\n\n".join(filter(None, blocks))


def summary_text(summary: Mapping[str, Any]) -> str:
    sample, noise = summary["sample"], summary["noise"]
    size = " x ".join(map(str, sample["size"].values()))
    chosen = ", chosen from the data" * sample["size_chosen"]
    text = (
        f"Sample: {sample['subdomains']} subdomains of {size} points in {', '.join(sample['size'])}"
    )
    text += chosen + f"; {sample['weights']} weights each" * (sample["weights"] > 1)
    text += f"; {sample['dropped']} dropped for holes" * (sample["dropped"] > 0)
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
    return place + ", derived from the other relations" * relation.derived


def empty_libraries(model: Model, summary: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each library that holds no relation."""
    filled = {relation.library for relation in model.relations}
    for library in model.libraries:
        if library.name not in filled and library.name in summary["libraries_asked_for"]:
            count = len(library.terms)
            yield f"The {library.name} library ({count} terms) holds no relation of its own."
            if closest := library.closest:
                share = f"{closest.unexplained:.0%}"
                yield f"  Closest, and rejected with {share} unexplained: {closest.text}"


def _relation_lines(relation: Relation) -> Iterator[str]:
    yield f"{heading(relation)}:  {relation.text}"
    noise = "" if relation.noise_ratio is None else f", {relation.noise_ratio:.2f} times the noise"
    yield f"  {relation.verdict} (relative residual {relation.relative_residual:.1e}{noise})"
    width = max(len(term.name) for term in (*relation.terms, *relation.small_terms))
    if len(relation.terms) > 1:
        yield f"  {'term':{width}}  {'coefficient':>14}  uncertainty  magnitude"
        yield from (_row(term, width) for term in relation.terms)
    if relation.small_terms:
        yield "  Not part of the law; a diagnostic of the data:"
        yield from (_row(term, width) for term in relation.small_terms)


def _row(term: FittedTerm, width: int) -> str:
    numbers = f"{term.coefficient:14.7g}  {term.uncertainty:11.1e}  {term.magnitude:9.2g}"
    return f"  {term.name:{max(width, 4)}}  {numbers}"


def profile_text(found: xr.Dataset, axis: str) -> str:
    def table(values: xr.DataArray) -> str:
        return str(values.to_pandas().to_string(float_format="{:.5g}".format))

    binned = found.swap_dims(bin="position")
    curve = found.curve.isel({axis: slice(None, None, 10)})
    blocks = [f"{key.capitalize()} in bins along {axis}:\n{table(binned[key])}" for key in _BINNED]
    residual = f"relative residual {float(found.curve_residual):.1e}"
    return "\n\n".join([*blocks, f"Coefficients as curves ({residual}):\n{table(curve)}"])
