from functools import cache

import numpy as np

import spider_dask as sd
from tests import manufactured

burgers, vortices = cache(manufactured.burgers), cache(manufactured.vortices)
BURGERS = "dt u + u dx u = 0.1 dx dx u"
MOMENTUM = "dt u + (u.grad)u + grad p = 0.03 lap u + f"


def worst(prediction):
    return max(max(each) for each in prediction.errors.values())


def error_of(data, model, **keywords):
    prediction = sd.predict(data, model, **keywords)
    assert prediction.summary["outcome"] == "completed" and not prediction.summary["ill_posed"]
    return worst(prediction)


def forced_vortices():
    data = vortices()
    return data.assign(f_x=np.sin(2 * data.y) + 0 * data.u, f_y=0 * data.u)


def stretched(count, length=1.0):
    """Chebyshev points, which include both ends."""
    return length * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
