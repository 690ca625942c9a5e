"""Compiling the recursions."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def jit(function: Callable[..., Any]) -> Any:
    """Compile a kernel on first use, and keep the result on disk where a folder is writable."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a step that allocates nothing. Counting references to its arrays would cost more than it does."""
    return numba.njit(function, error_model="numpy", _nrt=False, forceinline=True)
