"""A result as plain text."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spider_dask.results.relation import FittedTerm, LibrarySummary, Model, Relation, equation_text
from spider_dask.results.treatment import treatment_in_words, treatment_lines
from spider_dask.units.algebra import ONE

if TYPE_CHECKING:
    import xarray as xr

# The numbers of a term, and how each is written.
COLUMNS = {"coefficient": ".7g", "uncertainty": ".1e", "magnitude": ".2g"}
_COMPLEX_COLUMNS = COLUMNS | {"imaginary": ".7g", "imaginary_uncertainty": ".1e"}
# The style of the column that holds units, and no numbers.
UNITS = "units"
UNKNOWN = "unknown"

COINCIDENCES = "True of this data, but too many to be laws"
SMALL_TERMS = "Not part of the law; a diagnostic of the data"
CANDIDATES = "Closest candidates, which are not laws"
BEST_MODELS = "The best models of each length, which are candidates and not laws"
NO_RELATION = "No relation was found."
# The report lists them all.
_MOST_CANDIDATES = 3


def result_text(model: Model, summary: Mapping[str, Any], spelt: Callable[[str], str] = str) -> str:
    """`spelt` gives the options in a sentence their reader's spelling."""
    blocks = [summary_text(summary)]
    blocks += ["\n".join(_relation_lines(relation)) for relation in model.relations]
    if model.coincidences:
        lines = [f"  {equation_text(each)}" for each in model.coincidences]
        blocks.append("\n".join([f"{COINCIDENCES}:", *lines]))
    blocks.append("\n".join(map(emptiness, libraries_without_relation(model, summary))))
    if rejected := candidates(model)[:_MOST_CANDIDATES]:
        lines = [f"  {equation_text(each)}\n    {rejection(each)}" for each in rejected]
        blocks.append("\n".join([f"{CANDIDATES}:", *lines]))
    if best := best_models(model):
        lines = [f"  {equation_text(each)}\n    {explanation(each)}" for each in best]
        blocks.append("\n".join([f"{BEST_MODELS}:", *lines]))
    if not model.relations:
        blocks.append(NO_RELATION)
    blocks.append("\n".join(map(spelt, search_sentences(summary))))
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
    along = ", ".join(
        f"{v:g} along {a}" for a, v in reversed(noise.get("correlations", {}).items())
    )
    measured = f" ({along}), with standard deviations {levels}" if along else ""
    kinds = {
        "white": f"white, with standard deviations {levels}",
        "correlated": f"correlated between grid points{measured}",
        "none": "none at the grid scale",
        "unknown": "not measured",
    }
    treatment = treatment_lines(treatment_in_words(summary))
    return "\n".join([text, f"Noise: {kinds[noise['kind']]}", *treatment])


def search_sentences(summary: Mapping[str, Any]) -> Iterator[str]:
    search = summary.get("search", {})
    first, *wider = search.get("trials") or [None]
    if wider:
        terms = sum(trial["terms"] for trial in (first, *wider))
        used = [word for trial in wider for word in trial["options"].split(" --")]
        highest = max((word for word in used if "complexity" in word), default="")
        kinds = dict.fromkeys(word.lstrip("-") for word in used if "complexity" not in word)
        tried = "; ".join(filter(None, [highest.lstrip("-"), *kinds]))
        yield f"Searched {len(wider) + 1} libraries, {terms} terms in all, with: {tried}."
    for symmetry in search.get("broken", ()):
        yield f"The data breaks {symmetry}."
    if wider or search.get("options") not in (None, "--no-grow"):
        yield f"To repeat this run without the search, add {search['options']}"
    if search.get("lacking"):
        fields = ", ".join(search["lacking"])
        yield f"No equation that clearly holds was found for {fields}. You could:"
        yield from (f"  - {advice}" for advice in search["advice"])


def columns(terms: Sequence[FittedTerm]) -> dict[str, str]:
    """What to show of these terms, and in which style."""
    numbers = _COMPLEX_COLUMNS if any(term.imaginary for term in terms) else COLUMNS
    known = [term.units for term in terms if term.units]
    # The first coefficient is a pure number whatever the units are.
    return numbers | {"units": UNITS} if known not in ([], [ONE]) else numbers


def groups(relation: Relation) -> Iterator[str]:
    """Yield a sentence for each dimensionless group."""
    for group in relation.groups:
        scales = ", ".join(
            f"{name} = {value:.4g}" + (f" {units}" if units not in (None, ONE) else "")
            for name, value, units in group.scales
        )
        yield (
            f"{group.name or 'Dimensionless group'} {group.formula} = {group.value:.4g} "
            f"({group.of} against {group.over}), with {scales}."
        )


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
    closest = [each.closest for each in model.libraries if each.closest]
    return [each for each in model.candidates or closest if each.explained is None]


def best_models(model: Model) -> Sequence[Relation]:
    return [each for each in model.candidates if each.explained is not None]


def explanation(best: Relation) -> str:
    subject, *others = best.terms
    changes = (
        f"{each.name} {(each.variation or 0) / (abs(best.coefficients[each.name]) or 1):.0%}"
        for each in others
    )
    return (
        f"It explains {best.explained:.2%} of {subject.name} on rows that it was not fitted to. "
        f"On half of the data, coefficients change by up to: {', '.join(changes)}."
    )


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
    shown = columns((*relation.terms, *relation.small_terms))
    if len(relation.terms) > 1:
        yield _line("term", {key: key for key in shown}, width)
        yield from (_row(term, shown, width) for term in relation.terms)
    yield from (f"  {sentence}" for sentence in groups(relation))
    if relation.small_terms:
        yield f"  {SMALL_TERMS}:"
        yield from (_row(term, shown, width) for term in relation.small_terms)


def _row(term: FittedTerm, shown: Mapping[str, str], width: int) -> str:
    cells = {
        key: (term.units or UNKNOWN) if style == UNITS else format(getattr(term, key), style)
        for key, style in shown.items()
    }
    return _line(term.name, cells, width)


def _line(name: str, cells: Mapping[str, str], width: int) -> str:
    """Coefficients have the longest numbers, and the other columns the width of their titles."""
    widths = {"coefficient": 14, "imaginary": 14, "units": 0}
    texts = (cell.rjust(widths.get(key, len(key))) for key, cell in cells.items())
    return "  ".join(["", name.ljust(width), *texts])


def profile_text(found: "xr.Dataset", axis: str) -> str:
    def table(values: "xr.DataArray") -> str:
        return str(values.to_pandas().to_string(float_format="{:.5g}".format))

    binned = found.swap_dims(bin="position")
    curve = found.curve.isel({axis: slice(None, None, 10)})
    blocks = [f"{key.capitalize()} in bins along {axis}:\n{table(binned[key])}" for key in COLUMNS]
    residual = f"relative residual {float(found.curve_residual):.1e}"
    blocks.append(f"Coefficients as curves ({residual}):\n{table(curve)}")
    if "units" in found.coords:
        pairs = zip(found.term.values, found["units"].values, strict=True)
        listed = "; ".join(f"{term}: {units or UNKNOWN}" for term, units in pairs)
        blocks.insert(0, f"Units of the coefficients: {listed}")
    return "\n\n".join(["\n".join(treatment_lines(found.attrs)), *blocks])
