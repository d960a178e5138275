"""How functions are handed to Numba."""

import functools
from collections.abc import Callable
from contextlib import suppress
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
        dispatcher = _jit(cache=True)(function)
    except RuntimeError:  # Neither the install nor the home folder can be written.
        return cast(Function, _jit()(function))
    # A full disk or quota should cost the next start its time, and not this run its life.
    if cache := getattr(dispatcher, "_cache", None):
        cache.save_overload = functools.partial(_if_possible, cache.save_overload)
    return cast(Function, dispatcher)


def _if_possible(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(OSError):
        save(*arguments)


def inner(function: Function) -> Function:
    """For one that only compiled code calls."""
    return cast(Function, _jit(no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """For an `inner` one that is called so often that passing its arrays would count."""
    return cast(Function, _jit(no_cpython_wrapper=True, forceinline=True)(function))
