"""A decorator for kernels that are called from the inner loops of other kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def lean(function: _Function) -> _Function:
    """Like `kernel`, for a function that makes no array.

    Numba then counts no references, which with bundles of arrays costs more than the work itself.
    """
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache directory
        return cast(_Function, numba.njit(**options)(function))


def inner(function: _Function) -> _Function:
    """The same for one that only other kernels call. It is compiled into them and cached with them."""
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))
