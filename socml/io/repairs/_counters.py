"""The cycler's charge counters, which are more exact than the logged current, but may restart at any row."""

from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._physics import changes, charge_steps_ah, filled, peak
from socml.io._report import Report, counted, listed

COUNTERS = ("charged", "discharged", "counter")
UNNAMED_COUNTER = (
    "unnamed_counter"  # a column of a file without a header, used only to check the current's unit
)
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


def likeliest_counter(columns: list[Floats], time: Floats, current: Floats) -> Floats | None:
    """The column that grows most nearly in proportion to the charge moved, if any does."""
    moved = np.cumsum(np.abs(charge_steps_ah(time, current, gaps=[])))
    best, best_correlation = None, 0.995
    for column in map(filled, columns):
        is_rising = np.mean(changes(np.abs(column)) < 0) < 0.02 and np.ptp(column) > 0
        if (
            is_rising
            and (correlation := np.corrcoef(np.cumsum(travel(column)), moved)[0, 1]) > best_correlation
        ):
            best, best_correlation = column, correlation
    return best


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
    by_counter, integrated = np.abs(_totals(steps)), np.abs(_totals(expected))
    moving = integrated > 0.2 * integrated.max()
    if not moving.any() or np.count_nonzero(steps) < _MIN_MOVES * np.count_nonzero(expected):
        return np.nan
    return float(np.median(by_counter[moving] / integrated[moving]))


def disagreement(steps: Floats, expected: Floats) -> float:
    """How far the counter is from the integrated current, as a fraction of the charge moved."""
    moved_ah = max(np.abs(expected).sum(), 1e-300)
    # Over whole cycles the charge cancels, so a column that hardly moves would agree.
    if (counted_ah := np.abs(steps).sum()) < 0.2 * moved_ah and expected.any():
        return float(1 - counted_ah / moved_ah)
    return float(np.abs(_totals(steps) - _totals(expected)).sum() / moved_ah)


def _lateness(log: dict[str, Any], steps: Floats, gaps: Any) -> Floats:
    """For each row, the fraction of its step over which, by the counter, the previous current still flowed.

    A logger that is slow during a rest and fast during a pulse may write no row at the end of the rest.
    """
    step_s, current = changes(log["time"]), log["current"]
    begins_pulse = (step_s > 3 * np.r_[step_s[1:], np.inf]) & (
        np.abs(changes(current)) > 0.05 * peak(current)
    )
    fraction = (current - 3600 * steps / step_s) / changes(current)
    return np.where(begins_pulse & ~gaps & (fraction > 0.1), np.minimum(fraction, 1), 0.0)


def _insert_step_ends(log: dict[str, Any], lateness: Floats, report: Report) -> None:
    """Add a row where the current changed, so that integrating the current gives the counted charge."""
    rows = np.flatnonzero(lateness)
    delay_s = lateness[rows] * changes(log["time"])[rows]
    added = {name: np.nan if "voltage" in name else values[rows - 1] for name, values in log.items()}
    added["charge_ah"] += added["current"] * delay_s / 3600
    for name in log.keys() & {"time", "timestamp"}:
        added[name] = np.minimum(added[name] + delay_s, log[name][rows])
    for name in log:
        log[name] = np.insert(log[name], rows, added[name])
    text = (
        "No row marks the end of {steps}, so the next current would seem to flow for too long. The counter "
        "shows when each ended, and a row without a voltage was added there."
    )
    report.warn("step_ends_added", text, steps=counted(len(rows), "step"))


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
        return
    for reading in readings:
        lateness = _lateness(log, reading, gaps | starts)
        excess = np.nan_to_num(lateness * changes(log["current"]) * changes(log["time"])) / 3600
        corrected = expected - excess
        if lateness.any() and disagreement(reading[known], corrected[known]) < _LARGEST_DISAGREEMENT:
            log["charge_ah"] = np.cumsum(reading)
            _insert_step_ends(log, lateness, report)
            return
    if not steps.any():
        report.columns = {role: name for role, name in report.columns.items() if role not in COUNTERS}
    elif expected.any():
        text = (
            "Left out the counter {names}, which is {off:.0%} off the integrated current. Check the units, "
            "and whether the current is logged often enough."
        )
        report.warn("counter_disagrees", text, names=listed(names), off=off)
