"""The paper's regression on a plain matrix, for those who have a Q of their own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spider_dask.discovery.describing import Labels, describe
from spider_dask.discovery.model import Relation
from spider_dask.discovery.settings import Settings
from spider_dask.errors import SpiderError
from spider_dask.regression import paper
from spider_dask.regression.evidence import Evidence
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Design, Floats, Problem


def regress_matrix(
    matrix: ArrayLike,
    names: Sequence[str],
    scales: ArrayLike | None = None,
    *,
    components: int = 1,
    gamma: float = paper.GAMMA,
    seed: int = 0,
) -> tuple[Relation, ...]:
    """The relations among the columns of `matrix`, which are already divided by `scales`.

    Rows are all first components, then all second ones and so on, so that half-samples can be
    drawn by subdomain. A relation is normalised to its first term whose name starts with "dt",
    or else to its first.
    """
    Settings(gamma=gamma, seed=seed)
    names = [str(name) for name in names]
    values, units = _checked(matrix, names, scales, components)
    count = values.shape[1]
    rows, zeros = np.arange(count), np.zeros((count, 1), dtype=np.int64)
    apart = Overlap(zeros, zeros, rows, [np.ones((1, 1))])
    lead = np.arange(len(names)) - len(names) * np.array([n.startswith("dt") for n in names])
    whole = Problem(values, Design(rows, np.ones(count), zeros, 0 * rows, apart), 0 * lead, lead)
    active, found = list(range(len(names))), []
    while active:
        evidence = Evidence(whole.combined(active, np.eye(len(names))[:, active]))
        fit = paper.single_term(evidence, 0) or paper.several_terms(evidence, gamma, seed)
        if fit is None or fit.verdict is None:
            break
        kept = [names[column] for column in active]
        labels = Labels(
            "matrix", int(components > 1), None, kept, [*map(_as_latex, kept)], units[active]
        )
        found.append(describe(fit, evidence.problem, labels))
        active.remove(names.index(max(found[-1].terms, key=lambda term: term.magnitude).name))
    return tuple(found)


def _checked(
    matrix: ArrayLike, names: Sequence[str], scales: ArrayLike | None, components: int
) -> tuple[Floats, Floats]:
    values = np.asarray(matrix, dtype=float)
    units = np.ones(len(names)) if scales is None else np.asarray(scales, dtype=float).ravel()
    if values.ndim != 2 or not values.shape[1] == len(names) == len(set(names)) == len(units):
        raise SpiderError(
            f"A matrix of shape {values.shape} came with {len(set(names))} distinct names and "
            f"{len(units)} scales; give one of each for every column."
        )
    if not (np.isfinite(values).all() and np.isfinite(units).all() and (units > 0).all()):
        raise SpiderError("The matrix must be finite and its scales positive; drop rows with NaN.")
    if components < 1 or len(values) % components or len(values) < 2 * len(names):
        raise SpiderError(
            f"{len(values)} rows are too few for {len(names)} terms or do not divide into "
            f"{components} components; give at least twice as many rows as terms."
        )
    return values.reshape(components, -1, len(names)), units


def _as_latex(name: str) -> str:
    plain = "".join(
        c if c.isalnum() or c in " ().,+-*/:" else f'\\char"{ord(c):04X} ' for c in name
    )
    return rf"\text{{{plain}}}"
