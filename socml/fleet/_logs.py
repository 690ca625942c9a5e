"""Reading the files of single batteries, in any format that `read_log` takes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from socml._utils.diagnostic import Diagnostic
from socml._utils.notices import errors_about
from socml.fleet._inputs import files_under
from socml.fleet._reading import Reader, joined, layout_of
from socml.fleet._record import TimedLog
from socml.fleet._state import FleetState
from socml.fleet._workers import Progress
from socml.io import warnings_of


class BatteryLog(NamedTuple):
    name: str
    timed: TimedLog
    warnings: list[Diagnostic]


def read_batteries(
    paths: list[Path], reading: Mapping[str, Any], state: FleetState | None, progress: Progress
) -> Iterator[BatteryLog]:
    """With a state, all the files are one battery's log. Without, each file is a battery of its own."""
    if state:
        yield _read_as_one(", ".join(map(str, paths)), files_under(paths), reading, state, progress)
        return
    for path in dict.fromkeys(paths):
        progress.begin(f"Reading {path}")
        log = Reader(reading, None).read(path)
        warnings = [one.about(path.name) for one in warnings_of(log)]
        yield BatteryLog(str(path), TimedLog(log, log["time"].to_numpy(), None), warnings)


def _read_as_one(
    name: str, files: list[Path], reading: Mapping[str, Any], state: FleetState, progress: Progress
) -> BatteryLog:
    logs, warnings = [], []
    for path in files:
        progress.begin(f"Reading {path}")
        log = Reader(reading, state.layout).read_if_alike(path)
        is_alike = log is not None
        logs.append(log := Reader(reading, None).read(path) if log is None else log)
        if reading or not is_alike:
            state.layout = layout_of(log) or state.layout
        warnings += [one.about(path) for one in warnings_of(log)]
    with errors_about(name):
        return BatteryLog(name, joined(logs, reading), warnings)
