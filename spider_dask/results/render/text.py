"""A result as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from spider_dask.results.relation import FittedTerm, LibrarySummary, Model, Relation

# The numbers of a term, and how each is written.
COLUMNS = {"coefficient": ".7g", "uncertainty": ".1e", "magnitude": ".2g"}

COINCIDENCES = "True of this data, but too many to be laws"
SMALL_TERMS = "Not part of the law; a diagnostic of the data"
CANDIDATES = "Closest candidates, which are not laws"
NO_RELATION = "No relation was found."
# The report lists them all.
_MOST_CANDIDATES = 3


def result_text(model: Model, summary: Mapping[str, Any]) -> str:
    blocks = [summary_text(summary)]
    blocks += ["\n".join(_relation_lines(relation)) for relation in model.relations]
    if model.coincidences:
        lines = [f"  {each.text}" for each in model.coincidences]
        blocks.append("\n".join([f"{COINCIDENCES}:", *lines]))
    blocks.append("\n".join(map(emptiness, libraries_without_relation(model, summary))))
    if rejected := candidates(model)[:_MOST_CANDIDATES]:
        lines = [f"  {each.text}\n    {rejection(each)}" for each in rejected]
        blocks.append("\n".join([f"{CANDIDATES}:", *lines]))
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
    if relation.run:
        place += f", in {relation.run}"
    return f"{place}, derived from the other relations" if relation.derived else place


def libraries_without_relation(model: Model, summary: Mapping[str, Any]) -> list[LibrarySummary]:
    empty = set(summary["libraries_asked_for"]) - {each.library for each in model.relations}
    return [library for library in model.libraries if library.name in empty]


def emptiness(library: LibrarySummary) -> str:
    count = f"{len(library.terms)} term" + "s" * (len(library.terms) > 1)
    return f"The {library.name} library ({count}) holds no relation of its own."


def candidates(model: Model) -> Sequence[Relation]:
    """A result of format 1 has only the closest of each library."""
    return model.candidates or [each.closest for each in model.libraries if each.closest]


def rejection(candidate: Relation) -> str:
    reason = candidate.reason or f"it leaves {candidate.unexplained:.0%} unexplained"
    return f"Rejected from the {candidate.library} library: {reason}."


def alternatives(relation: Relation) -> Iterator[str]:
    for term in relation.terms:
        others = [" and ".join(a.instead) for a in relation.alternatives if a.term == term.name]
        if others:
            yield f"This data cannot tell {term.name} from {', or '.join(others)}."


def judgement(relation: Relation) -> str:
    noise = "" if relation.noise_ratio is None else f", {relation.noise_ratio:.2f} times the noise"
    return f"{relation.verdict} (relative residual {relation.relative_residual:.1e}{noise})"


def _relation_lines(relation: Relation) -> Iterator[str]:
    yield f"{heading(relation)}:  {relation.text}"
    yield f"  {judgement(relation)}"
    yield from (f"  {sentence}" for sentence in alternatives(relation))
    names = ["term", *(term.name for term in (*relation.terms, *relation.small_terms))]
    width = max(map(len, names))
    if len(relation.terms) > 1:
        yield _line("term", list(COLUMNS), width)
        yield from (_row(term, width) for term in relation.terms)
    if relation.small_terms:
        yield f"  {SMALL_TERMS}:"
        yield from (_row(term, width) for term in relation.small_terms)


def _row(term: FittedTerm, width: int) -> str:
    cells = [format(getattr(term, key), style) for key, style in COLUMNS.items()]
    return _line(term.name, cells, width)


def _line(name: str, cells: Sequence[str], width: int) -> str:
    # The first column, that of the coefficients, has the longest numbers.
    widths = [14, *map(len, list(COLUMNS)[1:])]
    return "  ".join(["", name.ljust(width), *map(str.rjust, cells, widths)])


def profile_text(found: xr.Dataset, axis: str) -> str:
    def table(values: xr.DataArray) -> str:
        return str(values.to_pandas().to_string(float_format="{:.5g}".format))

    binned = found.swap_dims(bin="position")
    curve = found.curve.isel({axis: slice(None, None, 10)})
    blocks = [f"{key.capitalize()} in bins along {axis}:\n{table(binned[key])}" for key in COLUMNS]
    residual = f"relative residual {float(found.curve_residual):.1e}"
    return "\n\n".join([*blocks, f"Coefficients as curves ({residual}):\n{table(curve)}"])
