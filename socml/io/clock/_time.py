"""The time axis: which clock to follow, in what unit, and what to do where it goes back."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from socml._jit import Floats
from socml.io._report import Report, listed
from socml.io._vocabulary import CLOCKS, UNITS, Column, Unit
from socml.io.clock._dates import DAY_S, Clock, read_clock
from socml.io.table._cells import Cells, numbers
from socml.io.table._table import ROWS_TO_CHECK_TIME, Table

_LONGEST_STRAY_ROWS = 5
_ROUNDING_S = 3
SECOND, _DAY = (next(unit for unit in UNITS["time"] if unit.symbol == symbol) for symbol in "sd")


class Time(NamedTuple):
    """`settled` is false when nothing in the file, and no option, gave the unit."""

    seconds: Floats
    settled: bool
    dated: bool


def _is_clock_text(cells: Cells) -> bool:
    if not cells.has_text:
        return False
    examples = cells.examples()
    clocks = sum(bool(re.search(r"\d:\d|\d[-/.]\w+[-/.]\d|\d \w{3,}|\w{3} \d", text)) for text in examples)
    if 2 * clocks <= len(examples):
        return False
    blank = cells.text.null_count
    return not blank or len(cells.text) - blank > np.count_nonzero(~np.isnan(cells.plain))


def epoch_unit(values: Floats, column: Column) -> Unit | None:
    """Numbers that count from 1970, or Excel's days from 1900, show their unit by their size."""
    typical = (
        np.nanmedian(values[:ROWS_TO_CHECK_TIME]) if np.isfinite(values[:ROWS_TO_CHECK_TIME]).any() else 0.0
    )
    if 2e4 < typical < 8e4:
        steps = np.abs(np.diff(values[:ROWS_TO_CHECK_TIME]))
        too_fast_for_seconds = np.any(steps > 0) and np.median(steps[steps > 0]) < 0.00095
        if too_fast_for_seconds or re.search("dat|dpt|real", column.name, re.IGNORECASE):
            return _DAY
    return next((unit for unit in UNITS["time"][:4] if 6e8 < typical * unit.scale < 4e9), None)


def _wall_clock(table: Table, rows: int | None = None) -> Clock | None:
    for column in table.candidates("timestamp"):
        cells = table.cells(column.position).head(rows or table.n_rows)
        if _is_clock_text(cells):
            return read_clock(cells)
        values = numbers(cells)
        if unit := column.unit or epoch_unit(values, column):
            return Clock(values * unit.scale, dated=True)
    return None


def _unit_by_wall_clock(values: Floats, table: Table) -> Unit | None:
    wall = _wall_clock(table, ROWS_TO_CHECK_TIME)
    if wall is None:
        return None
    both = np.flatnonzero(np.isfinite(wall.seconds + values[:ROWS_TO_CHECK_TIME]))
    for pieces in (50, 10, 3, 1) if len(both) else ():
        marks = both[np.linspace(0, len(both) - 1, pieces + 1).astype(int)]
        passed_s, counted = np.diff(wall.seconds[marks]), np.diff(values[marks])
        usable = (passed_s >= 8) & (counted > 0)
        for unit in UNITS["time"]:
            if 3 * np.sum(np.abs(np.log(counted[usable] * unit.scale / passed_s[usable])) < 0.2) > 2 * pieces:
                return unit
    return None


def read_time(table: Table, given: Unit | None, steps: Any, points: bool, report: Report) -> Time:
    """Seconds for every row, NaN where there is no time. They may still go back."""
    for role in (role for role in CLOCKS if role in table.found):
        column = table.found[role][0]
        cells = table.cells(column.position)
        if cells.has_text or not np.isnan(cells.plain).all():
            break
    report.columns["time"] = column.name
    if _is_clock_text(cells):
        time = _from_text(table, cells, column, given, report)
    else:
        time = _from_numbers(table, numbers(cells, points_elsewhere=points), column, given, report)
    if np.isnan(time.seconds).all():
        examples = listed(cells.examples(), 2) or "it is empty"
        raise ValueError(
            f"Column {column.name!r} holds no times that can be read ({examples}). "
            "Write them as seconds or like 2024-01-31 13:00:00, or name another with columns={'time': ...}."
        )
    if not time.dated and (role == "step_time" or column.rank > 0):
        return time._replace(seconds=_join_steps(time.seconds, steps, table, role == "step_time", report))
    return time


