"""The time axis: which clock to follow, and in what unit."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from socml._utils.diagnostic import Severity
from socml._utils.jit import Floats
from socml.io._report import NotALogError, Report, columns_option, either_unit, listed, refusal, units_option
from socml.io._vocabulary import CLOCKS, UNITS, Unit
from socml.io.clock._dates import DAY_S, Clock, has_two_parts, is_clock_text, read_clock
from socml.io.clock._fraction import find_fraction
from socml.io.clock._numbers import SECOND, date_in_numbers
from socml.io.roles._names import Column, Rank, several, tied
from socml.io.table._cells import Cells
from socml.io.table._table import ROWS_TO_CHECK_TIME, Table
from socml.io.units._measure import written_numbers

Units = Mapping[str, Unit]

_COLUMN, _UNIT = columns_option("time"), units_option("time")
_WRAPS = "The clock in {name!r} wraps around to zero. The time keeps counting there."
_REGISTER = 2.0**32  # where a microcontroller's count of time overflows


class Time(NamedTuple):
    """`seconds` may still go back, and is NaN where a row has no time.

    `settled` is false when nothing gave the unit. `stamps` count from 1970, in UTC if there is a `zone`. The
    clock is `dated` if they are all that it has.
    """

    seconds: Floats
    settled: bool
    dated: bool
    stamps: Floats | None = None
    zone: tzinfo | str | None = None


def _dates(table: Table, column: Column, units: Units) -> Clock | None:
    """What a column says if it is typed or written as a clock, or if its numbers are dates."""
    cells, kind = table.cells(column.position), table.types.get(column.position, pa.null())
    if pa.types.is_timestamp(kind):
        return Clock(cells.plain, "date and time", dated=True, zone=kind.tz)
    if pa.types.is_duration(kind):
        return Clock(cells.plain, "s")
    if is_clock_text(cells):
        return read_clock(cells, units["date"].symbol if "date" in units else None)
    return date_in_numbers(table.numbers(cells), column)


def _runs_like_a_clock(table: Table, column: Column) -> bool:
    """A time of day or a date with one, or numbers that rise, or dates that fall."""
    cells = table.cells(column.position).head(ROWS_TO_CHECK_TIME)
    if is_clock_text(cells):
        return any(re.search(r":|\d[T_ ]\d{6}", text) for text in cells.examples())
    values = written_numbers(table, cells, "time")[0]
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    if rises + falls and date_in_numbers(values, column):
        return column.rank < Rank.UNNAMED or max(rises, falls) > 3 * min(rises, falls)
    return rises > 3 * falls


def _row_counter(table: Table, column: Column) -> bool:
    return bool(np.all(np.diff(table.cells(column.position).plain[:ROWS_TO_CHECK_TIME]) == 1))


def _is_dated(table: Table, column: Column) -> bool:
    cells = table.cells(column.position).head(ROWS_TO_CHECK_TIME)
    typed = pa.types.is_temporal(table.types.get(column.position, pa.null()))
    return typed or is_clock_text(cells) or date_in_numbers(table.numbers(cells), column) is not None


def _choose(table: Table) -> tuple[str, Column]:
    """Test time comes before timestamps, and those before step time. A vague name needs rising values."""
    named = [(r, c) for r in CLOCKS for c in table.candidates(r) if c.rank < Rank.BATTERY]
    vague = [("timestamp", c) for c in table.candidates("timestamp") if c.rank >= Rank.BATTERY]
    if len(named) == 1 and not vague:
        return named[0]
    has_header = not table.is_headerless
    vague = [(r, c) for r, c in vague if not (has_header and c.rank == Rank.UNNAMED) or _is_dated(table, c)]
    vague.sort(key=lambda pair: (not _is_dated(table, pair[1]), _row_counter(table, pair[1])))
    ordered = sorted(named + vague, key=lambda pair: pair[0] == "step_time")
    running = [(role, column) for role, column in ordered if _runs_like_a_clock(table, column)]
    filled = [(role, column) for role, column in named if table.cells(column.position).filled().any()]
    if not (clocks := running or filled or named):
        text = "Found no column for time among {names}. Say which to use with {option}."
        names = listed([name for name in table.names if name], 30)
        raise refusal("missing_column", text, NotALogError, names=names, option=_COLUMN)
    # BioLogic writes "time/s" twice.
    rivals = tied([column for role, column in clocks if role == "time"])
    if len({column.name for column in rivals}) > 1:
        raise several("time", rivals)
    return clocks[0]


def _wall_clock(table: Table, beside: Column, units: Units) -> Clock | None:
    """The dates that a log has beside the clock that it is read by."""
    others = [
        column for role in ("timestamp", "time") for column in table.candidates(role) if column != beside
    ]
    for column in others:
        if _is_dated(table, column) and table.cells(column.position).filled().any():
            clock = _dates(table, column, units)
            if clock and (clock.dated or column.rank < Rank.BATTERY):
                return clock
    return None


def _unit_by_wall_clock(values: Floats, wall: Clock | None) -> Unit | None:
    if wall is None:
        return None
    both = np.flatnonzero(np.isfinite(wall.seconds[:ROWS_TO_CHECK_TIME] + values[:ROWS_TO_CHECK_TIME]))
    for pieces in (50, 10, 3, 1) if len(both) else ():
        marks = both[np.linspace(0, len(both) - 1, pieces + 1).astype(int)]
        passed_s, counted = np.diff(wall.seconds[marks]), np.diff(values[marks])
        usable = (passed_s >= 8) & (counted > 0)
        for unit in UNITS["time"]:
            if 3 * np.sum(np.abs(np.log(counted[usable] * unit.scale / passed_s[usable])) < 0.2) > 2 * pieces:
                return unit
    return None


def read_time(table: Table, units: Units, steps: Any, report: Report) -> Time:
    """`steps` numbers the cycler's steps, if the log does."""
    if not (found := find_fraction(table)):
        return _read_one_column(table, units, steps, report)
    column, fraction_s = found
    for role in table.found.keys() & set(CLOCKS):
        table.found[role] = [other for other in table.found[role] if other.position != column.position]
    time = _read_one_column(table, units, steps, report)
    if np.any(np.nan_to_num(time.seconds) % 1):
        return time
    report.note("split_clock", "The fractions of a second come from {name!r}.", name=column.name)
    has_whole_stamps = time.stamps is not None and not np.any(np.nan_to_num(time.stamps) % 1)
    stamps = time.stamps + fraction_s if time.stamps is not None and has_whole_stamps else time.stamps
    return time._replace(seconds=time.seconds + fraction_s, stamps=stamps)


