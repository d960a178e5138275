"""What `discover` returns."""

# Matplotlib, SymPy and the templates are imported on use, since most runs need only some.
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import Model, Relation
from spider_dask.errors import SpiderError
from spider_dask.report.latex import relations_latex
from spider_dask.report.tables import spectrum, term_table
from spider_dask.report.text import result_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from sympy import Eq


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The relations found, and the matrices that they were found in.

    Each `plot_` method draws on `ax`, or else on a new pyplot figure, and returns the axes.
    """

    _model: Model
    # All of result.json but the model.
    _summary: Mapping[str, Any]
    _measured: Measurements

    @property
    def relations(self) -> tuple[Relation, ...]:
        return self._model.relations

    @property
    def coincidences(self) -> tuple[Relation, ...]:
        """They hold on this data, but the fields have enough equations without them."""
        return self._model.coincidences

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._model.warnings

    @property
    def Q(self) -> dict[str, xr.DataArray]:
        """By library: (row, term), divided by the coordinate `scale`."""
        return {each.name: self._measured.labelled(each) for each in self._measured.libraries}

    @property
    def spectra(self) -> dict[str, xr.Dataset]:
        """By library: each `singular_value` of Q, ascending, and the first few's right `vector`."""
        return {each.name: spectrum(each) for each in self._model.libraries}

    def to_json(self) -> str:
        """What result.json holds."""
        whole = {"format": self._summary["format"], **self._model.as_json(), **self._summary}
        return json.dumps(whole, indent=1, allow_nan=False)

    def to_html(self) -> str:
        """What report.html holds."""
        from spider_dask.report.page import report_html

        return report_html(self._model, self._summary, self._measured)

    def to_latex(self) -> str:
        """Each relation's equation and table, for a document that loads amsmath."""
        return relations_latex(self.relations)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each term, indexed by its relation's place in `relations` and by its name."""
        return term_table(self.relations)

    def to_sympy(self) -> "tuple[dict[str, Eq], ...]":
        """For each relation, its equations by component: "" for a scalar, else "x", "xy", ..."""
        from spider_dask.report.symbolic import component_equations

        return tuple(component_equations(each, self._measured) for each in self.relations)

    def plot_pareto(self, relation: Relation, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Residual against number of terms, with `relation` ringed; `style` is for the line."""
        from spider_dask.report.curves import draw_pareto

        if not isinstance(relation, Relation):
            raise SpiderError(f"{relation!r} is not a relation; give one of result.relations.")
        draw_pareto(ax := _axes(ax), relation, **style)
        return ax

    def plot_singular_values(self, *libraries: str, ax: "Axes | None" = None) -> "Axes":
        """Of Q, for the libraries named or else for all."""
        from spider_dask.report.curves import draw_singular_values

        known = {each.name: each for each in self._model.libraries}
        for name in libraries:
            if name not in known:
                raise SpiderError(f"There is no library {name!r}; use one of {', '.join(known)}.")
        draw_singular_values(ax := _axes(ax), [known[name] for name in libraries or known])
        return ax

    def plot_subdomains(self, *, ax: "Axes | None" = None) -> "Axes":
        """A slice of the data with its grid, and some of the subdomains that cross it."""
        from spider_dask.report.plane import draw_plane

        if self._measured.snapshot is None:
            raise SpiderError("A slice needs data with two axes; plot this data itself as a line.")
        draw_plane(ax := _axes(ax), self._measured.snapshot, self._measured.rows[None])
        return ax

    def __repr__(self) -> str:
        return result_text(self._model, self._summary)

    def _repr_html_(self) -> str:
        from spider_dask.report.page import notebook_html

        return notebook_html(self._model, self._summary)


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot()
