"""How close a forecast comes to the data, by field and frame."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spider_dask.forecast.method import fields_of
from spider_dask.forecast.model import Model
from spider_dask.forecast.task import Forecast
from spider_dask.grid import Floats, Values

# A forecast is useful while its error beyond noise is below this share of the standard deviation,
# and it either beats persistence or is within the second share.
USEFUL, CLOSE = 0.3, 0.01


@dataclass(frozen=True, eq=False)
class Skill:
    """By field: root mean squares over its standard deviation, for each frame that has data."""

    errors: dict[str, Floats]
    persistence: dict[str, Floats]
    noise: dict[str, float]
    deviations: dict[str, float]
    # The fields that are stepped in time, by which usefulness is judged.
    evolved: set[str]

    @property
    def useful_frames(self) -> int:
        """How many frames pass before the first that is not useful."""
        fails = [
            (np.sqrt(np.maximum(errors**2 - self.noise[name] ** 2, 0)) > USEFUL)
            | ((errors > self.persistence[name]) & (errors > CLOSE + self.noise[name]))
            for name, errors in self.errors.items()
            if name in self.evolved
        ]
        return int(np.append(np.any(fails, axis=0), True).argmax())


def compared(forecast: Forecast, model: Model) -> Skill:
    data, fields = forecast.data, computed_fields(model)
    count = min(len(forecast.times), data.shape[1] - 1)
    later = data[:, 1 : count + 1]
    off = {c: values[:count] - later[c] for c, values in forecast.values.items()}
    change = {c: later[c] - data[c, :1] for c in forecast.values}
    deviations = {name: _deviation(data[own]) for name, own in fields.items()}

    def shares(differences: Mapping[int, Values]) -> dict[str, Floats]:
        return over_deviations(differences, forecast, fields, deviations)

    noise = {
        name: sum(forecast.noise.get(c, 0.0) for c in own) ** 0.5 / deviations[name]
        for name, own in fields.items()
    }
    evolved = {model.symbol_of(component).name for component, _ in model.states}
    return Skill(shares(off), shares(change), noise, deviations, evolved)


def computed_fields(model: Model) -> dict[str, list[int]]:
    """The components that the model gives, by field."""
    own = {s.name: [c for c in model.computed if c in s.components] for s in fields_of(model)}
    return {name: components for name, components in own.items() if components}


def over_deviations(
    differences: Mapping[int, Values],
    forecast: Forecast,
    fields: Mapping[str, list[int]],
    deviations: Mapping[str, float],
) -> dict[str, Floats]:
    """By field and frame: the root mean square where the forecast is computed, as a share."""

    def mean_square(component: int) -> Floats:
        squares = differences[component][:, *forecast.computed[component]].astype(float) ** 2
        axes = tuple(range(1, squares.ndim))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(squares, axes) / np.isfinite(squares).sum(axes))

    return {
        name: np.sqrt(sum(map(mean_square, own))) / deviations[name] for name, own in fields.items()
    }


def _deviation(components: Values) -> float:
    """Of a field over all frames and points. A constant field has its size, or else 1."""
    variance = sum(float(np.nanvar(each, dtype=float)) for each in components)
    return float(variance**0.5 or np.nanmax(abs(components)) or 1.0)