def _read_one_column(table: Table, units: Units, steps: Any, report: Report) -> Time:
    role, column = _choose(table)
    cells, wall = table.cells(column.position), _wall_clock(table, column, units)
    report.columns["time"] = column.name
    if pa.types.is_temporal(table.types.get(column.position, pa.null())) or is_clock_text(cells):
        clock = _dates(table, column, units) or Clock(cells.plain, "")
        time = _from_clock(clock, cells, column, wall, units.get("time"), report)
    else:
        time = _from_numbers(table, column, wall, units.get("time"), report)
    if np.isnan(time.seconds[0]) and np.isnan(time.seconds).all():
        raise refusal(
            "unreadable_times",
            "Column {name!r} holds no times that can be read ({examples}). "
            "Write them as seconds or like 2024-01-31 13:00:00, or name another with {option}.",
            name=column.name,
            examples=listed(cells.examples(), 2) or "it is empty",
            option=_COLUMN,
        )
    if time.stamps is not None:
        return time
    if role == "step_time" or column.rank > 0:
        time = time._replace(seconds=_join_steps(time.seconds, steps, wall, role == "step_time", report))
    if table.origin_s is not None:
        return Time(time.seconds + table.origin_s, True, True, time.seconds + table.origin_s)
    if wall and wall.dated and not _are_days(wall):
        if wall.ambiguity:  # only a note, because `time` does not come from these dates
            report.add(replace(wall.ambiguity, severity=Severity.NOTE))
        return time._replace(stamps=wall.seconds, zone=wall.zone)
    return time


def _are_days(clock: Clock) -> bool:
    return not np.any(np.nan_to_num(clock.seconds[:ROWS_TO_CHECK_TIME]) % DAY_S)


def _dated(clock: Clock, report: Report) -> Time:
    report.add(clock.ambiguity)
    return Time(clock.seconds, True, True, clock.seconds, clock.zone)


def _from_numbers(
    table: Table, column: Column, wall: Clock | None, given: Unit | None, report: Report
) -> Time:
    values, carried = written_numbers(table, table.cells(column.position), "time")
    unit = given or carried or column.unit
    if clock := date_in_numbers(values, column._replace(unit=unit)):
        report.units["time"] = clock.form
        if unit:  # a count in a stated unit is kept as it is
            return Time(clock.seconds, True, False, clock.seconds, UTC)
        text = "By its values, {name!r} is a date, written as {form}."
        report.note("numeric_dates", text, name=column.name, form=clock.form)
        return (
            _dated(clock, report)
            if clock.dated
            else Time(_unwrapped(clock.seconds, [DAY_S], report), True, False)
        )
    seen = None if given else _unit_by_wall_clock(values, wall)
    if seen and seen != (unit or SECOND):
        say = report.warn if unit else report.note
        text = "By the timestamps, {name!r} is in {unit}. Override with {option}."
        say("unit_inferred", text, name=column.name, unit=seen.symbol, option=_UNIT)
    unit = seen or unit
    if column.unknown and not unit:
        text = "The unit of {name!r} is not known. Give it with {option}."
        raise refusal("unknown_unit", text, name=column.name, option=_UNIT)
    report.units["time"] = (unit or SECOND).symbol
    values = _unwrapped(
        values, [_REGISTER, DAY_S / unit.scale] if unit else [_REGISTER, DAY_S, 1000 * DAY_S], report
    )
    return Time(values * unit.scale if unit and unit.scale != 1 else values, unit is not None, False)


