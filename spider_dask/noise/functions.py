"""Functions of a noisy field, whose mean over the noise is that of the clean field."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spider_dask.errors import SpiderError
from spider_dask.grid import Values

# Noise takes no value this many standard deviations past zero.
_SIGMAS = 6
# The square of a larger exponential overflows single precision.
_LARGEST_EXPONENT = 40


class Function(NamedTuple):
    """A component that workers compute from those that they read."""

    name: str
    kind: str
    argument: tuple[int, ...]
    # If set, it is the function's derivative with respect to this component.
    slope: int | None = None


class UndefinedError(SpiderError):
    """The data takes values at which a function does not exist."""


def evaluate_function(function: Function, values: Values, variances: Sequence[float]) -> Any:
    """Of `values` (component, ...), with Gaussian noise of these variances, by component.

    The bias of sin, cos and exp is removed exactly, and that of the rest to second order.
    """
    kind, is_slope = function.kind, function.slope is not None
    variance = sum(variances[number] for number in function.argument) / len(function.argument)
    if kind == "abs":
        return _length(function, values, variance)
    u = values[function.argument[0]]
    if kind == "exp":
        return np.exp(u - variance / 2)
    if kind in ("sin", "cos"):
        sign = -1 if kind == "cos" and is_slope else 1
        return (
            sign * math.exp(variance / 2) * (np.sin if (kind == "sin") != is_slope else np.cos)(u)
        )
    square = u * u + variance
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "log":
            return u / square if is_slope else np.log(square) / 2
        return -1 / square if is_slope else u / square


def _length(function: Function, values: Values, variance: float) -> Any:
    squares: Values = np.square(values[list(function.argument)]).sum(axis=0)
    if function.slope is not None:
        return np.asarray(values[function.slope] / np.sqrt(np.where(squares > 0, squares, 1)))
    if len(function.argument) > 1 or not variance:
        # Noise across a vector lengthens it.
        return np.sqrt(np.maximum(squares - (len(function.argument) - 1) * variance, 0))
    # Noise raises |u| only near zero, by an area equal to the variance.
    bump = math.sqrt(variance / (2 * math.pi)) * np.exp(-squares / (2 * variance))
    return np.asarray(np.sqrt(squares) - bump)


def require_defined(function: Function, values: Values, variances: Sequence[float]) -> None:
    u, reach = values[function.argument[0]], _SIGMAS * variances[function.argument[0]] ** 0.5
    low, high = np.fmin.reduce(u, axis=None), np.fmax.reduce(u, axis=None)
    is_undefined = {
        "exp": high > _LARGEST_EXPONENT,
        "log": low <= -reach,
        "inverse": low <= -reach and high >= reach,
    }
    if is_undefined.get(function.kind):
        raise UndefinedError(
            f"{function.name} cannot be formed where its argument runs from {low:.3g} to "
            f"{high:.3g}; leave it out, or avoid those values with --region."
        )
