"""From the signals of a file's tables to one log: in order, to scale, and with charge positive."""

from typing import Any

import numpy as np
import pandas as pd

from socml._jit import Floats
from socml.io._report import Report, listed
from socml.io._vocabulary import UNITS
from socml.io.clock._time import put_in_order, spread_rounded
from socml.io.repairs import _counters
from socml.io.repairs._sign import busy_rows, settle_sign
from socml.io.roles._signals import Signals

_COUNTERS = ("charged", "discharged", "counter")
_LARGEST_CELL_A = 1000
_LARGEST_CELL_AH = 1000
_FEWEST_STEPS = 60
_SHORTEST_PAUSE_S = 300
# Steps that would be odd in seconds, and are usual in another unit.
_ODD_STEPS = {
    "ms": np.array([100, 200, 250, 500, 1000, 2000, 5000, 10_000]),
    "min": np.array([1, 2, 5, 10]) / 60,
    "h": np.array([1, 2, 5, 10, 30]) / 3600,
}


def assemble(readers: list[Signals], current_sign: str | None, report: Report) -> dict[str, Any]:
    log = _concatenate(readers)
    if not len(log["time"]):
        raise ValueError("No row has a time and a reading. Check the columns, or name them with columns=.")
    edges = np.zeros(len(log["time"]), bool)
    if "run" in log:
        edges[1:] = log["run"][1:] != log["run"][:-1]
        if edges.mean() > 0.4 and 2 * len(set(log["run"])) < edges.sum():
            order = np.argsort(pd.factorize(log["run"])[0], kind="stable")
            log = {name: values[order] for name, values in log.items()}
            edges[1:] = log["run"][1:] != log["run"][:-1]
            report.warn(
                f"The runs in {report.columns['run']!r} take turns, so each one's rows were gathered."
            )
    rows, seconds, starts = put_in_order(log.pop("time"), edges, log.pop("line"), report)
    for name in log:
        log[name] = log[name][rows]
    if readers[0].dated:
        seconds = np.subtract(seconds, seconds[0], out=seconds if seconds.flags.writeable else None)
        seconds = spread_rounded(seconds.round(6, out=seconds), report)
    log["time"] = seconds
    if starts.sum() > edges.sum():
        number = np.cumsum(starts) + 1
        log["run"] = log["run"] + " " + number.astype(str).astype(object) if "run" in log else number

    _check_scale(log, set().union(*(reader.unsettled for reader in readers)), report)
    direction = log.pop("mode", None)
    if (
        direction is None
        and "charged" in log
        and not np.nanmin(log["current"]) < 0 < np.nanmax(log["current"])
    ):
        expected = _counters.charge_steps_ah(log["time"], log["current"])
        direction = _counters.direction_of(log["charged"], log["discharged"], expected)
    log["current"] = settle_sign(log, direction, current_sign, report)
    _keep_counters(log, starts, report)
    _check_steps(log, starts, report)
    return log


def _check_steps(log: dict[str, Any], starts: Any, report: Report) -> None:
    """Warn of rows that share their time, and of a pause across which much charge would be counted."""
    time, current = log["time"], log["current"]
    if len(time) < _FEWEST_STEPS:
        return
    steps = np.subtract(time[1:], time[:-1], out=np.empty(len(time) - 1, np.float32))
    if np.count_nonzero(steps) < 0.6 * len(steps):
        report.warn(
            "Many rows share their time. If they are of several cells, name the column that tells them apart "
            "with columns={'run': ...}; if the clock is coarse, name a finer one with columns={'time': ...}."
        )
    if "charge_ah" in log:
        return
    rows = 1 + np.flatnonzero((steps > _SHORTEST_PAUSE_S) & ~starts[1:])
    around = np.maximum(steps[np.maximum(rows - 2, 0)], steps[np.minimum(rows, len(steps) - 1)])
    rows = rows[steps[rows - 1] > 30 * around]
    if len(rows):
        moved_ah = np.abs(_counters.charge_steps_ah(time, current))
        row = rows[moved_ah[rows].argmax()]
        if moved_ah[row] > 0.02 * moved_ah.sum():
            report.warn(
                f"Logging pauses for {steps[row - 1]:,.0f} s before {time[row]:,.0f} s, and the next row's "
                f"current counts as {moved_ah[row]:.3g} Ah over that pause. If the cell rested, or the clock "
                "was changed, split the log there."
            )


