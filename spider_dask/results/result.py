"""What `discover` and `fit` return."""

# Matplotlib, SymPy, xarray and the templates are imported on use, since most runs need only some.
import json
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from spider_dask.errors import SpiderError
from spider_dask.grid import AXES
from spider_dask.qmatrix import QMatrix
from spider_dask.results.parameters import Quantity, quantities_in
from spider_dask.results.relation import Model, Relation
from spider_dask.results.render.fits import fit_latex, fit_text
from spider_dask.results.render.latex import relations_latex
from spider_dask.results.render.text import result_text
from spider_dask.spelling import in_python

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from sympy import Eq

    from spider_dask.data.open import Data
    from spider_dask.forecast.right_side import RightHandSide


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The relations found, and the matrices that they were found in.

    `discover`, `fit`, `regress` and `load_result` return one. It prints as text, and a notebook
    typesets it.

    Attributes
    ----------
    relations : tuple of Relation
        The model.
    coincidences : tuple of Relation
        They hold on this data, but the fields have enough equations without them.
    candidates : tuple of Relation
        What was rejected, best first, each with its `reason`. They are not laws.
    warnings : tuple of str
        Sentences about the data and the search.
    search : dict
        The libraries that were tried (`trials`), the symmetries that the data breaks (`broken`),
        the command-line `options` that repeat the run without the search, the fields that are
        `lacking` an equation, and `advice` for those.
    parameters : dict
        From `fit`, by name: each with its `value`, `uncertainty` (one standard deviation, or None
        if the data does not decide it) and `units`.
    covariance : pandas.DataFrame
        That of the `parameters`.
    models : list of dict
        From `fit` with rivals: the model and its rivals, best first, as in result.json.
    Q : dict of xarray.DataArray
        By library: the matrix as (row, term), divided by the coordinate `scale`.
    spectra : dict of xarray.Dataset
        By library: the singular values of Q, and the vectors of the smallest.

    Examples
    --------
    >>> import numpy as np, xarray as xr, spider_dask as sd
    >>> t, x = np.linspace(0, 2, 96), np.linspace(0, 6, 128)
    >>> c = sum(np.exp(-0.1 * k**2 * t[:, None]) * np.sin(k * x + k**2) for k in range(1, 6))
    >>> heat = xr.Dataset({"c": (("t", "x"), c)}, {"t": t, "x": x})
    >>> result = sd.discover(heat)
    >>> result.to_pandas().coefficient.round(4).to_dict()
    {(0, 'dt c'): 1.0, (0, 'dx dx c'): -0.1}
    >>> result.Q["scalar"].dims
    ('row', 'term')
    """

    _model: Model
    # All of result.json but the model.
    _summary: Mapping[str, Any]
    _q: QMatrix

    @property
    def relations(self) -> tuple[Relation, ...]:
        return self._model.relations

    @property
    def coincidences(self) -> tuple[Relation, ...]:
        """They hold on this data, but the fields have enough equations without them."""
        return self._model.coincidences

    @property
    def candidates(self) -> tuple[Relation, ...]:
        """What was rejected, best first, each with its `reason`. They are not laws."""
        return self._model.candidates

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(in_python, self._model.warnings))

    @property
    def search(self) -> dict[str, Any]:
        """What was tried, and what is lacking. It is empty in a run of an earlier format."""
        return dict(self._summary.get("search", {}))

    @property
    def parameters(self) -> dict[str, Quantity]:
        """Those of a fit, by name; none for a search."""
        return quantities_in(self._summary.get("parameters", {}))

    @property
    def covariance(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._summary.get("covariance", {}), dtype=float)

    @property
    def models(self) -> list[dict[str, Any]]:
        """A fitted model and its rivals, best first, with the evidence between them."""
        return deepcopy(list(self._summary.get("models", ())))

    def quantity(self, expression: str) -> Quantity:
        """Evaluate a function of the parameters, with the error bar that their covariance gives.

        Parameters
        ----------
        expression : str
            Such as ``"nu/kappa"`` or ``"sqrt(g H)"``.

        Returns
        -------
        Quantity
            With a `value`, an `uncertainty` and `units`.
        """
        from spider_dask.results.quantities import quantity_of

        return quantity_of(expression, self.parameters, self.covariance.to_numpy())

    @property
    def Q(self) -> dict[str, "xr.DataArray"]:
        """By library: (row, term), divided by the coordinate `scale`."""
        return {each.name: self._q.labelled(each) for each in self._q.libraries}

    @property
    def spectra(self) -> dict[str, "xr.Dataset"]:
        """By library: each `singular_value` of Q, ascending, and the first few's right `vector`."""
        from spider_dask.results.render.tables import spectrum

        return {each.name: spectrum(each) for each in self._model.libraries}

    def to_json(self) -> str:
        """What result.json holds."""
        whole = {"format": self._summary["format"], **self._model.as_json(), **self._summary}
        return json.dumps(whole, indent=1, allow_nan=False)

    def to_html(self) -> str:
        """What report.html holds."""
        from spider_dask.results.render.page import report_html

        return report_html(self._model, self._summary, self._q)

    def to_latex(self) -> str:
        """Each relation's equation and table, for a document that loads amsmath."""
        return relations_latex(self.relations) + fit_latex(self._summary)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each term, indexed by its relation's place in `relations` and by its name."""
        from spider_dask.results.render.tables import term_table

        return term_table(self.relations)

    def to_sympy(self) -> "tuple[dict[str, Eq], ...]":
        """For each relation, its equations by component: "" for a scalar, else "x", "xy", ..."""
        from spider_dask.results.render.symbolic import component_equations

        return tuple(component_equations(each, self._q) for each in self.relations)

    def to_rhs(
        self,
        data: "Data",
        *,
        start: int = 0,
        frames: int | None = None,
        periodic: Sequence[str] | None = None,
        **data_options: Any,
    ) -> "RightHandSide":
        """Return the model as a function f(t, y) for a solver such as SciPy's `solve_ivp`.

        Parameters
        ----------
        data : path, xarray.Dataset, or a list of them
            One cutout. It gives the grid, the starting state, and any edges and given fields.
        start, frames, periodic
            As in `predict`. `frames` matters only if the model takes something from the data.
        **data_options
            How to read `data`, such as ``dt=0.01``.

        Returns
        -------
        callable
            It has the starting time `t0` and state `y0`, and ``fields(t, y)`` makes a Dataset of
            a state.
        """
        from spider_dask.results.exports import right_hand_side

        return right_hand_side(self, data, start, frames, periodic, data_options)

    def to_dedalus(self) -> list[str]:
        """Return the equations by component, each as text for `add_equation` of Dedalus 3."""
        from spider_dask.results.exports import in_dedalus

        return in_dedalus(self)

    def plot_pareto(self, relation: Relation, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Plot the residual against the number of terms, with the relation ringed.

        Parameters
        ----------
        relation : Relation
            One of `relations`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.
        **style
            Properties of the line, such as ``color``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from spider_dask.results.render.curves import draw_pareto

        if not isinstance(relation, Relation):
            raise SpiderError(f"{relation!r} is not a relation; give one of result.relations.")
        ax = _axes(ax)
        draw_pareto(ax, relation, **style)
        return ax

    def plot_singular_values(self, *libraries: str, ax: "Axes | None" = None) -> "Axes":
        """Plot the singular values of Q.

        Parameters
        ----------
        *libraries : str
            The names of libraries; by default all.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from spider_dask.results.render.curves import draw_singular_values

        known = {each.name: each for each in self._model.libraries}
        for name in libraries:
            if name not in known:
                raise SpiderError(f"There is no library {name!r}; use one of {', '.join(known)}.")
        ax = _axes(ax)
        draw_singular_values(ax, [known[name] for name in libraries or known])
        return ax

    def plot_subdomains(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot a slice of the data with its grid, and some of the subdomains that cross it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from spider_dask.results.render.plane import draw_plane

        if self._q.snapshot is None:
            raise SpiderError("A slice needs data with two axes; plot this data itself as a line.")
        ax = _axes(ax)
        draw_plane(ax, self._q.snapshot, self._q.rows[None])
        return ax

    def __repr__(self) -> str:
        return result_text(self._model, self._summary, in_python) + fit_text(self._summary)

    def _on_command_line(self) -> str:
        return result_text(self._model, self._summary) + fit_text(self._summary)

    def _repr_html_(self) -> str:
        from spider_dask.results.render.page import notebook_html

        return notebook_html(replace(self._model, warnings=self.warnings), self._summary)


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()


def summarise(q: QMatrix, settings: Mapping[str, Any]) -> dict[str, Any]:
    rows, functions = q.rows[None], {s.name for s in q.vocabulary.symbols if s.function}
    pairs = zip(q.variables, q.noise_levels.tolist(), strict=True)
    levels = {name: level for name, level in pairs if name not in functions}
    between = zip(AXES, q.noise_correlations or (), strict=False)
    correlations = {
        rows.geometry.name(axis): round(value, 2)
        for axis, value in between
        if axis in q.vocabulary.axes
    }
    count = int(rows.subdomain.max()) + 1
    sides = reversed(list(zip(AXES, rows.size.tolist(), strict=True)))
    return {
        "sample": {
            "subdomains": count,
            "weights": len(rows.ones) // count,
            "size": {rows.geometry.name(axis): size for axis, size in sides if size > 1},
            "size_chosen": q.settings.size is None and q.settings.method == "auto",
            "dropped": q.dropped,
        },
        "noise": {
            "kind": q.noise_kind,
            "levels": levels if any(levels.values()) else {},
            **({"correlations": correlations} if q.noise_kind == "correlated" else {}),
        },
        "libraries_asked_for": [each.name for each in q.libraries if q.asks_for(each)],
        "settings": dict(settings),
    }
