"""Reading the files and folders of single batteries, in any format that `read_log` takes."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic, as_exception, diagnostic_of, emit, error, note, warning
from socml._utils.notices import errors_about
from socml.datasets import celsius_in, found_logs
from socml.estimators import cell_columns
from socml.exceptions import DataWarning
from socml.fleet._inputs import files_under
from socml.fleet._reading import Reader, joined, layout_of, seen_at_s
from socml.fleet._record import TimedLog
from socml.fleet._state import FleetState
from socml.fleet._summary import once_each
from socml.fleet._workers import Progress
from socml.io import NotALogError, counted, listed

# The median voltages of one battery's logs differ by less than this factor.
_MAX_VOLTAGE_RATIO = 1.5


class BatteryLog(NamedTuple):
    """`attrs` are those of its first file, and `diagnostics` the notes and warnings about all its files."""

    name: str
    timed: TimedLog
    attrs: Mapping[str, Any]
    diagnostics: list[Diagnostic]
    is_one_of_several: bool = False


class _Extent(NamedTuple):
    """When a log begins and ends, and what shows whether another log is of the same battery."""

    first_s: float
    last_s: float
    name: str
    voltage: float
    form: tuple[bool, int]

    @classmethod
    def of(cls, name: str, log: pd.DataFrame) -> "_Extent":
        seen_s, form = seen_at_s(log), ("timestamp" in log, len(cell_columns(log)))
        return cls(seen_s[0], seen_s[-1], name, log["voltage"].median(), form)


def _why_apart(extents: list[_Extent]) -> Diagnostic | None:
    """None if the logs follow on in time, as those of one battery do."""
    for one, other in pairwise(sorted(extents)):
        lower_v, higher_v = sorted((one.voltage, other.voltage))
        if one.form != other.form or higher_v > _MAX_VOLTAGE_RATIO * lower_v:
            return error(
                "unlike", "{one.name} and {other.name} look like different batteries.", one=one, other=other
            )
        if other.first_s < one.last_s:
            return error("overlap", "{one.name} and {other.name} overlap in time.", one=one, other=other)
    return None


def read_batteries(
    paths: list[Path], reading: Mapping[str, Any], state: FleetState | None, progress: Progress
) -> Iterator[BatteryLog]:
    """With a state, all the files are one battery's. Without, each file or folder starts on its own."""
    files = _Files(reading, state.layout if state else None, progress)
    if state:
        logs = files.read_alike({str(path): path for path in files_under(paths)}, may_leave_out=False)
        state.layout, name = files.layout, listed(paths, 3, quote=False)
        with errors_about(name):
            log = files.as_one(name, logs)
        yield log
        return
    paths, extents = list(dict.fromkeys(paths)), []
    for path in paths:
        found = (
            _read_folder(path, reading, progress) if path.is_dir() else [files.read_alone(str(path), path)]
        )
        for log in found:
            if len(paths) > 1 and not path.is_dir():
                extents.append(_Extent.of(log.name, log.timed.rows))
            yield log._replace(is_one_of_several=len(paths) > 1 or len(found) > 1)
    if len(extents) == len(paths) and not _why_apart(extents):
        hint = (
            "These files follow on in time, but each was estimated from its own first row. To run them as "
            "one battery's log, give their folder instead."
        )
        emit(warning(DataWarning, "files_follow_on", hint))


def _read_folder(folder: Path, reading: Mapping[str, Any], progress: Progress) -> list[BatteryLog]:
    """One log if its files follow on in time. Otherwise one for each file."""
    with found_logs(folder) as paths:
        files = _Files(reading, None, progress)
        logs = files.read_alike(paths, may_leave_out=True)
        try:
            found = [files.as_one(str(folder), logs, must_follow_on=True)]
        except ValueError as cause:
            found = [files.read_alone(str(folder / name), paths[name]) for name in logs]
            template = "{cause} So the files are not joined, and each is estimated from its own first row."
            apart = warning(DataWarning, "not_joined", template, cause=diagnostic_of(cause))
            found[0].diagnostics.insert(0, apart.about(folder))
    found[0].diagnostics[:0] = [
        warning(DataWarning, "not_a_log", "Left out {cause}", cause=cause) for cause in files.left_out
    ]
    return found


