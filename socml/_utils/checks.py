"""Checks of a setting, or of a value read from a model file. Each raises a ValueError that names it."""

from numbers import Integral
from typing import Any

import numpy as np


def check_number(name: str, value: Any, low: float, high: float = np.inf, *, above: bool = False) -> None:
    """Check a setting that may be None, or else lies from (or `above`) low to high."""
    if value is None:
        return
    is_number = isinstance(value, int | float | np.number) and np.isfinite(value)
    if not is_number or not low <= value <= high or (above and value == low):
        lower = f"above {low:g}" if above else f"at least {low:g}"
        upper = f" and at most {high:g}" if high < np.inf else ""
        raise ValueError(f"{name} is {value!r}. Give a number {lower}{upper}.")


def require_number(name: str, value: Any, low: float, high: float = np.inf, *, above: bool = False) -> None:
    if value is None:
        raise ValueError(f"{name} is None. Give a number.")
    check_number(name, value, low, high, above=above)


def check_count(name: str, value: Any, low: int = 1, high: float = np.inf) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high:.0f}" if high < np.inf else f"of at least {low}"
        raise ValueError(f"{name} is {value!r}. Give a whole number {span}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")


def check_shape(name: str, value: Any, *shape: int | None, dtype: type = np.float64) -> tuple[int, ...]:
    """Return the shape of an array that must be finite and of this type and shape. None is any length."""
    if type(value) is not np.ndarray or value.dtype != dtype:
        raise ValueError(f"{name} is not an array of {np.dtype(dtype)}.")
    lengths = zip(value.shape, shape, strict=False)
    if value.ndim != len(shape) or any(wanted not in (None, found) for found, wanted in lengths):
        raise ValueError(f"{name} has the shape {value.shape}, not {str(shape).replace('None', 'any')}.")
    if not np.isfinite(value).all():
        raise ValueError(f"{name} holds a value that is not finite.")
    return value.shape


def read_sample_weight(sample_weight: Any, n_rows: int) -> np.ndarray:
    weight = np.asarray(sample_weight, dtype=float)
    if weight.shape not in ((), (n_rows,)):
        raise ValueError(f"sample_weight has the shape {weight.shape}. Give one weight for each row of X.")
    if not np.isfinite(weight).all() or (weight < 0).any():
        raise ValueError("sample_weight holds a weight that is negative or not finite. Use 0 or more.")
    if not weight.any():
        raise ValueError("Every sample weight is zero. Give at least one row a positive weight.")
    return np.full(n_rows, weight)
