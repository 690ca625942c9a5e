"""`read_log`: from any supported file to the data contract."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socml.io._options import check_options
from socml.io._report import NotALogError, Report
from socml.io._stages import assemble
from socml.io.container._open import read_tables
from socml.io.roles._signals import Signals


def read_log(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    sheet: str | int | None = None,
    temperature: float | None = None,
) -> pd.DataFrame:
    """Read a cycler's export or a BMS log, whatever its extension.

    Reads delimited text, Excel workbooks, MATLAB structs and Parquet, plain or compressed. Sign and units are
    checked against the voltage, the timestamps and the charge counters. Whatever is dropped, repaired or
    inferred raises a ``UserWarning``; a file that is ambiguous raises an error naming the option to pass.

    Parameters
    ----------
    path : str or path
        The file.
    columns : dict, optional
        The file's column for a role, or None to ignore that role, as in ``{"current": "I_bat"}``. The roles
        are time, timestamp, step_time, current, voltage, temperature, ambient, mode, step, run, cycle, soc,
        and the charge counters charged, discharged and counter.
    units : dict, optional
        The unit of time, current, voltage, temperature or charge, as in ``{"current": "mA", "time": "h"}``.
    current_sign : {"charge_positive", "discharge_positive", "from_voltage"}, optional
        The file's convention. "from_voltage" signs an unsigned current step by step.
    sheet : str or int, optional
        A workbook's sheet or a MATLAB struct, by name or position from 0. By default, all with records.
    temperature : float, optional
        The cell's temperature in °C, used in place of any in the file.

    Returns
    -------
    pandas.DataFrame
        ``time`` (s), ``current`` (A, positive on charge) and ``voltage`` (V). Where the file has them, also
        ``temperature`` and ``ambient`` (°C), ``run``, ``voltage_1`` ... ``voltage_m`` (V), ``charge_ah`` (the
        counters' net charge since the first row), ``step``, ``cycle`` and ``soc`` (as written, if named).
        ``attrs`` holds the ``columns``, ``units`` and ``current_sign`` found, ``notes`` and ``warnings``.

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
    for sentence in log.attrs["warnings"]:
        warnings.warn(f"{Path(path).name}: {sentence}", stacklevel=2)
    return log


def read_quietly(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    sheet: str | int | None = None,
    temperature: float | None = None,
) -> pd.DataFrame:
    """`read_log` for callers that show ``attrs["warnings"]`` themselves."""
    path, report = Path(path), Report()
    chosen, known_units = check_options(columns, units, current_sign, temperature)
    if not path.is_file():
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name one file, or use socml.datasets.load_logs.")
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        readers = [Signals(table, known_units, report) for table in read_tables(path, chosen, sheet, report)]
        log = assemble(readers, current_sign, report)
    except ValueError as error:
        kind = NotALogError if isinstance(error, NotALogError) else ValueError
        raise kind(f"{path.name}: {error}") from None
    if temperature is not None:
        log["temperature"] = np.full(len(log["time"]), float(temperature))
    first = [name for name in ("time", "current", "voltage", "temperature", "run") if name in log]
    frame = pd.DataFrame({name: _own(log.pop(name)) for name in dict.fromkeys([*first, *log])}, copy=False)
    frame.attrs = asdict(report)
    return frame


def _own(values: Any) -> Any:
    """Arrays that Arrow lends are read-only."""
    return np.require(values, requirements=["C", "W"])
