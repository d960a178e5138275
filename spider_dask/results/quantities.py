"""Functions of fitted parameters, with their error bars and units."""

import math
from collections.abc import Mapping

import numpy as np
import sympy

from spider_dask.errors import SpiderError
from spider_dask.fitting.syntax import read_expression
from spider_dask.grid import Floats
from spider_dask.results.parameter_units import units_of
from spider_dask.results.parameters import Quantity


def quantity_of(text: str, parameters: Mapping[str, Quantity], covariance: Floats) -> Quantity:
    """The error bar is to first order in the errors of the parameters."""
    expression = read_expression(text, list(parameters))
    point = {sympy.Symbol(name, real=True): each.value for name, each in parameters.items()}
    numbers = [each.subs(point).n() for each in (expression, *map(expression.diff, point))]
    if not all(each.is_real and math.isfinite(each) for each in numbers):
        raise SpiderError(f"'{text}' is not defined at the fitted values; give another quantity.")
    value, slopes = float(numbers[0]), np.array(numbers[1:], float)
    error = math.sqrt(max(slopes @ covariance @ slopes, 0))
    # Changes that the data cannot see may still cancel, as they do in a b for a and b.
    is_open = np.array([each.uncertainty is None for each in parameters.values()], bool)
    apart = np.linalg.norm((slopes * np.sqrt(covariance.diagonal()))[is_open])
    is_undetermined = apart > 0 and error > apart / 20
    units = units_of(expression, {name: each.units for name, each in parameters.items()})
    return Quantity(value, None if is_undetermined else error, units)
