"""What a result says of its search: what was tried, what the data breaks, and what is lacking."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from spider_dask.qmatrix import QMatrix
from spider_dask.regression.fit import Reason
from spider_dask.selection.select import Selection
from spider_dask.terms.term import Term


def search_summary(q: QMatrix, selection: Selection) -> dict[str, Any]:
    """The entry `search` of result.json."""
    lacking = [name for name, standing in selection.standings.items() if not standing.holds]
    # With a list of terms, or a single rank, the user asked a narrower question.
    is_open = q.settings.library in ("auto", "conservative") and q.settings.method == "auto"
    laws = [each.law.terms for each in selection.laws if not each.library.wall]
    trials = q.growth.trials if q.growth else ()
    return {
        "trials": [asdict(each) | {"lacking": list(each.lacking)} for each in trials],
        "options": q.growth and f"{q.growth.options} --no-grow".strip(),
        "broken": list(dict.fromkeys(_broken(q, laws))) if q.growth else [],
        "lacking": lacking if is_open else [],
        "advice": list(_advice(q, selection)) if lacking and is_open else [],
    }


def _broken(q: QMatrix, laws: Sequence[Sequence[Term]]) -> Iterator[str]:
    settings = q.settings
    if any(term.directions for law in laws for term in law):
        directions = ", ".join(settings.direction) or "that the geometry offers"
        yield f"isotropy, by a preferred direction {directions}"
    if any(len({term.is_pseudo for term in law}) > 1 for law in laws):
        yield "mirror symmetry, by a rotation or a pseudo-scalar field"
    if settings.symmetry == "scalars":
        yield "the symmetry of a vector, whose components act as separate scalars"
    if settings.symmetry == "none" and len(q.vocabulary.space) > 1:
        yield "isotropy"
    if not settings.phase:
        yield "phase symmetry"


def _advice(q: QMatrix, selection: Selection) -> Iterator[str]:
    objections = (each.fit.objection for each in selection.candidates)
    if any(each and each.reason is Reason.NOISY for each in objections):
        yield "use more data or a larger --size, since noise leaves a candidate undecided"
    if q.noise_kind == "none":
        yield "use the raw record if this one was smoothed, since smooth noise passes for signal"
    if not q.growth:
        yield "let the library widen by itself with --grow"
    if len(q.vocabulary.unknowns) > 1:
        yield "mark a field that is imposed from outside with --given"
    yield "add a term that you suspect with --term"
    yield "check that every field that acts was recorded, and that the grid resolves it"
