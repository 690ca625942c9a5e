"""One battery, sample by sample."""

import math
import warnings
from typing import Any, NamedTuple

import pandas as pd

from socml._data.contract import seconds_of
from socml._utils.notices import collected
from socml.estimators import Label, PackSOC, Series, can_stream, check_can_forecast, suited_to
from socml.fleet._battery import Job
from socml.fleet._memory import Checkpoint, Health, Memory

Sample = dict[str, Any]


class CountedBeforeError(ValueError):
    """The sample is from a time that the state has passed."""


class NoVoltageError(ValueError):
    """No stream can start before a voltage shows the cells in series."""


class _Run(NamedTuple):
    stream: Any
    label: str | None
    is_pack: bool
    shift_s: float


def _as_log(sample: Sample) -> pd.DataFrame:
    cells = {f"voltage_{cell}": volts for cell, volts in enumerate(sample["cells"], 1)}
    return pd.DataFrame([{name: sample[name] for name in ("time", "current", "voltage")} | cells])


def _seen_s(sample: Sample) -> float:
    return seconds_of(sample["timestamp"]) if sample["timestamp"] else sample["time"]


class Feed:
    """Starts a stream at the first sample, or resumes one, and starts again whenever the run changes.

    It is `behind` from a sample that the state has passed until the state's own last sample comes by.
    """

    def __init__(self, job: Job, memory: Memory | None) -> None:
        if not can_stream(job.model):
            raise ValueError(f"A {type(job.model).__name__} cannot take one sample at a time. Give it files.")
        self._job, self._memory, self.behind = job, memory, False
        self._series: Series | None = memory.series if memory else None
        self._run: _Run | None = None
        self._last: tuple[Sample, _Run, dict[str, float]] | None = None
        self._first_s = math.nan

    def answer(self, sample: Sample) -> dict[str, float]:
        run = self._run if self._run and self._run.label == sample["run"] else self._start(sample)
        voltage = sample["cells" if run.is_pack else "voltage"]
        time_s = round(sample["time"] + run.shift_s, 6) if run.shift_s else sample["time"]
        found = vars(run.stream.update(time_s, sample["current"], voltage, sample["temperature"]))
        self._run = run
        if not math.isnan(time_s):
            self._first_s = self._first_s if self._last else _seen_s(sample)
            self._last = sample, run, found
        return (
            found if self._job.forecast is None else found | vars(run.stream.forecast(**self._job.forecast))
        )

    def columns(self, sample: Sample) -> list[str]:
        """What an answer to such a sample would hold."""
        blank = sample | {"time": 0.0, "timestamp": None, "current": 0.0}
        model = self._job.model
        if isinstance(model, Label):
            model, blank = model._replace(series=1), blank | {"voltage": math.nan}
        with collected([]):
            return list(Feed(self._job._replace(model=model), None).answer(blank))

    def memory(self) -> Memory | None:
        """None until a sample has been taken."""
        if self._last is None:
            return None
        sample, run, found = self._last
        readings = sample["current"], sample["voltage"]
        now = Checkpoint.of(run.stream, run.label, _seen_s(sample), sample["time"] + run.shift_s, readings)
        zone = sample["timestamp"] and ("UTC" if sample["timestamp"].tzinfo else "")
        return Memory(now, None, "", self._first_s, zone, self._series, Health.of(found))

    def _start(self, sample: Sample) -> _Run:
        last = self._memory.now if self._memory and not self._run else None
        if last and (last.is_dated or last.run == sample["run"]):
            self._refuse_if_passed(sample, last)
        source = self._job.model
        must_count = isinstance(source, Label) and not (source.series or self._series)
        if must_count and math.isnan(sample["voltage"]):
            raise NoVoltageError("It has no voltage to show how many cells are in series.")
        model, self._series = suited_to(source, _as_log(sample), self._series)
        if must_count:
            warnings.warn(str(self._series), stacklevel=2)
        if self._job.forecast is not None:
            check_can_forecast(model)
        last = last if last and last.run == sample["run"] else None
        shift_s = (
            last.shift_s(_seen_s(sample), sample["time"], _seen_s(sample) != sample["time"]) if last else 0.0
        )
        return _Run(
            model.stream(last.stream if last else None), sample["run"], isinstance(model, PackSOC), shift_s
        )

    def _refuse_if_passed(self, sample: Sample, last: Checkpoint) -> None:
        is_last = last.is_last_row(_seen_s(sample), sample["current"], sample["voltage"])
        if is_last or not last.precedes(_seen_s(sample)):
            self.behind = not is_last
            raise CountedBeforeError(
                "Lines from a time that the state has passed get empty rows. If the clock has started again, "
                "send dates, or a time that keeps running across restarts."
            )
