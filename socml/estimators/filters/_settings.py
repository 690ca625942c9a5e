"""Checking a setting for which None has no meaning."""

import numpy as np

from socml._contract import check_number


def require_number(
    name: str, value: object, low: float, high: float = np.inf, *, above: bool = False
) -> None:
    if value is None:
        raise ValueError(f"{name} is None. Give a number.")
    check_number(name, value, low, high, above=above)
