"""`read_log`: from any supported file to the data contract."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socml._jit import Floats
from socml.io import _counters
from socml.io._formats import read_tables
from socml.io._physics import SIGNS, busy_rows, settle_sign
from socml.io._report import NotALogError, Report, listed
from socml.io._signals import Signals
from socml.io._time import put_in_order, spread_rounded
from socml.io._vocabulary import ROLES, UNITS, Unit, find_unit

_COUNTERS = ("charged", "discharged", "counter")
_LARGEST_CELL_A = 1000
_LARGEST_CELL_AH = 1000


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
    chosen = {role: None if name is None else str(name) for role, name in (columns or {}).items()}
    _check_options(chosen, current_sign, temperature)
    known_units = {name: _unit(name, text) for name, text in (units or {}).items()}
    if temperature is not None:
        chosen["temperature"] = None
    if not path.is_file():
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name one file, or use socml.datasets.load_logs.")
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        readers = [Signals(table, known_units, report) for table in read_tables(path, chosen, sheet, report)]
        log = _assemble(readers, current_sign, report)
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


def _check_options(chosen: Mapping[str, str | None], current_sign: str | None, temperature: Any) -> None:
    roles = [role for role in ROLES if role != "cells"]
    if unknown := [role for role in chosen if role not in roles]:
        raise ValueError(
            f"columns has {listed(unknown)}. It maps a role to the file's column, as in "
            f"{{'current': 'I_bat'}}; the roles are {', '.join(roles)}."
        )
    if current_sign not in (None, *SIGNS):
        raise ValueError(f"current_sign is {current_sign!r}. Use one of {listed(SIGNS)}.")
    if temperature is not None and (isinstance(temperature, str) or not -80 <= temperature <= 200):
        raise ValueError(
            f"temperature is {temperature!r}. Give a number in °C, or name a column with "
            "columns={'temperature': ...}."
        )


def _unit(dimension: str, text: str) -> Unit:
    if dimension not in UNITS:
        raise ValueError(f"units has {dimension!r}. Its keys are {', '.join(UNITS)}.")
    if unit := find_unit(dimension, str(text)):
        return unit
    raise ValueError(
        f"{text!r} is no unit of {dimension}. Use {', '.join(u.symbol for u in UNITS[dimension])}."
    )


def _assemble(readers: list[Signals], current_sign: str | None, report: Report) -> dict[str, Any]:
    log = _concatenate(readers)
    if not len(log["time"]):
        raise ValueError("No row has a time and a reading. Check the columns, or name them with columns=.")
    edges = np.zeros(len(log["time"]), bool)
    if "run" in log:
        edges[1:] = log["run"][1:] != log["run"][:-1]
    rows, seconds, starts = put_in_order(log.pop("time"), edges, log.pop("line"), report)
    for name in log:
        log[name] = log[name][rows]
    if readers[0].dated:
        seconds = seconds - seconds[0]
        seconds = spread_rounded(seconds.round(6, out=seconds), report)
    log["time"] = seconds
    if starts.sum() > edges.sum():
        number = np.cumsum(starts) + 1
        log["run"] = log["run"] + " " + number.astype(str).astype(object) if "run" in log else number

    _check_scale(log, set().union(*(reader.unsettled for reader in readers)), report)
    direction = log.pop("mode", None)
    if (
        direction is None
        and "charged" in log
        and not np.nanmin(log["current"]) < 0 < np.nanmax(log["current"])
    ):
        expected = _counters.charge_steps_ah(log["time"], log["current"])
        direction = _counters.direction_of(log["charged"], log["discharged"], expected)
    log["current"] = settle_sign(log, direction, current_sign, report)
    _keep_counters(log, starts, report)
    return log


def _concatenate(readers: list[Signals]) -> dict[str, Any]:
    parts = [reader.read() for reader in readers]
    if len(parts) == 1:
        return parts[0]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    optional = [n for n in ("temperature", "ambient") if n not in shared and any(n in part for part in parts)]
    return {
        name: np.concatenate([part.get(name, np.full(len(part["time"]), np.nan)) for part in parts])
        for name in shared + optional
    }


def _counter_readings(log: dict[str, Any], expected: Floats) -> list[Floats]:
    if "charged" in log:
        return [_counters.net_of_pair(log["charged"], log["discharged"])]
    return _counters.net_of_single(log["counter"], expected) if "counter" in log else []


def _check_scale(log: dict[str, Any], unsettled: set[str], report: Report) -> None:
    """Find units that the header does not give from the counters, and doubt what is too large for a cell."""
    rows = busy_rows(log["current"])
    expected = _counters.charge_steps_ah(log["time"][rows], log["current"][rows])
    ratio = np.nan
    if counters := [log[name][rows] for name in _COUNTERS if name in log]:
        ratio = _counters.scale_between(
            np.sum([_counters.travel(c) for c in counters], axis=0), np.abs(expected)
        )
    if 0.8 < ratio < 1.25 and not unsettled.issuperset(set(_COUNTERS) & set(log) | {"current"}):
        return
    for role in ("current", "time"):
        unit = next((u for u in UNITS[role] if u.scale != 1 and 0.8 < ratio / u.scale < 1.25), None)
        if role in unsettled and unit and unit.symbol != "kA":
            if unit.symbol == "mA" and "time" in unsettled and np.nanmax(np.abs(log["current"])) < 20:
                continue
            log[role], report.units[role] = log[role] * unit.scale, unit.symbol
            report.warn(
                f"The charge counter shows that {report.columns[role]!r} is in {unit.symbol}. Confirm or "
                f"override with units={{'{role}': ...}}."
            )
            return
    if "time" in unsettled:
        report.note(f"{report.columns['time']!r} has no unit and was read as seconds.")
    if "current" in unsettled:
        name, peak = report.columns["current"], np.nanmax(np.abs(log["current"]))
        moved_ah, one_cell = np.ptp(np.cumsum(expected)), np.nanmedian(log["voltage"][rows]) < 5
        cure = (
            "Give the units with units={'current': 'mA'} or units={'current': 'A'}, and likewise for 'time'."
        )
        if one_cell and (peak >= _LARGEST_CELL_A or moved_ah > _LARGEST_CELL_AH):
            raise ValueError(
                f"{name!r} has no unit. As amperes it reaches {peak:,.0f} A and moves {moved_ah:,.0f} Ah, "
                f"which is too much for one cell. {cure}"
            )
        if peak >= _LARGEST_CELL_A or (one_cell and peak >= 100):
            report.warn(f"{name!r} has no unit and was read as amperes, up to {peak:,.0f} A. {cure}")
        else:
            report.note(f"{name!r} has no unit and was read as amperes.")


def _keep_counters(log: dict[str, Any], starts: Any, report: Report) -> None:
    """Replace the counters by their net charge, if it agrees with the current."""
    if not any(name in log for name in _COUNTERS):
        return
    expected = _counters.charge_steps_ah(log["time"], log["current"])
    readings = _counter_readings(log, expected)
    names = [report.columns[name] for name in _COUNTERS if log.pop(name, None) is not None]
    expected[starts] = 0
    for steps in readings:
        steps[starts] = 0
    gap, steps = min(((_counters.disagreement(s, expected), s) for s in readings), key=lambda pair: pair[0])
    if gap < 0.1:
        log["charge_ah"] = np.cumsum(steps, out=steps)
    elif steps.any() and expected.any():
        report.warn(
            f"Left out the counter {listed(names)}, which is {gap:.0%} off the integrated current. Check the "
            "units, and whether the current is logged often enough."
        )
