"""The decorators that compile kernels with numba."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_njit: Any = numba.njit  # Its type hints leave out options used below.


@cache
def _source(module: str) -> bytes:
    stem = Path(__file__).parents[2].joinpath(*module.split("."))
    files = stem / "__init__.py", stem.with_suffix(".py")
    return next((file.read_bytes() for file in files if file.is_file()), b"")


@cache
def _source_digest(module: str) -> str:
    """A hash of a module, and of every module of ours that it imports at its top, directly or not."""
    reached = [module]
    for name in reached:
        imported = re.findall(rb"^from (socml\.[\w.]+) import", _source(name), re.MULTILINE)
        reached += [one for one in dict.fromkeys(map(bytes.decode, imported)) if one not in reached]
    return hashlib.sha256(b"".join(map(_source, reached))).hexdigest()[:12]


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a kernel on first use, and keep the result on disk where a folder is writable."""
    # numba notices edits only in the kernel's own file. It names the cache after the kernel, so a hash of
    # the imported modules in that name makes an edited helper compile again.
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_source_digest(function.__module__)}"
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return _njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:
        return _njit(function, error_model="numpy", **options)
    finally:
        function.__qualname__ = name


def in_place(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. Without reference counting, it compiles and runs faster."""
    return jit(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """A small step that allocates nothing, to be inlined into kernels. Python can call it too."""
    options: Any = {"error_model": "numpy", "_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}
    for_python = _njit(function, **options)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return for_python(*arguments, **keywords)

    # Kernels get a copy with no entry point for Python, which would take as long to compile as the step.
    overload(call, jit_options=options, strict=False)(lambda *arguments, **keywords: function)
    vars(call)["py_func"] = function
    return call


def pasted(function: Callable[..., Any]) -> Any:
    """A short caller of a large kernel. numba inlines it early, so that the large one is optimised once."""
    return _njit(function, error_model="numpy", _nrt=False, inline="always")
