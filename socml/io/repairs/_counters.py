"""The cycler's charge counters, which are finer than the logged current but restart as they please."""

import numpy as np
import pandas as pd

from socml._jit import Floats


def _changes(values: Floats) -> Floats:
    changes = np.zeros(len(values))
    np.subtract(values[1:], values[:-1], out=changes[1:])
    return changes


def charge_steps_ah(time: Floats, current: Floats) -> Floats:
    """Each current flowed over the step that ends at its row."""
    steps = _changes(time)
    steps *= current
    steps /= 3600
    steps[np.isnan(steps)] = 0
    steps[1:][time[1:] < time[:-1]] = 0
    return steps


def _rises(counter: Floats) -> Floats:
    """The growth of a counter that only counts away from zero, except when it restarts there."""
    size = np.abs(counter) if counter.min() < 0 else counter
    rises = _changes(size)
    restarts = np.flatnonzero(rises < 0)
    rises[restarts] = np.where(size[restarts] < -rises[restarts], size[restarts], 0.0)
    return rises


def travel(counter: Floats) -> Floats:
    """How far a counter of any kind moves on each row, restarts aside."""
    steps = np.abs(_changes(counter))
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
    steps = _changes(counter)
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
    return float(np.median(counted[moving] / integrated[moving])) if moving.any() else np.nan


def disagreement(steps: Floats, expected: Floats) -> float:
    """How far the counter is from the integrated current, as a share of the charge moved."""
    return float(np.abs(_totals(steps) - _totals(expected)).sum() / max(np.abs(expected).sum(), 1e-300))
