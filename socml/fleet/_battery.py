"""Running a model on one battery's next rows. Files, DataFrames and live feeds all resume a battery here."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.contract import read_column, run_edges
from socml._utils.diagnostic import Diagnostic, diagnostic_of, emit, error, warning
from socml._utils.notices import collected
from socml.estimators import (
    ForecastOptions,
    Series,
    can_stream,
    check_can_forecast,
    estimate_in_chunks,
    estimate_table,
    suited_to,
    validate_log,
)
from socml.exceptions import DataWarning
from socml.fleet._record import BatteryRecord, Checkpoint, LastEstimates, TimedLog
from socml.fleet._spans import with_status_spans
from socml.io import counted

# Receives a chunk of a log's rows, and their estimates.
OnChunk = Callable[[pd.DataFrame, pd.DataFrame], object]


class Job(NamedTuple):
    model: Any
    forecast: ForecastOptions


class JobStatus(StrEnum):
    UPDATED = "updated"
    REPEATED = "repeated"
    NOTHING_NEW = "nothing new"
    SKIPPED = "skipped"
    ABSENT = "absent"


@dataclass
class Outcome:
    """What a job did with one battery. `record` is None if the battery's state stays as it was."""

    name: str
    status: JobStatus = JobStatus.NOTHING_NEW
    n_rows: int = 0
    record: BatteryRecord | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    error: Diagnostic | None = None


class Resumed(NamedTuple):
    """A stream that is ready for a log's first row. Add `shift_s` to the log's times before it takes them."""

    model: Any
    series: Series | None
    stream: Any
    shift_s: float

    def on_clock(self, time_s: Any) -> Any:
        return np.round(time_s + self.shift_s, 6) if self.shift_s else time_s


@contextmanager
def skipping_on_error(outcome: Outcome) -> Iterator[None]:
    """An error from one battery's data skips that battery. A fault of the machine stops the whole job."""
    try:
        yield
    except (MemoryError, OSError):
        raise
    except Exception as cause:
        outcome.status, outcome.n_rows, outcome.record = JobStatus.SKIPPED, 0, None
        unexpected = error("unexpected", "{kind}: {text}", kind=type(cause).__name__, text=str(cause))
        outcome.error = diagnostic_of(cause) if isinstance(cause, ValueError) else unexpected


def resume(job: Job, log: TimedLog, checkpoint: Checkpoint | None, known_series: Series | None) -> Resumed:
    """Continue from the checkpoint if the log's first row is of the same run, and else start a new stream."""
    model, series = suited_to(job.model, log.rows, known_series)
    if series and not job.model.series and not known_series:
        emit(series.as_warning())
    if job.forecast is not None:
        check_can_forecast(model)
    if checkpoint is None or checkpoint.run != log.run_at(0):
        return Resumed(model, series, model.stream(), 0.0)
    time_s = read_column(log.rows, "time")
    row = np.isfinite(time_s).argmax()
    shift_s = checkpoint.shift_s(log.seen_s[row], time_s[row], "own_time" in log.rows)
    return Resumed(model, series, model.stream(checkpoint.stream), shift_s)


def run_battery(
    job: Job, log: TimedLog, record: BatteryRecord | None, outcome: Outcome, on_chunk: OnChunk
) -> None:
    """Estimate the rows that the record does not hold yet, and fill in the outcome."""
    found: list[Diagnostic] = []
    statuses: list[np.ndarray] = []

    def keep_status(rows: pd.DataFrame, estimates: pd.DataFrame) -> None:
        statuses.append(
            estimates["status"].to_numpy(np.uint16) if "status" in estimates else np.zeros(0, np.uint16)
        )
        on_chunk(rows, estimates)

    with collected(found):
        if can_stream(job.model):
            _run_new_rows(job, log, record, outcome, keep_status)
        else:
            on_chunk(log.rows, estimate_table(job.model, log.rows))
            outcome.status, outcome.n_rows = JobStatus.UPDATED, len(log.rows)
    if any(status.any() for status in statuses):
        new = log.from_row(len(log.rows) - outcome.n_rows)
        found = with_status_spans(found, new.with_timestamps(), np.concatenate(statuses))
    outcome.warnings += found


def _run_new_rows(
    job: Job, log: TimedLog, record: BatteryRecord | None, outcome: Outcome, on_chunk: OnChunk
) -> None:
    digest, start = log.digest(), None
    is_repeat = record is not None and record.digest == digest
    if record and (start := record.before if is_repeat else record.now):
        if n_old := log.count_old_rows(start, np.inf if is_repeat else record.first_s):
            template = "Left out {rows} from a time that the state has passed."
            emit(warning(DataWarning, "old_rows", template, rows=counted(n_old, "row")))
        log = log.from_row(n_old)
    if log.rows.empty:
        return
    if not len(timed := np.flatnonzero(np.isfinite(log.seen_s))):
        raise ValueError("No new row has a time. Check the column 'time'.")
    resumed = resume(job, log, start, record.series if record else None)
    rows = log.rows.assign(time=resumed.on_clock(read_column(log.rows, "time")))
    validate_log(resumed.model, rows)
    for row, end in pairwise(run_edges(rows)):
        stream = resumed.model.stream() if row else resumed.stream
        for estimates in estimate_in_chunks(stream, rows.iloc[row:end], job.forecast):
            on_chunk(rows.iloc[row : row + len(estimates)], estimates)
            row += len(estimates)
    first, last = timed[[0, -1]]
    readings = [values[last] for values in log.readings()]
    now = Checkpoint.of(stream, log.run_at(-1), log.seen_s[last], rows["time"].iloc[last], readings)
    health = LastEstimates.of(estimates.iloc[-1])
    outcome.record = BatteryRecord(now, start, digest, log.seen_s[first], log.zone, resumed.series, health)
    outcome.status, outcome.n_rows = JobStatus.REPEATED if is_repeat else JobStatus.UPDATED, len(rows)


def output_rows(rows: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The estimates with the run, the time, the BMS's SOC and the timestamp, as the commands write them."""
    time = rows["own_time" if "own_time" in rows else "time"].rename("time")
    return pd.concat([rows.filter(["run"]), time, estimates, rows.filter(["bms_soc", "timestamp"])], axis=1)
