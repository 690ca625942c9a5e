"""What to do where time goes back."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._report import Report, columns_option, refusal
from socml.io.clock._dates import DAY_S
from socml.io.clock._numbers import EPOCH_S
from socml.io.repairs._late import order_with_late_rows
from socml.io.roles._context import TAKING_TURNS

Log = dict[str, Any]

_LONGEST_STRAY_ROWS = 5
_ROUNDING_S = 3
_SMALL_SETBACK_S = 2.0
_SUMMER_TIME_S = 3600.0
_UNSET_CLOCK_S = 366 * DAY_S  # so far from the other rows, a date comes from a clock that was not set
_FARTHEST_PART_S = 90 * DAY_S


def _take(log: Log, rows: Any) -> None:
    for name in log:
        log[name] = log[name][rows]


def _edges(log: Log) -> Any:
    """The rows where the file itself says that another run starts."""
    edges = np.zeros(len(log["time"]), bool)
    if "run" in log:
        edges[1:] = log["run"][1:] != log["run"][:-1]
    return edges


def _falls(log: Log) -> Any:
    falls = np.flatnonzero(log["time"][1:] < log["time"][:-1]) + 1
    return falls[log["run"][falls] == log["run"][falls - 1]] if "run" in log else falls


def put_in_order(log: Log, dated: bool, report: Report) -> Any:
    """Leave each run's rows together and in order. Return those that start a run, other than the first."""
    _gather_runs(log, report)
    if len(falls := _falls(log)):
        newest_first = len(falls) > max(2, 3 * int(np.sum(np.diff(log["time"]) > 0)))
        if newest_first:
            report.warn("rows_reversed", "The newest row came first, so the rows were reversed.")
            _take(log, slice(None, None, -1))
        _refuse_or_sort_shuffled(log, dated, report)
        if dated or log["time"][0] > EPOCH_S[0]:
            _place_late_rows(log, report)
        _mend_strays(log, report)
        if dated or newest_first:
            _sort_parts(log, report)
        if dated:
            _undo_setbacks(log, report)
    if dated:
        _drop_unset_ends(log, report)
    starts = _edges(log)
    if len(falls) and len(restarts := _falls(log)):
        report.warn(
            "time_restarts",
            "Time starts again at {where}, so each part is its own run. If that column is the step time, "
            "name the test time with {option}.",
            where=report.where(log["line"][restarts]),
            option=columns_option("time"),
        )
        starts[restarts] = True
        number = np.cumsum(starts) + 1
        log["run"] = log["run"] + " " + number.astype(str).astype(object) if "run" in log else number
    return starts


def _gather_runs(log: Log, report: Report) -> None:
    if (
        "run" in log
        and (edges := _edges(log)).mean() > TAKING_TURNS
        and 2 * len(set(log["run"])) < edges.sum()
    ):
        _take(log, np.argsort(pd.factorize(log["run"])[0], kind="stable"))
        text = "The runs in {name!r} take turns, so each one's rows were gathered."
        report.warn("runs_interleaved", text, name=report.columns["run"])


def _by_time(log: Log) -> Any:
    return np.lexsort((log["time"], np.cumsum(_edges(log))))


def _refuse_or_sort_shuffled(log: Log, dated: bool, report: Report) -> None:
    """A database returns rows in any order. Dates tell the right one; a clock that may restart does not."""
    falls = _falls(log)
    if len(falls) <= max(3, len(log["time"]) / 4):
        return
    if not dated:
        raise refusal(
            "shuffled",
            "Time goes back on {count:,} rows, first at {where}. Sort the rows by time, or name the column "
            "of total test time with {option}.",
            count=len(falls),
            where=report.where(log["line"][falls[:1]]),
            option=columns_option("time"),
        )
    _take(log, _by_time(log))
    report.warn("rows_sorted", "The rows were in no order, so they were sorted by time.")


def _place_late_rows(log: Log, report: Report) -> None:
    order, is_late = order_with_late_rows(log["time"], _edges(log))
    if is_late.any():
        report.warn_rows(
            "late_rows", "Moved rows that were delivered late to their time", log["line"][is_late]
        )
        _take(log, order)


