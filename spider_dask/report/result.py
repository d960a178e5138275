"""What `discover` returns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from spider_dask.discovery.measurements import Measurements
from spider_dask.discovery.model import Model, Relation
from spider_dask.report.text import result_text


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The relations found, and the matrices that they were found in."""

    _model: Model
    # All of result.json but the model.
    _summary: Mapping[str, Any]
    _measured: Measurements

    @property
    def relations(self) -> tuple[Relation, ...]:
        return self._model.relations

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._model.warnings

    @property
    def Q(self) -> dict[str, xr.DataArray]:
        """By library: (row, term), divided by the coordinate `scale`."""
        return {each.name: self._measured.labelled(each) for each in self._measured.libraries}

    def to_json(self) -> str:
        """What result.json holds."""
        whole = {"format": self._summary["format"], **self._model.as_json(), **self._summary}
        return json.dumps(whole, indent=1, allow_nan=False)

    def to_html(self) -> str:
        """What report.html holds."""
        from html import escape

        return f"<!doctype html><pre>{escape(str(self))}</pre>"

    def __repr__(self) -> str:
        return result_text(self._model, self._summary)
