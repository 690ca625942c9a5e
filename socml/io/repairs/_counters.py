"""The cycler's charge counters, which are more exact than the logged current, but may restart at any row."""

from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._physics import changes, charge_steps_ah
from socml.io._report import Report, listed

COUNTERS = ("charged", "discharged", "counter")
_LARGEST_DISAGREEMENT = 0.1
_MIN_MOVES = 0.02  # a column that changes on a smaller fraction of the rows counts nothing


def _rises(counter: Floats) -> Floats:
    """The growth of a counter that only counts away from zero, except when it restarts there."""
    size = np.abs(counter) if counter.min() < 0 else counter
    rises = changes(size)
    restarts = np.flatnonzero(rises < 0)
    rises[restarts] = np.where(size[restarts] < -rises[restarts], size[restarts], 0.0)
    return rises


def travel(counter: Floats) -> Floats:
    """How far a counter of any kind moves on each row, restarts aside."""
    steps = np.abs(changes(counter))
    return np.minimum(steps, np.abs(counter))


def net_of_pair(charged: Floats, discharged: Floats) -> Floats:
    steps = _rises(charged)
    steps -= _rises(discharged)
    return steps


def direction_of(charged: Floats, discharged: Floats, expected: Floats) -> Floats | None:
    """1 or -1 by the counter that moves. A row on which neither clearly does belongs with the next."""
    moved = net_of_pair(charged, discharged)
    clear = np.abs(moved) > 0.3 * np.abs(expected)
    return pd.Series(np.sign(moved)).where(clear).bfill().ffill().to_numpy() if clear.any() else None


def net_of_single(counter: Floats, expected: Floats) -> list[Floats]:
    """One counter may rise on charge, rise on discharge, or rise on both. Return each reading's steps."""
    steps = changes(counter)
    restarts = (np.abs(counter) < np.abs(steps)) & (np.abs(steps) > 3 * np.abs(expected))
    readings = [steps, -steps, np.abs(steps) * np.sign(expected)]
    return [np.where(restarts, expected, reading) for reading in readings]


def _totals(steps: Floats) -> Floats:
    """Sums over windows long enough to hide a counter's rounding."""
    return np.add.reduceat(steps, np.arange(0, len(steps), max(len(steps) // 40, min(len(steps), 20))))


def scale_between(steps: Floats, expected: Floats) -> float:
    """The typical ratio of counted to integrated charge, or NaN if too little moved to tell."""
    counted, integrated = np.abs(_totals(steps)), np.abs(_totals(expected))
    moving = integrated > 0.2 * integrated.max()
    if not moving.any() or np.count_nonzero(steps) < _MIN_MOVES * np.count_nonzero(expected):
        return np.nan
    return float(np.median(counted[moving] / integrated[moving]))


def disagreement(steps: Floats, expected: Floats) -> float:
    """How far the counter is from the integrated current, as a fraction of the charge moved."""
    moved_ah = max(np.abs(expected).sum(), 1e-300)
    # Over whole cycles the charge cancels, so a column that hardly moves would agree.
    if (counted_ah := np.abs(steps).sum()) < 0.2 * moved_ah and expected.any():
        return float(1 - counted_ah / moved_ah)
    return float(np.abs(_totals(steps) - _totals(expected)).sum() / moved_ah)


def keep_counters(log: dict[str, Any], starts: Any, gaps: Any, report: Report) -> None:
    """Replace the counters by their net charge, if it agrees with the current. It also counts across gaps."""
    if not log.keys() & set(COUNTERS):
        return
    expected = charge_steps_ah(log["time"], log["current"], gaps)
    if "charged" in log:
        readings = [net_of_pair(log["charged"], log["discharged"])]
    else:
        readings = net_of_single(log["counter"], expected)
    names = [report.columns[name] for name in COUNTERS if log.pop(name, None) is not None]
    expected[starts] = 0
    for steps in readings:
        steps[starts] = 0
    known = ~gaps if gaps.any() else slice(None)
    off, steps = min(
        ((disagreement(s[known], expected[known]), s) for s in readings), key=lambda pair: pair[0]
    )
    if off < _LARGEST_DISAGREEMENT:
        log["charge_ah"] = np.cumsum(steps, out=steps)
    elif not steps.any():
        report.columns = {role: name for role, name in report.columns.items() if role not in COUNTERS}
    elif expected.any():
        text = (
            "Left out the counter {names}, which is {off:.0%} off the integrated current. Check the units, "
            "and whether the current is logged often enough."
        )
        report.warn("counter_disagrees", text, names=listed(names), off=off)