def _from_numbers(table: Table, values: Floats, column: Column, given: Unit | None, report: Report) -> Time:
    epoch = None if given or column.unit else epoch_unit(values, column)
    unit = given or column.unit or epoch
    seen = None if given or epoch else _unit_by_wall_clock(values, table)
    if seen and seen != (unit or SECOND):
        say = report.warn if unit else report.note
        say(f"By the timestamps, {column.name!r} is in {seen.symbol}. Override with units={{'time': ...}}.")
    unit = seen or unit
    if column.unknown and not unit:
        raise ValueError(f"The unit of {column.name!r} is not known. Give it with units={{'time': ...}}.")
    report.units["time"] = (unit or SECOND).symbol
    if epoch:
        origin = "1900, as in a spreadsheet" if epoch == _DAY else "1970"
        report.note(f"By its size, {column.name!r} counts {epoch.symbol} since {origin}.")
    seconds = values * unit.scale if unit and unit.scale != 1 else values
    return Time(seconds.round(3) if epoch == _DAY else seconds, unit is not None, epoch is not None)


def _from_text(table: Table, cells: Cells, column: Column, given: Unit | None, report: Report) -> Time:
    clock = read_clock(cells)
    seconds, dated = clock.seconds, clock.dated
    report.units["time"] = "date and time" if dated else "h:mm:ss"
    if clock.doubt:
        report.warn(clock.doubt)
    examples = [text for text in cells.examples() if ":" in text]
    if dated and not examples:
        raise ValueError(
            f"{column.name!r} has dates but no time of day. Name another: columns={{'time': ...}}."
        )
    if dated:
        some = seconds[:ROWS_TO_CHECK_TIME]
        if len(some) > 10 and not np.any(np.nan_to_num(some) % 60) and np.mean(np.diff(some) == 0) > 0.3:
            raise ValueError(
                f"{column.name!r} has no seconds ({examples[0]!r}), so rows share their time. Spreadsheets "
                "cut them off when saving CSV: use the original file, or name another column with "
                "columns={'time': ...}."
            )
        return Time(seconds, True, True)
    period_s = DAY_S
    if all(re.fullmatch(r"\d+:\d+([.,]\d+)?", text) for text in examples):
        fractions = any(
            not text[-3:].lstrip(":").isdigit() or len(text.split(":")[1]) > 2 for text in examples
        )
        unit = given or _unit_by_wall_clock(seconds, table) or (SECOND if fractions else None)
        if unit is None:
            raise ValueError(
                f"Times such as {examples[-1]!r} in {column.name!r} could be h:mm or mm:ss. Give the unit of "
                "the last part with units={'time': 'min'} or units={'time': 's'}."
            )
        seconds, period_s = seconds * unit.scale, 3600.0 if unit == SECOND else DAY_S
        report.units["time"] = "mm:ss" if unit == SECOND else "h:mm"
    if np.nanmax(seconds, initial=0) < period_s:
        days = _wall_clock(table)
        if days and days.dated and not np.any(np.nan_to_num(days.seconds) % DAY_S):
            if days.doubt:
                report.warn(days.doubt)
            return Time(seconds + days.seconds, True, True)
        wraps = _steps(seconds) < -0.95 * period_s
        if wraps.any():
            report.note(f"The clock in {column.name!r} wraps around; it was counted on.")
            seconds = seconds + period_s * np.cumsum(wraps)
    return Time(seconds, True, False)


def _steps(values: Floats) -> Floats:
    """Each row's rise from the last row that has a value."""
    rows = np.flatnonzero(~np.isnan(values))
    rises = np.zeros(len(values))
    rises[rows[1:]] = np.diff(values[rows])
    return rises