def _concatenate(readers: list[Signals]) -> dict[str, Any]:
    parts = [reader.read() for reader in readers]
    if len(parts) == 1:
        return parts[0]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    optional = [n for n in ("temperature", "ambient") if n not in shared and any(n in part for part in parts)]
    return {
        name: np.concatenate([part.get(name, np.full(len(part["time"]), np.nan)) for part in parts])
        for name in shared + optional
    }


def _counter_readings(log: dict[str, Any], expected: Floats) -> list[Floats]:
    if "charged" in log:
        return [_counters.net_of_pair(log["charged"], log["discharged"])]
    return _counters.net_of_single(log["counter"], expected) if "counter" in log else []


def _unit_that_steps_suggest(time: Floats) -> str | None:
    """Loggers tick in round seconds. Spans of many rows keep rounded times from hiding that."""
    if len(time) <= _FEWEST_STEPS:
        return None
    step = np.median(time[_FEWEST_STEPS:] - time[:-_FEWEST_STEPS]) / _FEWEST_STEPS
    return next((unit for unit, odd in _ODD_STEPS.items() if np.isclose(step, odd, rtol=0.01).any()), None)


def _check_scale(log: dict[str, Any], unsettled: set[str], report: Report) -> None:
    """Find units that the header does not give from the counters, and doubt what is too large for a cell."""
    rows = busy_rows(log["current"])
    expected = _counters.charge_steps_ah(log["time"][rows], log["current"][rows])
    ratio = np.nan
    if counters := [log[name][rows] for name in _COUNTERS if name in log]:
        ratio = _counters.scale_between(
            np.sum([_counters.travel(c) for c in counters], axis=0), np.abs(expected)
        )
    if 0.8 < ratio < 1.25 and not unsettled.issuperset(set(_COUNTERS) & set(log) | {"current"}):
        return
    for role in ("current", "time"):
        unit = next((u for u in UNITS[role] if u.scale != 1 and 0.8 < ratio / u.scale < 1.25), None)
        if role in unsettled and unit and unit.symbol != "kA":
            if unit.symbol == "mA" and "time" in unsettled and np.nanmax(np.abs(log["current"])) < 20:
                continue
            log[role], report.units[role] = log[role] * unit.scale, unit.symbol
            report.warn(
                f"The charge counter shows that {report.columns[role]!r} is in {unit.symbol}. Confirm or "
                f"override with units={{'{role}': ...}}."
            )
            return
    if "time" in unsettled:
        assumed = f"{report.columns['time']!r} has no unit and was read as seconds"
        if symbol := _unit_that_steps_suggest(log["time"][rows]):
            report.warn(f"{assumed}, but its steps suggest {symbol}. Settle it with units={{'time': ...}}.")
        else:
            report.note(f"{assumed}.")
    if "current" in unsettled:
        name, peak = report.columns["current"], max(np.nanmax(log["current"]), -np.nanmin(log["current"]))
        moved_ah, one_cell = np.ptp(np.cumsum(expected)), np.nanmedian(log["voltage"][rows]) < 5
        cure = (
            "Give the units with units={'current': 'mA'} or units={'current': 'A'}, and likewise for 'time'."
        )
        if one_cell and (peak >= _LARGEST_CELL_A or moved_ah > _LARGEST_CELL_AH):
            raise ValueError(
                f"{name!r} has no unit. As amperes it reaches {peak:,.0f} A and moves {moved_ah:,.0f} Ah, "
                f"which is too much for one cell. {cure}"
            )
        if peak >= _LARGEST_CELL_A or (one_cell and peak >= 100):
            report.warn(f"{name!r} has no unit and was read as amperes, up to {peak:,.0f} A. {cure}")
        else:
            report.note(f"{name!r} has no unit and was read as amperes.")


def _keep_counters(log: dict[str, Any], starts: Any, report: Report) -> None:
    """Replace the counters by their net charge, if it agrees with the current."""
    if not any(name in log for name in _COUNTERS):
        return
    expected = _counters.charge_steps_ah(log["time"], log["current"])
    readings = _counter_readings(log, expected)
    names = [report.columns[name] for name in _COUNTERS if log.pop(name, None) is not None]
    expected[starts] = 0
    for steps in readings:
        steps[starts] = 0
    gap, steps = min(((_counters.disagreement(s, expected), s) for s in readings), key=lambda pair: pair[0])
    if gap < 0.1:
        log["charge_ah"] = np.cumsum(steps, out=steps)
    elif steps.any() and expected.any():
        report.warn(
            f"Left out the counter {listed(names)}, which is {gap:.0%} off the integrated current. Check the "
            "units, and whether the current is logged often enough."
        )
