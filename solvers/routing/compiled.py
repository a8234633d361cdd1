"""Decorators for kernels that are called from the inner loops of other kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

# For a plain constant, Numba would compile the kernel that it is passed to once more.
NONE, FIRST = cast(int, np.int64(-1)), cast(int, np.int64(0))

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
    """The same for one that only other kernels call. It is compiled into them and cached with them.

    Numba watches only the caller's file, so after editing one of these, delete the `__pycache__` folders.
    """
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(**options)(function))
