"""Compiling the recursions."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_njit: Any = numba.njit  # Its type hints leave out options used below.


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a kernel on first use, and keep the result on disk where a folder is writable."""
    try:
        return _njit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:
        return _njit(function, nogil=True, error_model="numpy", **options)


def in_place(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. Not counting references to arrays speeds up compiling and running."""
    return jit(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """A small step that allocates nothing, to be inlined into kernels."""
    return _njit(function, error_model="numpy", _nrt=False, forceinline=True, no_cfunc_wrapper=True)
