"""The data contract: from what a user passes to clean arrays, or to an error that names the cure."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import column_or_1d

from socml._checks import check_choice, check_count, check_number, require_number  # noqa: F401
from socml._jit import Floats, jit

COLUMNS = ("time", "current", "voltage", "temperature", "run")
ROOM_C = 25.0


class Rows(NamedTuple):
    """Consecutive samples. Each current flowed over the step that ends at its row.

    A missing current or temperature holds its last value. Voltage is NaN wherever it cannot be used.
    """

    step_s: Floats
    current: Floats
    voltage: Floats
    temperature: Floats

    def take(self, index: Any) -> "Rows":
        return Rows(*(column[index] for column in self))


class Log(NamedTuple):
    """The rows of one or more runs. Run n covers `edges[n]:edges[n + 1]`."""

    rows: Rows
    edges: NDArray[np.intp]
    has_temperature: bool

    def runs(self) -> Iterator[slice]:
        return (slice(first, end) for first, end in pairwise(self.edges))


def as_frame(X: Any) -> pd.DataFrame:
    """Name the columns of an array, and check that a table has those that are required."""
    if not isinstance(X, pd.DataFrame) or list(X.columns) == list(range(X.shape[1])):
        array = np.asarray(X)
        if array.ndim != 2 or not 3 <= array.shape[1] <= len(COLUMNS):
            raise ValueError(
                f"X has shape {array.shape}. Pass a DataFrame, or an array whose columns are time, current, "
                "voltage and optionally temperature and run."
            )
        X = pd.DataFrame(array, columns=COLUMNS[: array.shape[1]])
    for name in COLUMNS:
        count = list(X.columns).count(name)
        if count > 1:
            raise ValueError(f"X has {count} columns named '{name}'. Keep one.")
        if count == 0 and name in COLUMNS[:3]:
            raise ValueError(
                f"X is missing the column '{name}'; it has {list(X.columns)}. Rename your columns to "
                "time (s), current (A) and voltage (V), or read the file with socml.read_log."
            )
    if len(X) == 0:
        raise ValueError("X has no rows. Pass at least one sample.")
    return X


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    column = frame[name]
    if column.dtype.kind in "mM" and name == "time":
        column = (column - column.min()).dt.total_seconds()
    try:
        values = np.array(column.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column '{name}' is not numeric ({error}). Convert it to numbers.") from None
    if np.isinf(values).any():
        row = np.isinf(values).argmax()
        raise ValueError(f"Column '{name}' is infinite at row {row}. Mark a missing sample with NaN.")
    return values


def _run_edges(frame: pd.DataFrame) -> NDArray[np.intp]:
    if "run" not in frame:
        return np.array([0, len(frame)])
    codes, labels = pd.factorize(frame["run"], use_na_sentinel=False)
    edges = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1, len(frame)]
    if len(edges) - 1 > 2 * len(labels) and np.median(np.diff(edges)) < 5:
        raise ValueError(
            f"The rows look shuffled: {len(labels)} runs are split into {len(edges) - 1} pieces. Sort by run "
            "and time, and split by whole runs (GroupKFold, LeaveOneGroupOut), never by random rows."
        )
    return edges


def nothing_held(temperature_c: float) -> Floats:
    """The time, current and temperature that stand in for missing ones at the start of a run."""
    return np.array([np.nan, 0.0, temperature_c])


@jit
def fill(held: Floats, time: Floats, current: Floats, voltage: Floats, temperature: Floats) -> int:
    """Turn times into steps and fill gaps, in place. Return the first row whose time falls, or -1."""
    for k in range(len(time)):
        if time[k] < held[0]:
            return k
        if np.isnan(time[k]) or np.isnan(current[k]):
            voltage[k] = np.nan
        step = time[k] - held[0]
        for j, value in enumerate((time[k], current[k], temperature[k])):
            if not np.isnan(value):
                held[j] = value
        time[k] = 0.0 if np.isnan(step) else step
        current[k], temperature[k] = held[1], held[2]
    return -1


def read_rows(X: Any, usual_temperature_c: float | None = None) -> Log:
    """Read X. Rows before a run's first temperature get the usual one, by default X's median."""
    frame = as_frame(X)
    time, current, voltage = (_numbers(frame, name) for name in COLUMNS[:3])
    for name, values in zip(COLUMNS, (time, current, voltage), strict=False):
        if len(values) > 1 and np.isnan(values).all():
            raise ValueError(f"Column '{name}' holds no numbers. Check how the log was read.")
    temperature = _numbers(frame, "temperature") if "temperature" in frame else np.full(len(frame), np.nan)
    has_temperature = not np.isnan(temperature).all()
    if usual_temperature_c is None:
        usual_temperature_c = float(np.nanmedian(temperature)) if has_temperature else ROOM_C
    log = Log(Rows(time, current, voltage, temperature), _run_edges(frame), has_temperature)
    for run in log.runs():
        fell = fill(nothing_held(usual_temperature_c), *log.rows.take(run))
        if fell >= 0:
            raise ValueError(
                f"Time falls at row {run.start + fell}. If the rows are shuffled, sort them by run and time, "
                "and split by whole runs, not random rows. If a new log starts there, add a 'run' column."
            )
    return log


def read_soc(y: Any, n_rows: int) -> Floats:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None. See socml.reference_soc.")
    soc = np.array(column_or_1d(y, warn=True), dtype=float)
    if len(soc) != n_rows:
        raise ValueError(f"X has {n_rows} rows and y has {len(soc)}. Pass one SOC for each row.")
    if not np.isfinite(soc).all():
        row = np.isfinite(soc).argmin()
        raise ValueError(f"y is NaN or infinite at row {row}. Label every row, or drop those without SOC.")
    if soc.max() > 1.5:
        raise ValueError(f"y reaches {soc.max():.4g}, so it looks like percent. Divide it by 100.")
    if soc.min() < -0.5:
        raise ValueError(f"y falls to {soc.min():.3g}. SOC is a fraction: check the capacity behind it.")
    return soc
