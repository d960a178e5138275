"""What `predict` returns, and the entries of its result.json."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spider_dask.data.attributes import layout_attrs, units_attribute
from spider_dask.data.source import Layout
from spider_dask.forecast.ensemble import Band
from spider_dask.forecast.skill import Skill
from spider_dask.forecast.task import Forecast
from spider_dask.grid import AXES, Floats, Values
from spider_dask.results.render.predictions import Picture, prediction_text, verdict
from spider_dask.spelling import in_python

Series = dict[str, list[float | None]]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """A forecast, and how it compares with the data. It prints as text.

    Attributes
    ----------
    fields : xarray.Dataset
        The frames that follow the (first) start, as prediction.zarr holds them.
    spread : xarray.Dataset or None
        The standard deviation of each forecast component that the coefficients' errors cause.
    errors, persistence, band : dict
        By field, a list with a number for each frame, over the field's standard deviation: the
        r.m.s. error, that of keeping the starting frame, and the r.m.s. of `spread`.
    summary : dict
        What result.json holds.
    """

    fields: xr.Dataset
    spread: xr.Dataset | None
    summary: dict[str, Any]
    _pictures: Sequence[Picture]

    @property
    def errors(self) -> Series:
        return dict(self.summary["errors"])

    @property
    def persistence(self) -> Series:
        return dict(self.summary["persistence"])

    @property
    def band(self) -> Series:
        return dict(self.summary["band"])

    def to_json(self) -> str:
        """What result.json holds."""
        return json.dumps(self.summary, indent=1, allow_nan=False)

    def to_html(self) -> str:
        """What report.html holds."""
        from spider_dask.results.render.prediction_page import prediction_html

        return prediction_html(self.summary, self._pictures)

    def __repr__(self) -> str:
        return in_python(prediction_text(self.summary))


def about_start(forecast: Forecast, skill: Skill, start_time: float) -> dict[str, Any]:
    """One entry of `starts`."""
    useful, stop = skill.useful_frames, forecast.stop
    return {
        "start": forecast.start,
        "start_time": start_time,
        "times": forecast.times.tolist(),
        "errors": _listed(skill.errors),
        "persistence": _listed(skill.persistence),
        "noise": skill.noise,
        "useful_frames": useful,
        "useful_time": float(forecast.times[useful - 1] - start_time) if useful else 0.0,
        "outcome": ("blows up" if stop.blows_up else "stalls") if stop else "completed",
        "stopped_at": stop and stop.time,
        "ill_posed": forecast.is_ill_posed,
        "steps": forecast.steps,
    }


def summary_of(
    starts: Sequence[Mapping[str, Any]], method: Mapping[str, Any], band: Band | None
) -> dict[str, Any]:
    """With several starts: the r.m.s. of their errors, and otherwise the worst of them."""
    stopped = next((each for each in starts if each["stopped_at"] is not None), starts[0])
    summary = {
        **starts[0],
        **{key: _combined([each[key] for each in starts]) for key in ("errors", "persistence")},
        **{key: min(each[key] for each in starts) for key in ("useful_frames", "useful_time")},
        **{key: stopped[key] for key in ("outcome", "stopped_at")},
        "ill_posed": any(each["ill_posed"] for each in starts),
        "band": _listed(band.shares) if band else {},
        "draws": band.draws if band else 0,
        "draws_stopped": band.stopped if band else 0,
        **method,
        "starts": list(starts),
    }
    return {"verdict": verdict(summary), **summary}


def _listed(by_field: Mapping[str, Floats]) -> Series:
    """A frame without any data has None."""
    return {n: [v if np.isfinite(v) else None for v in own.tolist()] for n, own in by_field.items()}


def _combined(several: Sequence[Series]) -> Series:
    """Over the frames that every start has."""
    if len(several) == 1:
        return several[0]
    by_frame = {name: list(zip(*(s[name] for s in several), strict=False)) for name in several[0]}
    squares = {
        n: np.array(own, float).reshape(-1, len(several)) ** 2 for n, own in by_frame.items()
    }
    return _listed({name: np.sqrt(own.mean(axis=1)) for name, own in squares.items()})


def forecast_dataset(forecast: Forecast, layout: Layout) -> xr.Dataset:
    """With the fields that the model does not give as the data has them, if it has every frame."""
    count, data = len(forecast.times), forecast.data
    values: dict[int, Values] = dict(forecast.values)
    if count < data.shape[1]:
        values = dict(enumerate(data[:, 1 : count + 1])) | values
    return _dataset(forecast.times, layout, {c: v.astype(data.dtype) for c, v in values.items()})


def spread_dataset(forecast: Forecast, band: Band, layout: Layout) -> xr.Dataset:
    spread = {c: values.astype(np.float32) for c, values in band.spread.items()}
    return _dataset(forecast.times, layout, spread).drop_attrs(deep=False)


def _dataset(times: Floats, layout: Layout, values: Mapping[int, Values]) -> xr.Dataset:
    """It records its fields, walls and corrections as a store does."""
    named = {layout.components[number]: each for number, each in values.items()}
    fields = [f for f in layout.fields if f.name not in AXES and {*f.components} <= named.keys()]
    arrays = {
        name: xr.DataArray(named[name], dims=layout.axes, attrs=units_attribute(layout, name)).isel(
            dict.fromkeys(_lacking(field.lacks, layout.axes, len(times)), 0)
        )
        for field in fields
        for name in field.components
    }
    whole = tuple(each for each in fields if not each.lacks)
    gradients = {
        f.name: layout.mean_gradients[f.name] for f in whole if f.name in layout.mean_gradients
    }
    stored = replace(layout, fields=whole, mean_gradients=gradients, frame_time=None)
    points = {**layout.coords, "t": times}
    coords = {axis: (axis, own, units_attribute(layout, axis)) for axis, own in points.items()}
    return xr.Dataset(arrays, coords, layout_attrs(stored, warnings=False))


def _lacking(lacks: str, axes: Iterable[str], frames: int) -> list[str]:
    return [axis for axis in axes if axis in lacks and frames]


def pictures_of(
    forecast: Forecast, layout: Layout, fields: Mapping[str, list[int]]
) -> list[Picture]:
    """The first component of each field: every frame on a line, and else a plane of the last."""
    count = min(len(forecast.times), forecast.data.shape[1] - 1)
    if not count:
        return []
    coords = {**layout.coords, "t": forecast.times[:count]}
    across, up = layout.axes[-1], layout.axes[-2]
    fixed = {a: count - 1 if a == "t" else len(coords[a]) // 2 for a in layout.axes[:-2]}
    where = ", ".join(f"{axis} = {coords[axis][place]:.6g}" for axis, place in fixed.items())
    return [
        Picture(
            layout.components[number],
            where,
            {across: coords[across], up: coords[up]},
            forecast.data[number, 1 : count + 1][*fixed.values()].copy(),
            forecast.values[number][:count][*fixed.values()].copy(),
        )
        for number, *_ in fields.values()
    ]