class _Files:
    """Reads files, each with the layout of an earlier one if it has the same columns."""

    def __init__(self, reading: Mapping[str, Any], layout: dict[str, Any] | None, progress: Progress) -> None:
        self._reading, self.layout, self._progress = reading, layout, progress
        self.left_out: list[Diagnostic] = []

    def read_alone(self, name: str, path: Path) -> BatteryLog:
        self._progress.begin(f"Reading {name}")
        log = self._with_named_temperature(Reader(self._reading, None).read(path), path)
        attrs, log.attrs = log.attrs, {"units": log.attrs["units"]}
        diagnostics = [one.about(path.name) for one in attrs["diagnostics"]]
        return BatteryLog(name, TimedLog(log, log["time"].to_numpy(), None), attrs, diagnostics)

    def read_alike(self, paths: Mapping[str, Path], *, may_leave_out: bool) -> dict[str, pd.DataFrame]:
        logs, before_layout = {}, []
        for name, path in paths.items():
            self._progress.begin(f"Reading {name}")
            try:
                logs[name] = self._read(path)
            except NotALogError as cause:
                if not may_leave_out:
                    raise
                self.left_out.append(diagnostic_of(cause))
            before_layout += [name] if name in logs and not self.layout else []
        if not logs:
            raise as_exception(self.left_out[0])
        # A day at rest shows neither the sign nor the unit of its current. A later day has shown them now.
        for name in before_layout if self.layout else ():
            logs[name] = self._read(paths[name])
        return logs

    def as_one(self, name: str, logs: Mapping[str, pd.DataFrame], must_follow_on: bool = False) -> BatteryLog:
        found = [(file, one) for file, log in logs.items() for one in log.attrs["diagnostics"]]
        logs, n_repeated = _without_repeated_rows(logs)
        if must_follow_on:
            emit(_why_apart([_Extent.of(file, log) for file, log in logs.items()]))
        diagnostics = once_each(found)
        if n_repeated:
            template = "Left out {rows} that an earlier file holds too."
            diagnostics.append(
                warning(DataWarning, "repeated_rows", template, rows=counted(n_repeated, "row"))
            )
        if len(logs) > 1:
            template = "{count} files follow on in time, and were joined as one battery's log."
            diagnostics.insert(0, note("joined", template, count=len(logs)))
        in_order = list(logs.values())
        return BatteryLog(name, joined(in_order, self._reading), in_order[0].attrs, diagnostics)

    def _read(self, path: Path) -> pd.DataFrame:
        log = Reader(self._reading, self.layout).read_if_alike(path)
        is_alike = log is not None
        log = Reader(self._reading, None).read(path) if log is None else log
        if self._reading or not is_alike:
            self.layout = layout_of(log) or self.layout
        return self._with_named_temperature(log, path)

    @staticmethod
    def _with_named_temperature(log: pd.DataFrame, path: Path) -> pd.DataFrame:
        if "temperature" in log and log["temperature"].notna().any():
            return log
        if (celsius := celsius_in(path, None)) is not None:
            template = (
                "No temperature is logged, so {celsius:g} °C is taken from the file's or folder's name."
            )
            log["temperature"] = celsius
            log.attrs["diagnostics"].append(warning(DataWarning, "named_celsius", template, celsius=celsius))
        return log


def _without_repeated_rows(logs: Mapping[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], int]:
    """Put the logs in order of time. An export often begins with the last rows of the one before."""
    if len(logs) == 1:
        return dict(logs), 0
    kept: dict[str, pd.DataFrame] = {}
    signals = {name: np.c_[seen_at_s(log), log[["current", "voltage"]]] for name, log in logs.items()}
    n_repeated, earlier = 0, np.full((1, 3), -np.inf)
    for name in sorted(logs, key=lambda name: signals[name][0, 0]):
        rows = signals[name]
        n_rows = int(np.searchsorted(rows[:, 0], earlier[-1, 0], side="right"))
        if not (n_rows and np.array_equal(rows[:n_rows], earlier[-n_rows:], equal_nan=True)):
            n_rows = 0
        n_repeated += n_rows
        if n_rows < len(rows):
            kept[name], earlier = logs[name].iloc[n_rows:].reset_index(drop=True), rows
    return kept, n_repeated