def _mend_strays(log: Log, report: Report) -> None:
    """Mend a clock that is set back a little, and drop the few rows whose time is far from the rest."""
    falls, seconds, starts = _falls(log), log["time"].copy(), _edges(log)
    keep, first_s = np.ones(len(seconds), bool), seconds[0]
    late: list[int] = []
    unset: list[int] = []
    for row in falls:
        last_s = seconds[row - 1]
        if not keep[row - 1] or seconds[row] >= last_s:
            continue
        if last_s - seconds[row] <= min(_SMALL_SETBACK_S, (last_s - first_s) / 2):
            while row < len(seconds) and 0 < last_s - seconds[row] <= _SMALL_SETBACK_S and not starts[row]:
                seconds[row] = last_s
                late.append(row)
                row += 1
            continue
        ahead = seconds[row : row + _LONGEST_STRAY_ROWS + 1]
        resumes = np.flatnonzero(ahead >= last_s)
        if len(resumes) or len(ahead) == 1:
            stray = slice(row, row + (resumes[0] if len(resumes) else 1))
            # A time of 0 comes from a clock that was not yet set. The readings are still valid.
            if len(resumes) and not seconds[stray].any():
                seconds[stray] = last_s
                unset.extend(range(stray.start, stray.stop))
            else:
                keep[stray] = False
        elif row > 1 and seconds[row - 2] <= seconds[row] and not starts[row - 1]:
            keep[row - 1] = False
        else:
            starts[row], first_s = True, seconds[row]
    text, lines = "Gave the previous row's time where ", log["line"]
    report.warn_rows("small_setback", text + "the clock is set back a little", lines[late])
    report.warn_rows("time_zero", text + "time drops to zero", lines[unset])
    report.warn_rows("stray_times", "Dropped stray rows whose time jumps", lines[~keep])
    log["time"] = seconds
    _take(log, keep)


def _sort_parts(log: Log, report: Report) -> None:
    """Downloads pasted together follow each other once sorted, and overlap only in repeated rows."""
    if not len(falls := _falls(log)):
        return
    order = _by_time(log)
    readings = pd.DataFrame(
        {name: log[name][order] for name in ("time", "current", "voltage", "run") if name in log}
    )
    part = np.searchsorted(falls, order, side="right")
    repeated = readings.duplicated().to_numpy() & (np.diff(part, prepend=part[0]) != 0)
    seams = np.diff(part[~repeated]) != 0
    distances_s = np.diff(log["time"][order[~repeated]])[seams]
    if len(distances_s) <= 2 * len(falls) and np.all(distances_s < _FARTHEST_PART_S):
        text = "The file is in {count} parts that were out of order, so they were sorted by time."
        report.warn("parts_sorted", text, count=len(falls) + 1)
        lines = np.sort(log["line"][order[repeated]])
        report.warn_rows("repeated_rows", "Dropped rows that another part repeats", lines)
        _take(log, order[~repeated])


def _undo_setbacks(log: Log, report: Report) -> None:
    """The end of summer time, or a clock that is put right, does not start another test."""
    seconds, first_s, mended = log["time"], log["time"][0], []
    for row in _falls(log):
        back_s = seconds[row - 1] - seconds[row]
        if row > 1 and back_s <= min(_SUMMER_TIME_S, 0.9 * (seconds[row - 1] - first_s)):
            seconds[row:] += back_s + max(0.0, seconds[row - 1] - seconds[row - 2])
            mended.append(row)
        else:
            first_s = seconds[row]
    report.warn_rows(
        "clock_set_back", "Kept the time running where the clock is set back", log["line"][mended]
    )


def _drop_unset_ends(log: Log, report: Report) -> None:
    """A logger may write a few rows dated 1970 before it learns the time."""
    seconds, most = log["time"], _LONGEST_STRAY_ROWS
    if len(seconds) > 4 * most:
        early = np.flatnonzero(np.abs(seconds[:most] - seconds[most]) > _UNSET_CLOCK_S)
        late = np.flatnonzero(np.abs(seconds[-most:] - seconds[-most - 1]) > _UNSET_CLOCK_S)
        if len(stray := np.r_[early, late + len(seconds) - most]):
            report.warn_rows("stray_times", "Dropped stray rows whose time jumps", log["line"][stray])
            _take(log, np.delete(np.arange(len(seconds)), stray))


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
        text = "The stamps are rounded to seconds, so rows were spaced evenly (within {limit_s} s)."
        report.warn("rounded_stamps", text, limit_s=_ROUNDING_S)
    return spread