def _join_steps(seconds: Floats, steps: Any, table: Table, known: bool, report: Report) -> Floats:
    """Add up a time that restarts with every step. One that restarts with each test is left alone."""
    if not np.any(seconds[1:] < seconds[:-1]) and not np.isnan(seconds).any():
        return seconds
    rises, timed = _steps(seconds), ~np.isnan(seconds)
    restarts = rises < 0
    if not restarts.any():
        return seconds
    wall = _wall_clock(table)
    passed_s = _steps(np.where(timed, wall.seconds, np.nan)) if wall else None
    if steps is not None and (changes := _steps(np.where(timed, steps, np.nan)) != 0).any():
        by_step = restarts[changes].mean() > 0.6 and (restarts & changes).sum() >= 0.9 * restarts.sum()
        known, restarts = known or by_step, restarts | (changes & (known or by_step))
    elif passed_s is not None:
        known = known or bool(np.all(np.abs(passed_s[restarts]) <= rises.max() + 2))
    if not known:
        return seconds
    rises[restarts] = seconds[restarts]
    if passed_s is not None:
        paused = restarts & (passed_s > rises + 2)
        rises[paused] = passed_s[paused]
    report.warn(f"{report.columns['time']!r} restarts with each step, so the steps were joined end to end.")
    return np.where(timed, seconds[timed.argmax()] + np.cumsum(rises), np.nan)


def put_in_order(seconds: Floats, edges: Any, lines: Any, report: Report) -> tuple[Any, Floats, Any]:
    """Return the rows to keep, their times, and which of them start a new test.

    `edges` marks rows where the file itself says that another run starts.
    """
    falls = np.flatnonzero((seconds[1:] < seconds[:-1]) & ~edges[1:]) + 1
    if not len(falls):
        return slice(None), seconds, edges
    if len(falls) > 2 and not np.any((seconds[1:] > seconds[:-1]) & ~edges[1:]):
        report.warn("The newest row came first, so the rows were reversed.")
        return slice(None, None, -1), seconds[::-1], np.r_[False, edges[:0:-1]]
    if len(falls) > max(3, len(seconds) / 4):
        raise ValueError(
            f"Time goes back on {len(falls):,} rows, first at line {lines[falls[0]]}. Sort the rows by "
            "time, or name the column of total test time with columns={'time': ...}."
        )
    seconds, starts = seconds.copy(), edges.copy()
    keep, repaired = np.ones(len(seconds), bool), []
    for row in falls:
        if not keep[row - 1] or seconds[row] >= seconds[row - 1]:
            continue
        ahead = seconds[row : row + _LONGEST_STRAY_ROWS + 1]
        resumes = np.flatnonzero(ahead >= seconds[row - 1])
        rise = np.diff(ahead)[resumes[0] - 1] if len(resumes) else 0.0
        if len(resumes) or (len(ahead) == 1):
            stray = slice(row, row + (resumes[0] if len(resumes) else 1))
            if rise and not seconds[stray].any():  # a clock that was not yet set: the readings are sound
                seconds[stray] = seconds[row - 1]
                repaired.extend(lines[stray])
            else:
                keep[stray] = False
        elif row > 1 and seconds[row - 2] <= seconds[row] and not starts[row - 1]:
            keep[row - 1] = False
        else:
            starts[row] = True
    report.warn_rows("Gave the previous row's time where time drops to zero", repaired)
    report.warn_rows("Dropped stray rows whose time jumps", lines[~keep])
    seconds, starts = seconds[keep], starts[keep]
    starts[1:] |= seconds[1:] < seconds[:-1]
    if len(restarts := lines[keep][starts & ~edges[keep]]):
        report.warn(
            f"Time starts again at line {listed(restarts, quote=False)}, so each part is its own run. If "
            "that column is the step time, name the test time with columns={'time': ...}."
        )
    return keep, seconds, starts


def spread_rounded(seconds: Floats, report: Report) -> Floats:
    """Stamps rounded to seconds repeat and skip. Where they fit a steady rate, restore that rate."""
    if np.count_nonzero(seconds[1:] == seconds[:-1]) < 2 or np.any(seconds != np.rint(seconds)):
        return seconds
    spread, rises = seconds.copy(), np.diff(seconds)
    breaks = np.flatnonzero((rises > 2) | (rises < 0)) + 1
    for first, end in pairwise([0, *breaks, len(seconds)]):
        if end - first > 20:
            even = np.linspace(seconds[first], seconds[end - 1], end - first)
            if np.abs(even - seconds[first:end]).max() <= _ROUNDING_S:
                spread[first:end] = even
    if np.any(spread != seconds):
        report.warn(
            f"The stamps are rounded to seconds, so rows were spaced evenly (within {_ROUNDING_S} s)."
        )
    return spread
