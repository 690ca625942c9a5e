"""One battery, sample by sample."""

import math
from typing import Any

import numpy as np
import pandas as pd

from socml._data.contract import EXTREME_CELL_COLUMNS, seconds_of
from socml._utils.notices import collected
from socml.estimators import Nameplate, PackSOC, can_stream
from socml.fleet._battery import Job, Resumed, resume
from socml.fleet._record import BatteryRecord, Checkpoint, LastEstimates, TimedLog

Sample = dict[str, Any]


class CountedBeforeError(ValueError):
    """The sample is from a time that the state has passed."""


class CannotStartError(ValueError):
    """The sample lacks a value that is needed to start or resume a stream. The next one may have it."""


def _seen_s(sample: Sample) -> float:
    return seconds_of(sample["timestamp"]) if sample["timestamp"] else sample["time"]


def _as_log(sample: Sample) -> TimedLog:
    row = {name: sample[name] for name in ("time", "current", "voltage", "run") if sample[name] is not None}
    row |= {f"voltage_{cell}": volts for cell, volts in enumerate(sample["cells"], 1)}
    if _seen_s(sample) != sample["time"]:
        row["own_time"] = sample["time"]
    zone = sample["timestamp"] and ("UTC" if sample["timestamp"].tzinfo else "")
    return TimedLog(pd.DataFrame([row]), np.array([_seen_s(sample)]), zone)


class Feed:
    """Starts or resumes a stream at the first sample, and starts a new one whenever the run changes.

    `is_behind` is true from a sample that the state has passed until the state's own last sample arrives.
    """

    def __init__(self, job: Job, record: BatteryRecord | None) -> None:
        if not can_stream(job.model):
            raise ValueError(f"A {type(job.model).__name__} cannot take one sample at a time. Give it files.")
        self.is_behind = False
        self._job, self._checkpoint = job, record.now if record else None
        self._series = record.series if record else None
        self._resumed: Resumed | None = None
        self._run: str | None = None
        # The last sample that had a time, the stream that took it, and its estimates.
        self._last: tuple[Sample, Resumed, dict[str, float]] | None = None
        self._first_s = math.nan

    def answer(self, sample: Sample) -> dict[str, float]:
        resumed = self._resumed if self._resumed and self._run == sample["run"] else self._start(sample)
        stream, time_s = resumed.stream, float(resumed.on_clock(sample["time"]))
        is_pack = isinstance(resumed.model, PackSOC)
        voltage = sample["cells" if is_pack else "voltage"]
        extremes = {name: sample[name] for name in EXTREME_CELL_COLUMNS if name in sample and not is_pack}
        found = vars(stream.update(time_s, sample["current"], voltage, sample["temperature"], **extremes))
        self._resumed, self._run, self._checkpoint = resumed, sample["run"], None
        if not math.isnan(time_s):
            self._first_s = self._first_s if self._last else _seen_s(sample)
            self._last = sample, resumed, found
        return found if self._job.forecast is None else found | vars(stream.forecast(**self._job.forecast))

    def columns(self, sample: Sample) -> list[str]:
        """The names in the answer to such a sample."""
        blank = sample | {"time": 0.0, "timestamp": None, "current": 0.0}
        model = self._job.model
        if isinstance(model, Nameplate):
            model, blank = model._replace(series=1), blank | {"voltage": math.nan}
        with collected([]):
            return list(Feed(self._job._replace(model=model), None).answer(blank))

    def record(self) -> BatteryRecord | None:
        """None until a sample has been taken."""
        if self._last is None:
            return None
        sample, resumed, found = self._last
        times_s = _seen_s(sample), sample["time"] + resumed.shift_s
        now = Checkpoint.of(resumed.stream, sample["run"], *times_s, (sample["current"], sample["voltage"]))
        zone = _as_log(sample).zone
        return BatteryRecord(now, None, "", self._first_s, zone, self._series, LastEstimates.of(found))

    def _start(self, sample: Sample) -> Resumed:
        log, checkpoint, model = _as_log(sample), self._checkpoint, self._job.model
        if checkpoint and math.isnan(sample["time"]):
            raise CannotStartError("It has no time to show whether the state holds it already.")
        if checkpoint and log.count_old_rows(checkpoint):
            self.is_behind = not checkpoint.is_last_row(log.seen_s, *log.readings()).any()
            raise CountedBeforeError(
                "Lines from a time that the state has passed get empty rows. If the clock has restarted, "
                "send dates, or a time that keeps running across restarts."
            )
        if (
            isinstance(model, Nameplate)
            and not (model.series or self._series)
            and math.isnan(sample["voltage"])
        ):
            raise CannotStartError("It has no voltage to show how many cells are in series.")
        resumed = resume(self._job, log, checkpoint, self._series)
        self._series = resumed.series
        return resumed
