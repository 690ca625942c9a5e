"""The data contract: from what a user passes to clean arrays, or to an error that names the cure."""

import contextlib
import datetime
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_array, column_or_1d

from socml._data.clock import MIN_VOLTAGE_V, Clock, Rows, fill
from socml._data.full_charge import find_full_charges
from socml._utils.diagnostic import emit, warning
from socml._utils.jit import Floats
from socml.exceptions import DataWarning, FitWarning

COLUMNS = ("time", "current", "voltage", "temperature", "run")
# The lowest and the highest cell of a pack. Only a DataFrame can hold these columns.
EXTREME_CELL_COLUMNS = ("min_cell_voltage", "max_cell_voltage")
ROOM_C = 25.0
TIMESTAMP_GLITCH = warning(
    DataWarning,
    "timestamp_glitch",
    "A timestamp jumped ahead and the next one came back, so it is treated as a glitch. Check the clock.",
)
_RANDOM_SPLIT = warning(
    FitWarning,
    "random_split",
    "Single rows are missing all through X, as after a shuffled KFold or a random split. Their neighbours "
    "leak the answer, so a score on them means little. Split by whole runs, with GroupKFold or "
    "LeaveOneGroupOut.",
)
_SECOND = np.timedelta64(1, "s")


class Log(NamedTuple):
    """The rows of one or more runs. Run n covers `edges[n]:edges[n + 1]`."""

    rows: Rows
    edges: NDArray[np.intp]
    has_temperature: bool

    def runs(self) -> Iterator[slice]:
        return (slice(first, end) for first, end in pairwise(self.edges))

    def breaks(self) -> NDArray[np.bool_]:
        """Which rows begin a run or end a gap."""
        begins = self.rows.gap_s > 0
        begins[self.edges[:-1]] = True
        return begins

    def full_charges(self, capacity_ah: float, min_full_v: float) -> list[slice]:
        """The rows of the constant-voltage phase of each full charge."""
        rows = self.rows
        return find_full_charges(
            rows.step_s, rows.current / capacity_ah, rows.voltage, min_full_v, self.breaks()
        )


def as_pandas(X: Any) -> Any:
    """Convert a polars or Arrow table to pandas, and copy a time index into the column `time`."""
    if not isinstance(X, pd.DataFrame) and hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if (
        isinstance(X, pd.DataFrame)
        and "time" not in X
        and (X.index.dtype.kind in "mM" or X.index.name == "time")
    ):
        return X.assign(time=X.index)
    return X


def _array_fault(X: Any) -> str:
    """scikit-learn's words for why X is no dense table at all, or nothing if it is one."""
    try:
        check_array(X, dtype=None, ensure_all_finite=False)
    except (TypeError, ValueError) as error:
        return str(error).splitlines()[-1]
    return ""


def as_frame(X: Any) -> pd.DataFrame:
    """Name the columns of an array, and check that a table has those that are required."""
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame) or list(X.columns) == list(range(X.shape[1])):
        array = np.asarray(X)
        if array.ndim != 2 or not 3 <= array.shape[1] <= len(COLUMNS):
            raise ValueError(
                f"X has shape {np.shape(X)}. Pass a DataFrame, or an array whose columns are time, current, "
                f"voltage and optionally temperature and run. {_array_fault(X)}".rstrip()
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


def note_columns(estimator: Any, X: Any) -> None:
    """Set scikit-learn's `n_features_in_`, and its `feature_names_in_` if X's columns have names."""
    estimator.n_features_in_ = np.shape(X)[1]
    vars(estimator).pop("feature_names_in_", None)
    names = list(getattr(X, "columns", [None]))
    if all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)


