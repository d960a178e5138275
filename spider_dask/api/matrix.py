"""The paper's regression on a plain matrix, for those who have a Q of their own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spider_dask.errors import SpiderError
from spider_dask.grid import Floats
from spider_dask.regression import paper
from spider_dask.regression.overlap import Overlap
from spider_dask.regression.problem import Design, Problem
from spider_dask.regression.weighted import WeightedProblem
from spider_dask.results.presentation import Labels, as_relation
from spider_dask.results.relation import Relation
from spider_dask.settings import Settings


def regress_matrix(
    matrix: ArrayLike,
    names: Sequence[str],
    scales: ArrayLike | None = None,
    *,
    components: int = 1,
    gamma: float = paper.GAMMA,
    seed: int = 0,
) -> tuple[Relation, ...]:
    """Apply the paper's regression to a matrix Q of your own.

    Parameters
    ----------
    matrix : array of shape (rows, terms)
        Its columns are already divided by `scales`. Rows are all first components, then all second
        ones and so on, so that half-samples can be drawn by subdomain.
    names : sequence of str
        One for each column. A relation is normalised to its first term whose name starts with
        "dt", or else to its first.
    scales : array of shape (terms,), optional
        A physical coefficient is the fitted one over its scale. By default all are 1.
    components : int, default 1
        Rows for each subdomain.
    gamma : float, default 1.25
        A term is kept if dropping it multiplies the residual by more than this.
    seed : int, default 0
        Of the half-samples that give the uncertainties.

    Returns
    -------
    tuple of Relation

    Examples
    --------
    >>> import numpy as np, spider_dask as sd
    >>> a, b, error = np.random.default_rng(0).normal(size=(3, 200))
    >>> matrix = np.column_stack([2 * a + 1e-6 * error, a, b])
    >>> (law,) = sd.regress_matrix(matrix, ["dt c", "a", "b"])
    >>> {name: round(value, 4) for name, value in law.coefficients.items()}
    {'dt c': 1.0, 'a': -2.0}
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
        weighted = WeightedProblem(whole.combined(active, np.eye(len(names))[:, active]))
        fit = paper.single_term(weighted, 0) or paper.several_terms(weighted, gamma, seed)
        if fit is None or fit.status is None:
            break
        kept = [names[column] for column in active]
        labels = Labels(
            "matrix", int(components > 1), None, kept, [*map(_as_latex, kept)], units[active]
        )
        found.append(as_relation(fit, weighted.problem, labels))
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
