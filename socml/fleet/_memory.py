"""What is kept of a battery between jobs, and which of its rows are new."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.contract import read_column, run_edges
from socml._utils.jit import Floats
from socml.estimators import Series, leap_s

_SAME_TIME_S, _SAME_READING = 1e-5, 1e-5
_COARSE_DATES_S = 2.0
_EARLIEST_DATE_S = 6e8  # a clock that reads more counts from 1970, and so never starts again


class Checkpoint(NamedTuple):
    """A stream, and the last row that it took.

    That row's time is `seen_s` by the log's dates or its own count, and `clock_s` by the stream's clock.
    """

    stream: bytes
    run: str | None
    seen_s: float
    clock_s: float
    leap_s: float
    current: float
    voltage: float

    @classmethod
    def of(cls, stream: Any, run: str | None, seen_s: float, clock_s: float, readings: Any) -> "Checkpoint":
        return cls(stream.state(), run, float(seen_s), float(clock_s), leap_s(stream), *map(float, readings))

    def is_last_row(self, seen_s: Any, current: Any, voltage: Any) -> Any:
        return (
            (np.abs(seen_s - self.seen_s) < _SAME_TIME_S)
            & np.isclose(current, self.current, _SAME_READING, equal_nan=True)
            & np.isclose(voltage, self.voltage, _SAME_READING, equal_nan=True)
        )

    def precedes(self, seen_s: Any) -> Any:
        """A last row that leapt ahead may be a glitch, so a row from within that leap is new too."""
        if self.leap_s:
            return seen_s > self.seen_s - self.leap_s + _SAME_TIME_S
        return seen_s > self.seen_s - _SAME_TIME_S

    def shift_s(self, seen_s: float, time_s: float, is_own_clock: bool) -> float:
        """What to add to a log's time so that it continues the stream's clock, given one of its rows.

        A clock of the log's own that has plainly kept running is finer than the dates beside it.
        """
        shift_s = float(np.round((self.clock_s - self.seen_s) + (seen_s - time_s), 6))
        return 0.0 if is_own_clock and abs(shift_s) < _COARSE_DATES_S and time_s >= self.clock_s else shift_s

    @property
    def is_dated(self) -> bool:
        return self.seen_s - self.leap_s > _EARLIEST_DATE_S


class Health(NamedTuple):
    """The last estimates. Those that the model does not give are NaN."""

    soc: float
    soc_std: float
    soh: float
    soh_std: float

    @classmethod
    def of(cls, estimates: Mapping[str, float]) -> "Health":
        return cls(*(float(estimates.get(name, np.nan)) for name in cls._fields))


class Memory(NamedTuple):
    """With `before` and the last log's `digest`, that log can be run again and give the same rows.

    `zone` is "UTC" for dates that name a zone, empty for those that do not, and None without dates.
    """

    now: Checkpoint
    before: Checkpoint | None
    digest: str
    first_s: float
    zone: str | None
    series: Series | None
    health: Health


class History(NamedTuple):
    """A battery's log, whose `time` steps are to be believed, and when each row was seen."""

    log: pd.DataFrame
    seen_s: Floats
    zone: str | None

    def readings(self) -> tuple[Floats, Floats]:
        voltage = "voltage" if "voltage" in self.log or "voltage_1" not in self.log else "voltage_1"
        return read_column(self.log, "current"), read_column(self.log, voltage)

    def digest(self) -> str:
        columns = np.nan_to_num(np.array([self.seen_s, *self.readings()], "<f8"), copy=False)
        return hashlib.blake2b(columns, digest_size=8).hexdigest()

    def run_at(self, row: int) -> str | None:
        return str(self.log["run"].iloc[row]) if "run" in self.log else None

    def count_old_rows(self, last: Checkpoint, first_s: float) -> int:
        """How many leading rows the checkpoint holds already. The log that ended there began at `first_s`."""
        matches = np.flatnonzero(last.is_last_row(self.seen_s, *self.readings())).tolist()
        if matches := [row for row in matches if last.is_dated or self.run_at(row) == last.run]:
            return matches[-1] + 1
        if not last.is_dated and self.run_at(0) != last.run:
            return 0
        is_new = last.precedes(self.seen_s[: len(self.log) if last.is_dated else run_edges(self.log)[1]])
        n_old = int(is_new.argmax()) if is_new.any() else len(is_new)
        if not last.is_dated and (self.seen_s[:n_old] >= first_s).any():
            raise ValueError(
                f"Its time starts at {np.nanmin(self.seen_s):.10g} s, but the state has reached "
                f"{last.seen_s:.10g} s with other rows. Log dates, or a time that keeps running between logs."
            )
        return n_old if np.isfinite(self.seen_s[:n_old]).any() else 0


def zone_of(dates: pd.Series) -> str | None:
    return None if dates.dtype.kind != "M" else "UTC" if dates.dt.tz else ""