def _unwrapped(values: Floats, periods: list[float], report: Report) -> Floats:
    """Keep counting where a clock wraps around, at midnight or when its register overflows."""
    if not np.any(values[1:] < values[:-1]) and not np.isnan(values).any():
        return values
    rises = _steps(values)
    typical_rise = np.median(rises[rises > 0]) if np.any(rises > 0) else 0.0
    for period in periods:
        wraps = (rises < -period / 2) & (rises + period <= max(5 * typical_rise, period / 1000))
        if wraps.any() and np.nanmax(values) < period:
            report.note("clock_wraps", _WRAPS, name=report.columns["time"])
            return values + period * np.cumsum(wraps)
    return values


def _from_clock(
    clock: Clock, cells: Cells, column: Column, wall: Clock | None, given: Unit | None, report: Report
) -> Time:
    seconds, report.units["time"] = clock.seconds, clock.form
    examples = [text for text in cells.examples() if ":" in text]
    if clock.dated:
        some = seconds[:ROWS_TO_CHECK_TIME]
        if cells.has_text and not examples and _are_days(clock):
            text = "{name!r} has dates but no time of day. Name another column with {option}."
            raise refusal("dates_only", text, name=column.name, option=_COLUMN)
        if (
            examples
            and len(some) > 10
            and not np.any(np.nan_to_num(some) % 60)
            and np.mean(np.diff(some) == 0) > 0.3
            and not any(text.count(":") > 1 for text in examples)
        ):
            text = (
                "{name!r} has no seconds ({example!r}), so rows share their time. Spreadsheets cut them off "
                "when saving CSV: use the original file, or name another column with {option}."
            )
            raise refusal("no_seconds", text, name=column.name, example=examples[0], option=_COLUMN)
        return _dated(clock, report)
    if not cells.has_text:
        return Time(seconds, True, False)
    period_s = DAY_S
    if has_two_parts(cells.examples(40)):
        fractions = any(
            not text[-3:].lstrip(":").isdigit() or len(text.split(":")[1]) > 2 for text in examples
        )
        unit = given or _unit_by_wall_clock(seconds, wall) or (SECOND if fractions else None)
        if unit is None and examples:
            text = (
                "Times such as {time!r} in {name!r} could be h:mm or mm:ss. Give the last part's unit: "
                "{option}."
            )
            option = either_unit("time", "min", "s")
            raise refusal("ambiguous_clock", text, time=examples[-1], name=column.name, option=option)
        seconds, period_s = seconds * (unit or SECOND).scale, 3600.0 if unit == SECOND else DAY_S
        report.units["time"] = "mm:ss" if unit == SECOND else "h:mm"
    if np.nanmax(seconds, initial=0) < period_s:
        if wall and wall.dated and _are_days(wall):
            return _dated(wall._replace(seconds=seconds + wall.seconds), report)
        wraps = _steps(seconds) < -0.95 * period_s
        if wraps.any():
            report.note("clock_wraps", _WRAPS, name=column.name)
            seconds = seconds + period_s * np.cumsum(wraps)
    return Time(seconds, True, False)


def _steps(values: Floats) -> Floats:
    """Each row's rise from the last row that has a value."""
    rows = np.flatnonzero(~np.isnan(values))
    rises = np.zeros(len(values))
    rises[rows[1:]] = np.diff(values[rows])
    return rises


def _join_steps(seconds: Floats, steps: Any, wall: Clock | None, known: bool, report: Report) -> Floats:
    """Add up a time that restarts with every step. One that restarts with each test is left alone."""
    if not np.any(seconds[1:] < seconds[:-1]) and not np.isnan(seconds).any():
        return seconds
    rises, timed = _steps(seconds), ~np.isnan(seconds)
    restarts = rises < 0
    if not restarts.any():
        return seconds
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
    text = "{name!r} restarts with each step, so the steps were joined end to end."
    report.warn("steps_joined", text, name=report.columns["time"])
    return np.where(timed, seconds[timed.argmax()] + np.cumsum(rises), np.nan)
