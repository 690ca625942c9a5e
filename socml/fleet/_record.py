"""What is kept of a battery between jobs, and which of its rows are new.

The names of the fields are the columns of the state file.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from socml._data.contract import read_column, run_edges
from socml._utils.jit import Floats
from socml.estimators import Series, last_gap_s

_SAME_TIME_S, _SAME_READING = 1e-5, 1e-5
_COARSE_DATES_S = 2.0
_EARLIEST_DATE_S = 6e8  # A clock that reads more than this counts from 1970, so it never restarts.


class Checkpoint(NamedTuple):
    """The state of a stream, and the last row that the stream took.

    That row's time is `seen_s` by the log's dates or its own clock, and `clock_s` by the stream's clock.
    `leap_s` is the gap before that row, or 0.
    """

    stream: bytes
    run: str | None
    seen_s: float
    clock_s: float
    leap_s: float
    current: float
    voltage: float

    @classmethod
    def of(cls, stream: Any, run: str | None, seen_s: float, clock_s: float, readings: Any) -> Self:
        times_s = float(seen_s), float(clock_s), last_gap_s(stream)
        return cls(stream.state(), run, *times_s, *map(float, readings))

    def is_last_row(self, seen_s: Any, current: Any, voltage: Any) -> Any:
        return (
            (np.abs(seen_s - self.seen_s) < _SAME_TIME_S)
            & np.isclose(current, self.current, _SAME_READING, equal_nan=True)
            & np.isclose(voltage, self.voltage, _SAME_READING, equal_nan=True)
        )

    def precedes(self, seen_s: Any) -> Any:
        """A last row after a gap may have a wrong timestamp, so a row from inside that gap is new too."""
        if self.leap_s:
            return seen_s > self.seen_s - self.leap_s + _SAME_TIME_S
        return seen_s > self.seen_s - _SAME_TIME_S

    def shift_s(self, seen_s: float, time_s: float, is_own_clock: bool) -> float:
        """What to add to a log's time so that it continues the stream's clock, given one of its rows.

        If the log's own clock has kept running, it is used as it is, because it is finer than the dates.
        """
        shift_s = float(np.round((self.clock_s - self.seen_s) + (seen_s - time_s), 6))
        return 0.0 if is_own_clock and abs(shift_s) < _COARSE_DATES_S and time_s >= self.clock_s else shift_s

    @property
    def is_dated(self) -> bool:
        return self.seen_s - self.leap_s > _EARLIEST_DATE_S


class LastEstimates(NamedTuple):
    """Those that the model does not give are NaN."""

    soc: float
    soc_std: float
    soh: float
    soh_std: float
    rated_soh: float
    rated_soh_std: float
    status: float

    @classmethod
    def of(cls, estimates: Mapping[str, float]) -> Self:
        return cls(*(float(estimates.get(name, np.nan)) for name in cls._fields))


class BatteryRecord(NamedTuple):
    """One battery's row of the state.

    `before` is the checkpoint from before the last log, and `digest` and `first_s` are that log's hash and
    first time. With them, the same log can be run again and gives the same estimates. `zone` is "UTC" for
    dates that name a time zone, empty for dates that do not, and None without dates.
    """

    now: Checkpoint
    before: Checkpoint | None
    digest: str
    first_s: float
    zone: str | None
    series: Series | None
    health: LastEstimates


class TimedLog(NamedTuple):
    """A battery's rows, and when each was logged: in seconds since 1970, or else by the log's own clock.

    The estimator takes its time steps from the column `time`, and `seen_s` only tells old rows from new.
    """

    rows: pd.DataFrame
    seen_s: Floats
    zone: str | None

    def from_row(self, first: int) -> "TimedLog":
        return TimedLog(self.rows.iloc[first:], self.seen_s[first:], self.zone)

    def readings(self) -> tuple[Floats, Floats]:
        voltage = "voltage" if "voltage" in self.rows or "voltage_1" not in self.rows else "voltage_1"
        return read_column(self.rows, "current"), read_column(self.rows, voltage)

    def with_timestamps(self) -> pd.DataFrame:
        """The rows with `time` in seconds. If that column held dates, they become `timestamp`."""
        dates = {"timestamp": self.rows["time"]} if self.rows["time"].dtype.kind == "M" else {}
        return self.rows.assign(**dates, time=read_column(self.rows, "time"), voltage=self.readings()[1])

    def digest(self) -> str:
        digest = hashlib.blake2b(digest_size=8)
        for column in self.seen_s, *self.readings():
            digest.update(np.nan_to_num(column.astype("<f8"), copy=False).data)
        return digest.hexdigest()

    def run_at(self, row: int) -> str | None:
        return str(self.rows["run"].iloc[row]) if "run" in self.rows else None

    def count_old_rows(self, last: Checkpoint, first_s: float = np.inf) -> int:
        """How many leading rows the checkpoint holds already. The log that ended there began at `first_s`."""
        matches = np.flatnonzero(last.is_last_row(self.seen_s, *self.readings())).tolist()
        if matches := [row for row in matches if last.is_dated or self.run_at(row) == last.run]:
            return matches[-1] + 1
        if not last.is_dated and self.run_at(0) != last.run:
            return 0
        is_new = last.precedes(self.seen_s[: len(self.rows) if last.is_dated else run_edges(self.rows)[1]])
        n_old = int(is_new.argmax()) if is_new.any() else len(is_new)
        if not last.is_dated and (self.seen_s[:n_old] >= first_s).any():
            raise ValueError(
                f"Its time starts at {np.nanmin(self.seen_s):.10g} s, but the state has reached "
                f"{last.seen_s:.10g} s with other rows. Log dates, or a time that keeps running between logs."
            )
        return n_old if np.isfinite(self.seen_s[:n_old]).any() else 0


def zone_of(dates: pd.Series) -> str | None:
    return None if dates.dtype.kind != "M" else "UTC" if dates.dt.tz else ""
