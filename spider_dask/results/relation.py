"""What discovery finds, as plain frozen data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from spider_dask.terms.latent import in_words
from spider_dask.units.algebra import ONE, unit_latex


@dataclass(frozen=True)
class FittedTerm:
    name: str
    latex: str
    # In the data's units, for terms that sum to zero; one standard deviation of it.
    coefficient: float
    uncertainty: float
    # The term's size over that of the largest.
    magnitude: float
    # Of a complex coefficient, whose real part is `coefficient`.
    imaginary: float = 0.0
    imaginary_uncertainty: float = 0.0
    # In the best model of a term: the most that the coefficient changes on half of the data.
    variation: float | None = None
    # Of the coefficient, such as "m^2/s", or "1" for a pure number; None if they are not known.
    units: str | None = None


@dataclass(frozen=True)
class Group:
    """A dimensionless group: the size of the term `of` over that of the term `over`."""

    # Such as "Reynolds number", if the two terms make a ratio that has a name.
    name: str | None
    value: float
    of: str
    over: str
    # In the data's scales and the coefficients, and the value of each of those with its units.
    formula: str
    scales: tuple[tuple[str, float, str | None], ...]


@dataclass(frozen=True)
class ParetoPoint:
    terms: tuple[str, ...]
    residual: float


@dataclass(frozen=True)
class OtherTerms:
    """Terms that fit the data as well as `term` does, in its place."""

    term: str
    instead: tuple[str, ...]


@dataclass(frozen=True)
class Relation:
    """Terms that sum to zero, with how well they do.

    Attributes
    ----------
    text, latex : str
        The equation, with each coefficient rounded to match its uncertainty. The LaTeX has
        the units of the coefficients; the text has none, so that `check` can read it.
    coefficients : dict
        By the name of the term, in the data's units. The first term's is 1. In the equation of a
        complex field they may be complex.
    terms : tuple
        Each has a `name`, `latex`, `coefficient`, `uncertainty` (one standard deviation) and
        `magnitude` (its size over that of the largest term). A complex coefficient also has an
        `imaginary` part and an `imaginary_uncertainty`. Its `units` are text such as "m^2/s",
        "1" for a pure number, or None if the data do not tell them.
    groups : tuple
        The dimensionless groups of data with units. Each has a `value`, which compares the term
        `of` with the term `over`, its `formula` in the data's `scales`, and perhaps a `name`.
    data_units : tuple
        Pairs of an axis or a component and the unit in which the coefficients expect it.
    latent : tuple of str
        What the terms sum to, if not to zero: an unmeasured "gradient", such as that of a
        pressure, or a "steady" or "uniform" source.
    status : {"holds", "approximate", "undecided"} or None
        It holds if the measured errors explain the residual and no other terms fit as well. It is
        approximate if it explains most of the data but leaves more than those errors, and
        undecided if the errors could hide another relation. A candidate has None.
    verdict : str
        The same as a sentence, with its figures. It starts with "holds" just when the status does.
    bound : float or None
        The most that a missing term could add, over the largest term.
    alternatives : tuple
        Each has a `term` of the relation, and the terms that would fit as well `instead`.
    run : str or None
        The data that it is for, if pooled runs disagree and were fitted one by one.
    reason : str or None
        For a candidate, why it was rejected.
    explained : float or None
        For a candidate that is the best model of its first term, the share of that term's square
        that it explains on rows that it was not fitted to. Each of its terms then has a
        `variation`: the most that its coefficient changes when fitted to half of the data.
    kind : {"bulk", "boundary"}
    rank : int
        The tensor rank of its terms.
    library : str
        The name of the library that it was found in.
    wall : str or None
        The face on which a boundary condition holds.
    derived : bool
        Whether it follows from the other relations.
    residual, relative_residual : float
        The norm of Qc for a unit vector c, and the residual over the largest term.
    unexplained : float
        The residual beyond noise, over the size that it would have if no law held.
    noise_ratio : float or None
        The residual over that of noise alone, where noise was measured.
    small_terms : tuple
        Terms that lower the residual but are not part of the law: the largest of a solver's
        error, in the first component, and any that are too small to count.
    pareto : tuple
        For each length, the best `terms` and their `residual`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> law = sd.discover(heat).relations[0]
    >>> law.kind, [term.name for term in law.terms]
    ('bulk', ['dt c', 'dx dx c'])
    """

    kind: str
    rank: int
    library: str
    wall: str | None
    terms: tuple[FittedTerm, ...]
    verdict: str
    derived: bool
    residual: float
    relative_residual: float
    unexplained: float
    noise_ratio: float | None
    small_terms: tuple[FittedTerm, ...]
    pareto: tuple[ParetoPoint, ...]
    bound: float | None = None
    alternatives: tuple[OtherTerms, ...] = ()
    run: str | None = None
    reason: str | None = None
    latent: tuple[str, ...] = ()
    explained: float | None = None
    status: str | None = None
    groups: tuple[Group, ...] = ()
    data_units: tuple[tuple[str, str], ...] = ()

    @property
    def coefficients(self) -> dict[str, Any]:
        return {
            term.name: complex(term.coefficient, term.imaginary)
            if term.imaginary
            else term.coefficient
            for term in self.terms
        }

    @property
    def text(self) -> str:
        return equation_text(self, with_units=False)

    @property
    def latex(self) -> str:
        equation = _equation(self.terms, latex=True, with_units=True)
        return rf"{equation}\text{{, {in_words(self.latent)}}}" if self.latent else equation

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


@dataclass(frozen=True)
class LibrarySummary:
    name: str
    terms: tuple[str, ...]
    rows: int
    # Of Q, descending, and the right vectors of the smallest, smallest first.
    singular_values: tuple[float, ...]
    smallest_vectors: tuple[tuple[float, ...], ...]
    # Terms that the relations found make redundant.
    redundant: tuple[str, ...]
    # The best of what was rejected. It is not a law.
    closest: Relation | None


@dataclass(frozen=True)
class Model:
    relations: tuple[Relation, ...]
    # They hold on this data, but the fields have enough equations without them.
    coincidences: tuple[Relation, ...]
    libraries: tuple[LibrarySummary, ...]
    warnings: tuple[str, ...]
    # What was rejected, best first.
    candidates: tuple[Relation, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {
            "relations": [_relation_json(each) for each in self.relations],
            "coincidences": [_relation_json(each) for each in self.coincidences],
            "candidates": [_relation_json(each) for each in self.candidates],
            "libraries": [
                asdict(each) | {"closest": each.closest and _relation_json(each.closest)}
                for each in self.libraries
            ],
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Model":
        libraries = (
            LibrarySummary(
                name=each["name"],
                terms=tuple(each["terms"]),
                rows=each["rows"],
                singular_values=tuple(each["singular_values"]),
                smallest_vectors=tuple(map(tuple, each["smallest_vectors"])),
                redundant=tuple(each["redundant"]),
                closest=each["closest"] and _relation(each["closest"]),
            )
            for each in saved["libraries"]
        )
        relations, others = (tuple(map(_relation, saved[k])) for k in ("relations", "coincidences"))
        candidates = tuple(map(_relation, saved.get("candidates", ())))
        return cls(relations, others, tuple(libraries), tuple(saved["warnings"]), candidates)


def _relation_json(relation: Relation) -> dict[str, Any]:
    saved: dict[str, Any] = {"text": relation.text, "latex": relation.latex} | asdict(relation)
    for group in saved["groups"]:
        group["scales"] = {n: {"value": value, "units": u} for n, value, u in group["scales"]}
    return saved | {"data_units": dict(relation.data_units)}


def _relation(saved: Mapping[str, Any]) -> Relation:
    plain = {key: value for key, value in saved.items() if key not in ("text", "latex")}
    for key in ("terms", "small_terms"):
        plain[key] = tuple(FittedTerm(**term) for term in saved[key])
    plain["pareto"] = tuple(ParetoPoint(tuple(p["terms"]), p["residual"]) for p in saved["pareto"])
    alternatives = saved.get("alternatives", ())
    plain["alternatives"] = tuple(OtherTerms(a["term"], tuple(a["instead"])) for a in alternatives)
    plain["latent"] = tuple(saved.get("latent", ()))
    plain.setdefault("status", _status_of(saved["verdict"]))
    plain["groups"] = tuple(map(_group, saved.get("groups", ())))
    plain["data_units"] = tuple(saved.get("data_units", {}).items())
    return Relation(**plain)


def _group(saved: Mapping[str, Any]) -> Group:
    scales = tuple((name, own["value"], own["units"]) for name, own in saved["scales"].items())
    return Group(**{**saved, "scales": scales})


def _status_of(verdict: str) -> str | None:
    """For a result that was saved without a status."""
    starts = {"holds": "holds", "approximate;": "approximate", "not a relation": None}
    return next((starts[each] for each in starts if verdict.startswith(each)), "undecided")


def equation_text(relation: Relation, with_units: bool = True) -> str:
    """Return the equation, by default with the units of each coefficient in square brackets."""
    equation = _equation(relation.terms, latex=False, with_units=with_units)
    return f"{equation}, {in_words(relation.latent)}" if relation.latent else equation


def _equation(terms: Sequence[FittedTerm], latex: bool, with_units: bool) -> str:
    parts: list[str] = []
    for term in terms:
        name = term.latex if latex else term.name
        if " + " in name or " - " in name:
            name = f"({name})"
        is_negative = (term.coefficient or term.imaginary) < 0
        if parts or term.coefficient != 1 or term.imaginary:
            number = _coefficient(term, -1 if is_negative else 1, latex)
            if with_units and term.units and term.units != ONE:
                number += rf"\,{unit_latex(term.units)}\," if latex else f" [{term.units}]"
            name = number if name == "1" else number + (r"\," if latex else " ") + name
        parts.append(("- " if is_negative else "+ ") + name)
    return " ".join(parts).removeprefix("+ ") + " = 0"


def _coefficient(term: FittedTerm, sign: int, latex: bool) -> str:
    """Times `sign`, which makes its first part positive."""
    real = _number(term.coefficient, term.uncertainty, latex)
    if not term.imaginary:
        return real
    imaginary = _number(term.imaginary, term.imaginary_uncertainty, latex) + "i"
    if not term.coefficient:
        return imaginary
    return f"({real} {'-' if sign * term.imaginary < 0 else '+'} {imaginary})"


def _number(value: float, uncertainty: float, latex: bool) -> str:
    number = _rounded(abs(value), uncertainty)
    if latex and "e" in number:
        mantissa, exponent = number.split("e")
        return rf"{mantissa}\times 10^{{{int(exponent)}}}"
    return number


def _rounded(value: float, uncertainty: float) -> str:
    """To the first digit that is uncertain."""

    def exponent(number: float) -> int:
        return int(f"{number:e}".partition("e")[2] or 0)

    digits = min(max(exponent(value) - exponent(uncertainty), 1), 6) if uncertainty else 6
    if -3 < exponent(value) <= digits:
        return f"{value:.{digits - exponent(value)}f}"
    return f"{value:.{digits}e}"
