"""Reading every battery and every day in the same way, and putting a battery's logs on one clock."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.contract import read_column, run_edges
from socml._utils.diagnostic import Diagnostic, Setting, as_exception, diagnostic_of, emit, error
from socml.fleet._record import TimedLog, zone_of
from socml.fleet._second_opinion import with_bms_soc
from socml.io import has_ambiguous_dates, is_timed_by_dates, read_quietly, settled_options, warnings_of

_VOTERS, _MAX_TRIED = 5, 50


class Reader(NamedTuple):
    """Reads with the `given` options of `read_log`, and otherwise with the layout of an earlier log."""

    given: Mapping[str, Any]
    layout: dict[str, Any] | None

    def read(self, source: Any) -> pd.DataFrame:
        options = dict(self.layout["options"]) if self.layout else {}
        for name, value in self.given.items():
            options[name] = options.get(name, {}) | value if isinstance(value, dict) else value
        try:
            log = read_quietly(source, **options)
        except ValueError as cause:
            if isinstance(source, Path):
                raise
            # A table has no name of its own. The caller names its battery.
            raise as_exception(replace(diagnostic_of(cause), subject="")) from None
        return with_bms_soc(log)

    def read_if_alike(self, source: Any) -> pd.DataFrame | None:
        """The log, if it has the columns whose units the layout holds."""
        with suppress(ValueError):
            if self.layout:
                log = self.read(source)
                found = log.attrs["columns"]
                if all(found.get(role, name) == name for role, name in self.layout["header"].items()):
                    return log
        return None


def layout_of(log: pd.DataFrame) -> dict[str, Any] | None:
    options, found = settled_options(log), log.attrs["columns"]
    header = {role: found[role] for role in ("time", "current", "voltage", "temperature") if role in found}
    return options and {"options": options, "header": header}


def agree_on_layout(saved: Reader, batteries: Iterable[Any]) -> tuple[Reader, list[Diagnostic]]:
    """The saved layout if it still fits, or else that of most batteries, and what was inferred for it.

    One battery alone may be idle, or be the one whose sensor is wired backwards.
    """
    votes: Counter[str] = Counter()
    examples = {}
    for rows in islice(batteries, _MAX_TRIED):
        if (log := saved.read_if_alike(rows)) is not None:
            options_now = layout_of(log) if saved.given else None
            return Reader(saved.given, options_now or saved.layout), []
        with suppress(ValueError):
            if layout := layout_of(log := Reader(saved.given, None).read(rows)):
                votes[key := json.dumps(layout, sort_keys=True)] += 1
                examples[key] = rows, warnings_of(log)
        if votes.total() == _VOTERS:
            break
    if not votes:
        return Reader(saved.given, None), []
    # In a tie, take the layout for which the reader had to infer the least.
    key = max(votes, key=lambda key: (votes[key], -len(examples[key][1])))
    reader, (rows, unaided) = Reader(saved.given, json.loads(key)), examples[key]
    aided = warnings_of(reader.read(rows))
    return reader, [one for one in unaided if one not in aided]


def _seconds(log: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the date at which its clock read 0, and its own date. A plain count has neither."""
    time_s = log["time"].to_numpy()
    if "timestamp" not in log or log["timestamp"].isna().all():
        return np.zeros(len(log)), time_s
    seen_s, origin_s = read_column(pd.DataFrame({"time": log["timestamp"]}), "time"), np.empty(len(log))
    for first, end in pairwise(run_edges(log)):
        # Dates beside a clock may be coarse, or unset at first.
        rows = slice(first, first + 1 if is_timed_by_dates(log) else end)
        origin_s[first:end] = pd.Series(seen_s[rows] - time_s[rows]).median()
    return origin_s, np.where(np.isnan(seen_s), origin_s + time_s, seen_s)


def seen_at_s(log: pd.DataFrame) -> np.ndarray:
    """When each row was logged: in seconds since 1970, or else by the log's own clock."""
    return _seconds(log)[1]


def joined(logs: list[pd.DataFrame], reading: Mapping[str, Any]) -> TimedLog:
    """One battery's logs, end to end. Where it is no date, the log's own time is kept as `own_time`."""
    if any(map(has_ambiguous_dates, logs)):
        emit(
            error(
                "date_order",
                "Its dates could have the day or the month first, and a wrong guess would put the days out "
                "of order. Settle it with {day_first} or {month_first}.",
                day_first=Setting("units", {"date": "dmy"}),
                month_first=Setting("units", {"date": "mdy"}),
            )
        )
    timed = sorted(((*_seconds(log), log) for log in logs), key=lambda one: one[1][0])
    origin_s, seen_s = (np.concatenate([one[k] for one in timed]) for k in (0, 1))
    log = pd.concat([one[2] for one in timed], ignore_index=True) if len(logs) > 1 else logs[0]
    own = {} if all(map(is_timed_by_dates, logs)) else {"own_time": log["time"]}
    time_s = log["time"].to_numpy()
    if np.ptp(origin_s) != 0:
        time_s = (time_s + (origin_s - origin_s[0])).round(6)
    zone = zone_of(log["timestamp"]) if origin_s.any() else None
    # The reader also starts a run wherever a clock restarts. With dates, it is still the same run.
    run_column = logs[0].attrs["columns"].get("run", "")
    has_runs = run_column and (zone is None or "run" in (run_column.lower(), *reading.get("columns", {})))
    log = log.assign(time=time_s, **own).drop(columns=[] if has_runs else ["run"], errors="ignore")
    log.attrs = {}
    falls = np.setdiff1d(np.flatnonzero(~(np.diff(time_s) >= 0)) + 1, run_edges(log))
    if len(falls):
        row = falls[0]
        template = (
            "Its time goes back by {fall_s:.6g} s at its row {row:,}. Give each row once and in order, on a "
            "clock that keeps running. Tell batteries apart with {by}."
        )
        emit(error("time_falls", template, fall_s=time_s[row - 1] - time_s[row], row=row, by=Setting("by")))
    return TimedLog(log, seen_s, zone)
