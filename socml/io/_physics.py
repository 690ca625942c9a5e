"""How a battery's voltage responds to its current. The stages use this to decide what names leave open."""

from typing import Any

import numpy as np
import pandas as pd

from socml._data.gaps import find_gaps
from socml._utils.jit import Floats

ONE_CELL_V = 5.0  # above it, a battery is a pack
ROWS_TO_JUDGE = 300_000
_LOADED_FRACTION = 0.05
_MIN_ROWS_TO_LAG = 20


def changes(values: Floats) -> Floats:
    rises = np.zeros(len(values))
    np.subtract(values[1:], values[:-1], out=rises[1:])
    return rises


def filled(values: Floats) -> Floats:
    """A missing value holds the last one, or at the start the first."""
    return pd.Series(values).ffill().bfill().to_numpy() if np.isnan(values).any() else values


def peak(values: Floats) -> float:
    return float(max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)))


def typical(values: Floats) -> float:
    """The median of the readings that are not 0, or NaN."""
    some = values[:: max(1, len(values) // 5000)]
    some = some[np.isfinite(some) & (some != 0)]
    return float(np.median(some)) if len(some) else np.nan


def stretches(mask: Any) -> Any:
    """The first row, and the row after the last, of each stretch where the mask holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def busy_rows(current: Floats) -> slice:
    """Enough rows to judge by, from just before the current first flows."""
    if len(current) <= ROWS_TO_JUDGE:
        return slice(None)
    flowing = _LOADED_FRACTION * peak(current)
    first = max(0, int(np.argmax((current > flowing) | (current < -flowing))) - 10)
    return slice(first, first + ROWS_TO_JUDGE)


def charge_steps_ah(time: Floats, current: Floats, gaps: Any = None) -> Floats:
    """Each current flowed over the step that ends at its row. A gap holds no known charge."""
    steps = changes(time)
    steps *= current
    steps /= 3600
    steps[np.isnan(steps)] = 0
    steps[1:][time[1:] < time[:-1]] = 0
    steps[find_gaps(time, current) if gaps is None else gaps] = 0
    return steps


def gaps_under_load(current: Floats, gaps: Any) -> Any:
    """The rows that end a gap with a current on either side, so that charge likely went uncounted."""
    rows = np.flatnonzero(gaps)
    if not len(rows):
        return rows
    return rows[np.fmax(np.abs(current[rows - 1]), np.abs(current[rows])) > _LOADED_FRACTION * peak(current)]


def response_r2(current: Floats, voltage: Floats) -> float:
    """The fraction of the voltage's changes that the current's changes explain, from 0 to 1.

    Some loggers read the voltage one row before or after the current.
    """
    jumps, moves = (np.nan_to_num(np.diff(filled(values))) for values in (current, voltage))
    scale = (jumps @ jumps) * (moves @ moves)
    products = [jumps @ moves]
    if len(jumps) >= _MIN_ROWS_TO_LAG:
        products += [jumps[1:] @ moves[:-1], jumps[:-1] @ moves[1:]]
    return float(np.max(np.square(products)) / scale) if scale else 0.0


def resistance_ohm(current: Floats, voltage: Floats) -> float:
    """The median ratio of the voltage's step to the current's. It is NaN if the current never steps."""
    jumps, moves = np.diff(current), np.diff(voltage)
    rows = np.flatnonzero((np.abs(jumps) > 0.1 * peak(current)) & np.isfinite(moves))
    return float(np.median(moves[rows] / jumps[rows])) if len(rows) else np.nan
