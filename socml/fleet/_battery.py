"""Carrying one battery on through its next log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.contract import read_column, run_edges
from socml._utils.jit import Floats
from socml._utils.notices import collected
from socml.estimators import Question, check_log, follow_run, suited_to
from socml.fleet._memory import Checkpoint, Health, History, Memory
from socml.io import counted


class Job(NamedTuple):
    model: Any
    forecast: Question


class Status(StrEnum):
    UPDATED = "updated"
    REPEATED = "repeated"
    NOTHING_NEW = "nothing new"
    SKIPPED = "skipped"
    ABSENT = "absent"


@dataclass
class Outcome:
    """What became of a battery. Its `memory` is None if that stays as it was."""

    name: str
    status: Status = Status.NOTHING_NEW
    n_rows: int = 0
    memory: Memory | None = None
    warnings: list[str] = field(default_factory=list)
    error: str = ""


@contextmanager
def skipping_on_error(outcome: Outcome) -> Iterator[None]:
    """Whatever one battery's data set off, the others must finish. A fault of the machine stops them all."""
    try:
        yield
    except (MemoryError, OSError):
        raise
    except Exception as error:
        outcome.status, outcome.n_rows, outcome.memory = Status.SKIPPED, 0, None
        outcome.error = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def _clock_s(history: History, first: int, start: Checkpoint | None) -> Floats:
    """The times from row `first` on, by the clock of the stream that they continue."""
    time_s = read_column(history.log, "time")[first:]
    if np.isnan(time_s).all():
        raise ValueError("No new row has a time. Check the column 'time'.")
    row = np.isfinite(time_s).argmax()
    is_own_clock = "own_time" in history.log
    shift_s = start.shift_s(history.seen_s[first + row], time_s[row], is_own_clock) if start else 0.0
    return (time_s + shift_s).round(6) if shift_s else time_s


def follow(
    job: Job,
    history: History,
    memory: Memory | None,
    outcome: Outcome,
    emit: Callable[[pd.DataFrame, pd.DataFrame], object],
) -> None:
    """Fill in the outcome, and emit each chunk of new rows, with the stream's `time`, and its estimates."""
    digest, start, first = history.digest(), None, 0
    is_repeat = memory is not None and memory.digest == digest
    if memory and (start := memory.before if is_repeat else memory.now):
        first = history.count_old_rows(start, np.inf if is_repeat else memory.first_s)
    if first:
        outcome.warnings.append(f"Left out {counted(first, 'row')} from a time that the state has passed.")
    if first == len(history.log):
        return
    resumed = start.stream if start and start.run == history.run_at(first) else None
    log = history.log.iloc[first:].assign(time=_clock_s(history, first, start if resumed else None))
    found: list[Any] = []
    with collected(found):
        model, series = suited_to(job.model, log, memory.series if memory else None)
        check_log(model, log, job.forecast)
    outcome.warnings += map(str, found)
    if series and not job.model.series and not (memory and memory.series):
        outcome.warnings.append(str(series))
    for row, end in pairwise(run_edges(log)):
        stream = model.stream(None if row else resumed)
        for estimates in follow_run(stream, log.iloc[row:end], job.forecast):
            emit(log.iloc[row : row + len(estimates)], estimates)
            row += len(estimates)
    timed = first + np.flatnonzero(np.isfinite(history.seen_s[first:]))
    last = timed[-1]
    readings = [values[last] for values in history.readings()]
    now = Checkpoint.of(
        stream, history.run_at(-1), history.seen_s[last], log["time"].iloc[last - first], readings
    )
    health = Health.of(estimates.iloc[-1])
    outcome.memory = Memory(now, start, digest, history.seen_s[timed[0]], history.zone, series, health)
    outcome.status, outcome.n_rows = Status.REPEATED if is_repeat else Status.UPDATED, len(log)
