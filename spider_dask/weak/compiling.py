"""How functions are handed to Numba."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from spider_dask.weak.lanes import FLAGS

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing is allocated, so arrays need no reference counts, which are slow to compile and to run.
_jit = functools.partial(
    numba.njit,
    nogil=True,
    fastmath=set(FLAGS),
    error_model="numpy",
    _nrt=False,
    no_cfunc_wrapper=True,
)


def compiled(function: Function) -> Function:
    try:
        return cast(Function, _jit(cache=True)(function))
    except RuntimeError:  # Neither the install nor the home folder can be written.
        return cast(Function, _jit()(function))


def inner(function: Function) -> Function:
    """For one that only compiled code calls."""
    return cast(Function, _jit(no_cpython_wrapper=True)(function))
