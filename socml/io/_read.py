"""`read_log`: from any supported file to the data contract."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socml._data.contract import EXTREME_CELL_COLUMNS
from socml._utils.diagnostic import as_exception, diagnostic_of, emit
from socml._utils.jit import Floats
from socml.io._options import check_options
from socml.io._report import NotALogError, Report, warnings_of
from socml.io._stages import read_stages
from socml.io.container._frames import is_frame, read_frame
from socml.io.container._open import read_tables

_LATEST_US = 1e17


def read_log(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    sheet: str | int | None = None,
    temperature: float | None = None,
) -> pd.DataFrame:
    """Read the log of a cycler, a BMS, a vehicle or a drone, whatever its extension.

    Reads text, JSON, Excel workbooks, MATLAB structs and Parquet, plain or compressed. With the extra
    ``formats``, also PX4, ArduPilot, Neware, Arbin and MDF files. Columns, sign and units are checked against
    the voltage, the timestamps and the charge counters. Whatever is dropped, repaired or inferred gives a
    `socml.exceptions.DataWarning`. An ambiguous file raises an error that names the option to pass.

    Parameters
    ----------
    path : str, path or DataFrame
        The file, or a table of pandas, polars or Arrow, which is read as a file would be.
    columns : dict, optional
        The file's column for a role, or None to ignore that role, as in ``{"current": "I_bat"}``. The roles
        are time, timestamp, step_time, current, power, voltage, temperature, ambient, mode, step, run,
        cycle, soc, min_cell_voltage and max_cell_voltage; the charge counters charged, discharged and
        counter; and sensor, value and unit in a table with a row for each reading.
    units : dict, optional
        The unit of time, current, voltage, temperature, charge or power, as in ``{"current": "10mA"}``.
        ``{"date": "dmy"}`` or ``"mdy"`` gives the order of day and month.
    current_sign : "charge_positive", "discharge_positive" or "from_voltage", optional
        The file's convention. "from_voltage" signs an unsigned current step by step.
    sheet : str or int, optional
        A workbook's sheet, a MATLAB struct or a drone's battery, by name or position from 0. By default, all
        sheets with records, and the first battery.
    temperature : float, optional
        The cell's temperature in °C, used in place of any in the file.

    Returns
    -------
    pandas.DataFrame
        ``time`` (s), ``current`` (A, positive on charge) and ``voltage`` (V). Where the file has them, also
        ``timestamp`` (its own dates), ``temperature`` and ``ambient`` (°C), ``run``, ``voltage_1`` ...
        ``voltage_m`` (V), ``charge_ah`` (the counters' net charge since the first row), ``step``, ``cycle``
        and ``soc`` (as written, if named). A pack has ``min_cell_voltage`` and ``max_cell_voltage`` (V) if
        they or its cells are logged.
        ``attrs`` holds the ``columns``, ``units`` and ``current_sign`` found, ``notes`` and ``warnings``.

    See Also
    --------
    reference_soc : Label the log with its SOC.
    socml.datasets.load_logs : Read and label many files.

    Examples
    --------
    >>> import pathlib, tempfile, socml
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("Time (min);I (mA);U (V)\\n0;0;4,10\\n1;-500;4,05\\n")
    ...     socml.read_log(path)
       time  current  voltage
    0   0.0      0.0     4.10
    1  60.0     -0.5     4.05
    """
    log = read_quietly(
        path, columns=columns, units=units, current_sign=current_sign, sheet=sheet, temperature=temperature
    )
    emit(*(one.about(_name(path)) for one in warnings_of(log)))
    del log.attrs["diagnostics"]  # so that the attrs are plain values, which Parquet can store
    return log


def read_quietly(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    sheet: str | int | None = None,
    temperature: float | None = None,
) -> pd.DataFrame:
    """`read_log` without its warnings. It keeps them, and its notes, in ``attrs["diagnostics"]``."""
    options = check_options(columns, units, current_sign, temperature, sheet)
    report, name = Report(), _name(path)
    try:
        tables = (
            read_frame(path, options.chosen, report)
            if is_frame(path)
            else read_tables(_file(path), options, report)
        )
        with np.errstate(all="ignore"):  # a candidate that is weighed may hold any numbers
            log, zone = read_stages(tables, options, report)
    except ValueError as error:
        kind = NotALogError if isinstance(error, NotALogError) else None
        raise as_exception(diagnostic_of(error).about(name), kind) from None
    if temperature is not None:
        log["temperature"] = np.full(len(log["time"]), float(temperature))
    # Newer columns go last, so that a program that takes columns by position finds them where they were.
    stamps = log.pop("timestamp", None)
    extremes = {name: _own(log.pop(name)) for name in EXTREME_CELL_COLUMNS if name in log}
    first = [name for name in ("time", "current", "voltage", "temperature", "run") if name in log]
    frame = pd.DataFrame({name: _own(log.pop(name)) for name in dict.fromkeys([*first, *log])}, copy=False)
    if stamps is not None:
        frame["timestamp"] = _datetimes(stamps, zone)
    for name, volts in extremes.items():
        frame[name] = volts
    frame.attrs = report.attrs()
    return frame


def _name(source: Any) -> str:
    if is_frame(source):
        return "DataFrame"
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"read_log takes a path or a DataFrame, not a {type(source).__name__}.")
    return Path(source).name


def _file(source: Any) -> Path:
    path = Path(source)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name its files, or use socml.datasets.load_logs.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    return path


def _own(values: Any) -> Any:
    """A writable array. Those that share Arrow's memory are read-only."""
    return np.require(values, requirements=["C", "W"])


def _datetimes(seconds: Floats, zone: Any) -> pd.Series:
    microseconds = np.multiply(seconds, 1e6)
    missing = ~((microseconds < _LATEST_US) & (microseconds > -_LATEST_US))
    microseconds[missing] = 0
    moments = microseconds.view("datetime64[us]")
    np.rint(microseconds, out=moments.view(np.int64), casting="unsafe")
    moments[missing] = np.datetime64("NaT")
    stamps = pd.Series(moments, copy=False)
    return stamps.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else stamps
