"""Rows that are not records, and values that mark a missing reading."""

from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._physics import ONE_CELL_V, typical
from socml.io._report import Report
from socml.io._vocabulary import REQUIRED
from socml.io.table._cells import Cells
from socml.io.table._table import Table

Log = dict[str, Any]

_ALL_BITS_SET = 65535 * 10.0 ** -np.arange(4)  # "no answer" in a 16-bit register, at each usual scale
_LOWEST_FULL_CELL_V = 1.0  # a half cell's voltage does pass through 0
_OPEN_CIRCUIT_FRACTION = 0.02
_LOWEST_BATTERY_V = 2.0
_MIN_ROWS_TO_SUM = 5
_MOSTLY = 0.5


def no_reading(volts: Floats) -> Any:
    """Where a BMS that is booting, or did not answer, wrote a voltage that no battery has."""
    typical_v = typical(volts)
    if not typical_v > _LOWEST_FULL_CELL_V:
        return np.zeros(len(volts), bool)
    blank = np.abs(volts) <= _OPEN_CIRCUIT_FRACTION * typical_v if typical_v > ONE_CELL_V else volts == 0
    if np.fmax.reduce(volts) >= _ALL_BITS_SET[-1]:
        for mark in _ALL_BITS_SET[
            (1.2 * typical_v < _ALL_BITS_SET) | (abs(_ALL_BITS_SET / typical_v - 1) < 1e-4)
        ]:
            blank |= np.abs(volts / mark - 1) < 1e-4
    return blank


def without_blanks(volts: Floats) -> Floats:
    blank = no_reading(volts)
    return np.where(blank, np.nan, volts) if blank.any() else volts


def undo_reversed_voltage(log: Log, report: Report) -> None:
    """Some cyclers reverse the voltage's sign during an impedance sweep, and so do swapped leads.

    A cell that is driven into reversal, or a half cell, stays far smaller than a battery's own voltage.
    """
    volts = log["voltage"]
    if not np.fmin.reduce(volts, initial=0) < -_LOWEST_BATTERY_V:
        return
    normal = volts[volts > _LOWEST_BATTERY_V]
    low, high = (0.9 * normal.min(), 1.1 * normal.max()) if len(normal) else (0, np.inf)
    is_reversed = (volts < 0) & (-volts >= low) & (-volts <= high)
    if len(normal) or typical(volts) < -_LOWEST_BATTERY_V:
        log["voltage"] = np.where(is_reversed, -volts, volts)
        report.warn_rows(
            "voltage_reversed", "Reversed the sign of a negative voltage", log["line"][is_reversed]
        )


def blank_total_row(table: Table) -> None:
    """A spreadsheet may end in a row of sums. Once blank, it is dropped like any row without a time."""
    cells = table.cells(table.signals[-1])
    if table.n_rows < _MIN_ROWS_TO_SUM:
        return
    before, last = table.numbers(cells.take(np.array([table.n_rows - 2, table.n_rows - 1])))
    if abs(last) > 2 * abs(before) and np.isclose(last, np.nansum(table.numbers(cells)[:-1]), rtol=1e-3):
        for position in table.parts:
            table.blank(position, np.arange(table.n_rows) == table.n_rows - 1)


def outer_rows(table: Table) -> Any:
    """Under an indented header, rows that start further left sum up a cycle or a step."""
    if not table.indent:
        return None
    outer = np.any([table.cells(position).filled() for position in range(table.indent)], axis=0)
    return outer if outer.any() and outer.mean() < 0.6 else None


def keep_records(log: Log, currents: Cells, outer: Any, marks_unknown: bool, report: Report) -> None:
    """Drop the rows with no time or nothing in them. A mark for "no answer" shows that the logger ran."""
    if outer is None and not any(np.isnan(log[name].min()) for name in REQUIRED):
        return
    no_current, no_voltage = np.isnan(log["current"]), np.isnan(log["voltage"])
    dropped = np.isnan(log["time"]) | (no_current & no_voltage & ~currents.filled())
    partial = (no_current | no_voltage) & ~dropped
    if outer is not None:
        report.note("summary_rows", "Passed over {n:,} cycle and step rows among the records.", n=outer.sum())
    if not marks_unknown and np.sum(partial & (no_current != no_voltage)) > _MOSTLY * (~dropped).sum():
        text = "Few rows have both a current and a voltage, so each reading holds until the next."
        report.note("readings_held", text)
        for name in (name for name in log if name in ("current", "temperature") or "voltage" in name):
            log[name] = pd.Series(log[name]).ffill().to_numpy()
    else:
        faulty = dropped if outer is None else dropped & ~outer
        lines = log["line"]
        report.warn_rows("empty_rows", "Dropped rows without a time, or without any reading", lines[faulty])
        report.warn_rows(
            "not_numbers", "Left NaN where the current or the voltage is no number", lines[partial]
        )
    if dropped.any():
        for name in log:
            log[name] = log[name][~dropped]


def blank_silent_rows(log: Log, report: Report) -> None:
    """A voltage of 0 is missing, and so is every other 0 on its row."""
    silent = no_reading(log["voltage"])
    anywhere = silent.copy()
    for name in (name for name in log if "voltage" in name):
        blank = silent if name == "voltage" else no_reading(log[name])
        anywhere |= blank
        log[name] = np.where(blank, np.nan, log[name]) if blank.any() else log[name]
    if silent.any():
        for name in log.keys() & {"current", "temperature", "soc", "gauge"}:
            blank = silent & (log[name] == 0)
            log[name] = np.where(blank, np.nan, log[name])
    text = "Left NaN where a voltage reads 0 or its sensor's limit"
    report.warn_rows("no_voltage_reading", text, log["line"][anywhere])
