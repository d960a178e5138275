"""From Q to laws, by either method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.qmatrix import QMatrix
from spider_dask.selection.counting import surplus
from spider_dask.selection.findings import Finding, Findings
from spider_dask.selection.search import as_in_the_paper, by_evidence
from spider_dask.terms.term import Library, Term

# A surplus relation that is no more exact than this is not worth showing.
_WORTH_SHOWING = 0.01


@dataclass(frozen=True, eq=False)
class Selection:
    laws: Sequence[Finding]
    coincidences: Sequence[Finding]
    # These two are by the name of the library.
    closest: Mapping[str, Finding]
    redundant: Mapping[str, Sequence[Term]]
    warnings: Sequence[str]


def select_laws(q: QMatrix, method: str, gamma: float) -> Selection:
    if method == "auto" and q.noise_kind == "unknown":
        raise SpiderError(
            "This run was integrated with --method paper, which does not measure the noise; "
            "run `discover` again with --method auto."
        )
    findings = Findings(q if method == "auto" else q.without_twins())
    # The bulk comes first, so that walls can build on it.
    for wall in q.rows:
        libraries = [library for library in q.libraries if library.wall == wall]
        if method == "auto":
            by_evidence(findings, libraries)
        else:
            as_in_the_paper(findings, libraries, gamma)
    shown = [each for each in findings.found if q.asks_for(each.library)]
    independent = [each for each in shown if not each.library.wall and not each.derived]
    extra = surplus(
        [each.law for each in independent],
        [each.fit.unexplained for each in independent],
        q.vocabulary,
    )
    return Selection(
        laws=[each for each in shown if each.law not in extra],
        coincidences=[
            each
            for law in extra
            for each in shown
            if each.law == law and each.balance.relative_residual < _WORTH_SHOWING
        ],
        closest=findings.closest,
        redundant={library.name: _redundant(findings, library) for library in q.libraries},
        warnings=list(_warnings(findings)),
    )


def _redundant(findings: Findings, library: Library) -> list[Term]:
    reduced = findings.reduced(library)
    left = reduced.library.terms if reduced else ()
    return [term for term in library.terms if term not in left]


def _warnings(findings: Findings) -> Iterator[str]:
    q = findings.q
    for number in np.flatnonzero(q.spreads == 0).tolist():
        if any(jet.component == number for jet in q.jets):
            yield f"{q.variables[number]} is constant, so its terms are left out."
    for name in (q.variables[number] for number in sorted(q.nearly_constant)):
        yield f"{name} barely varies, so its products are left out; subtract the mean."
    for library in q.libraries:
        if findings.is_undecided(library):
            yield (
                "The noise is too strong to accept or reject the closest relation in the "
                f"{library.name} library; try a larger --size or more data."
            )
        rows = len(q.rows[library.wall].ones) * len(library.indices)
        if rows < 2 * len(library.terms):
            yield (
                f"The {library.name} library has {len(library.terms)} terms and only {rows} "
                "rows; use more --subdomains or a higher --legendre."
            )