def seconds_of(moment: Any) -> float:
    """One time as seconds. A date counts from 1970, and is taken as UTC if it names no zone."""
    if moment is None or moment is pd.NaT or moment is pd.NA:
        return np.nan
    if isinstance(moment, datetime.datetime | np.datetime64):
        return pd.Timestamp(moment).timestamp() if moment == moment else np.nan
    if isinstance(moment, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(moment) / _SECOND
    return float(moment)


def _as_seconds(times: pd.Series) -> pd.Series:
    if times.dtype.kind == "M":
        stamps = pd.DatetimeIndex(times)
        times = pd.Series(stamps - pd.Timestamp(0, unit="s", tz=stamps.tz))
    if times.dtype.kind == "m":
        return pd.Series(pd.TimedeltaIndex(times) / _SECOND)
    with contextlib.suppress(TypeError, ValueError):
        return times.map(seconds_of) if times.dtype == object else times
    return times


def read_column(frame: pd.DataFrame, name: str) -> Floats:
    column = _as_seconds(frame[name]) if name == "time" else frame[name]
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, and column '{name}' holds some. Give real numbers.")
    try:
        values = np.array(column.to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column '{name}' is not numeric ({error}). Convert it to numbers.") from None
    if np.isinf(values).any():
        row = np.isinf(values).argmax()
        raise ValueError(f"Column '{name}' is infinite at row {row}. Mark a missing sample with NaN.")
    return values


def run_edges(frame: pd.DataFrame) -> NDArray[np.intp]:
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


def _check_unscaled(voltage: Floats) -> None:
    """A scaler centres the voltage on zero, or squeezes it between 0 and 1."""
    centred = len(voltage) > 10 and np.mean(voltage < 0) > 0.2
    lowest, highest = np.fmin.reduce(voltage), np.fmax.reduce(voltage)
    if centred or (len(voltage) > 10 and 0 < highest <= 2.001 * MIN_VOLTAGE_V):
        raise ValueError(
            f"The voltage runs from {lowest:.3g} to {highest:.3g}, which is no battery's. If a scaler such "
            "as StandardScaler comes first in a pipeline, remove it: the estimator needs s, A, V and °C."
        )


def read_samples(frame: pd.DataFrame) -> Rows:
    """Copies of the columns, with the times in place of the steps, ready for `fill`."""
    time, current, voltage = (read_column(frame, name) for name in COLUMNS[:3])
    temperature, *extreme_cells = (
        read_column(frame, name) if name in frame else np.full(len(frame), np.nan)
        for name in ("temperature", *EXTREME_CELL_COLUMNS)
    )
    _check_unscaled(voltage)
    return Rows(time, current, voltage, temperature, np.zeros(len(frame)), *extreme_cells)


def read_rows(X: Any, typical_temperature_c: float | None = None) -> Log:
    """Read X. Rows before a run's first temperature get the typical one, by default X's median."""
    frame = as_frame(X)
    rows = read_samples(frame)
    for name, values in zip(COLUMNS[:3], rows, strict=False):
        if len(values) > 1 and np.isnan(values).all():
            raise ValueError(f"Column '{name}' holds no numbers. Check how the log was read.")
    has_temperature = not np.isnan(rows.temperature).all()
    if typical_temperature_c is None:
        typical_temperature_c = float(np.nanmedian(rows.temperature)) if has_temperature else ROOM_C
    log = Log(rows, run_edges(frame), has_temperature)
    clocks = Clock.new(len(log.edges) - 1, temperature=typical_temperature_c)
    for n, run in enumerate(log.runs()):
        fell = fill(clocks, n, rows.take(run))
        if fell >= 0:
            raise ValueError(
                f"Time falls at row {run.start + fell}. If the rows are shuffled, sort them by run and time, "
                "and split by whole runs, not random rows. If a new log starts there, add a 'run' column."
            )
    if clocks["n_glitches"].any():
        emit(TIMESTAMP_GLITCH)
    return log


def warn_of_random_rows(X: Any, log: Log) -> None:
    """A shuffled KFold keeps the rows in order, but single rows are missing all the way through."""
    if isinstance(X, pd.DataFrame) and X.index.dtype.kind in "iu":
        strides = np.diff(X.index.to_numpy(np.int64))
    else:
        strides = np.round(log.rows.step_s / (np.median(log.rows.step_s) or np.inf), 1)
    next_to, one_missing = np.mean(strides == 1) if len(strides) > 200 else 0.0, strides == 2
    # A logger may alternate between two steps. Only a random split also has two long steps in succession.
    if next_to > 0.4 and one_missing.mean() > 0.07 and (one_missing[1:] & one_missing[:-1]).any():
        emit(_RANDOM_SPLIT)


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
