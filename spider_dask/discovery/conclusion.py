"""From Measurements to a Model."""

from collections.abc import Iterator

import numpy as np

from spider_dask.discovery.closure import split_off_coincidences
from spider_dask.discovery.describing import describe, library_findings
from spider_dask.discovery.ledger import Ledger
from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import LibraryFindings, Model
from spider_dask.discovery.search import as_in_the_paper, by_evidence
from spider_dask.discovery.view import labels_of
from spider_dask.errors import SpiderError
from spider_dask.terms.term import Library


def find_model(measured: Measurements, method: str, gamma: float) -> Model:
    if method == "auto" and measured.noise_kind == "unknown":
        raise SpiderError(
            "This run was integrated with --method paper, which does not measure the noise; "
            "run `discover` again with --method auto."
        )
    ledger = Ledger(measured if method == "auto" else measured.without_twins())
    # The bulk comes first, so that walls can build on it.
    for wall in measured.rows:
        libraries = [library for library in measured.libraries if library.wall == wall]
        if method == "auto":
            by_evidence(ledger, libraries)
        else:
            as_in_the_paper(ledger, libraries, gamma)
    shown = [(each.relation, each.law) for each in ledger.found if measured.asks_for(each.library)]
    relations, coincidences = split_off_coincidences(shown, measured.words)
    findings = tuple(_findings(ledger, library) for library in measured.libraries)
    return Model(relations, coincidences, findings, (*measured.warnings, *_warnings(ledger)))


def _findings(ledger: Ledger, library: Library) -> LibraryFindings:
    view = ledger.view(library)
    left = view.library.terms if view else ()
    fit, seen = ledger.closest.get(library.name, (None, None))
    return library_findings(
        ledger.problems.of(library),
        labels_of(ledger.measured, library, range(len(library.terms))),
        [term.name for term in library.terms if term not in left],
        describe(fit, seen.problem, seen.labels) if fit and seen else None,
    )


def _warnings(ledger: Ledger) -> Iterator[str]:
    measured = ledger.measured
    for number in np.flatnonzero(measured.spreads == 0).tolist():
        if any(jet.component == number for jet in measured.jets):
            yield f"{measured.variables[number]} is constant, so its terms are left out."
    for name in (measured.variables[number] for number in sorted(measured.nearly_constant)):
        yield f"{name} barely varies, so its products are left out; subtract the mean."
    for library in measured.libraries:
        if ledger.is_undecided(library):
            yield (
                "The noise is too strong to accept or reject the closest relation in the "
                f"{library.name} library; try a larger --size or more data."
            )
        rows = len(measured.rows[library.wall].ones) * len(library.indices)
        if rows < 2 * len(library.terms):
            yield (
                f"The {library.name} library has {len(library.terms)} terms and only {rows} "
                "rows; use more --subdomains or a higher --legendre."
            )
