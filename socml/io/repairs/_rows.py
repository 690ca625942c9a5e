"""Rows that are no records, and readings that are none."""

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
_OPEN_SHARE = 0.02
_MOSTLY = 0.5


def no_reading(volts: Floats) -> Any:
    """Where a BMS that is booting, or did not answer, wrote a voltage that no battery has."""
    level = typical(volts)
    if not level > _LOWEST_FULL_CELL_V:
        return np.zeros(len(volts), bool)
    blank = np.abs(volts) <= _OPEN_SHARE * level if level > ONE_CELL_V else volts == 0
    if np.fmax.reduce(volts) >= _ALL_BITS_SET[-1]:
        for mark in _ALL_BITS_SET[(1.2 * level < _ALL_BITS_SET) | (abs(_ALL_BITS_SET / level - 1) < 1e-4)]:
            blank |= np.abs(volts / mark - 1) < 1e-4
    return blank


def without_blanks(volts: Floats) -> Floats:
    blank = no_reading(volts)
    return np.where(blank, np.nan, volts) if blank.any() else volts


def outer_rows(table: Table) -> Any:
    """Under an indented header, rows that start further left sum up a cycle or a step."""
    if not table.indent:
        return None
    outer = np.any([table.cells(position).filled() for position in range(table.indent)], axis=0)
    return outer if outer.any() and outer.mean() < 0.6 else None


def keep_records(log: Log, currents: Cells, outer: Any, report: Report) -> None:
    """Drop the rows with no time or nothing in them. A mark for "no answer" shows that the logger ran."""
    if outer is None and not any(np.isnan(log[name].min()) for name in REQUIRED):
        return
    no_current, no_voltage = np.isnan(log["current"]), np.isnan(log["voltage"])
    dropped = np.isnan(log["time"]) | (no_current & no_voltage & ~currents.filled())
    partial = (no_current | no_voltage) & ~dropped
    if outer is not None:
        report.note(f"Passed over {outer.sum():,} cycle and step rows among the records.")
    if np.sum(partial & (no_current != no_voltage)) > _MOSTLY * (~dropped).sum():
        report.note("Few rows have both a current and a voltage, so each reading holds until the next.")
        for name in (name for name in log if name.startswith(("current", "voltage", "temperature"))):
            log[name] = pd.Series(log[name]).ffill().to_numpy()
    else:
        faulty = dropped if outer is None else dropped & ~outer
        report.warn_rows("Dropped rows without a time, or without any reading", log["line"][faulty])
        report.warn_rows("Left NaN where the current or the voltage is no number", log["line"][partial])
    if dropped.any():
        for name in log:
            log[name] = log[name][~dropped]


def blank_silent_rows(log: Log, report: Report) -> None:
    """A voltage of 0 is missing, and so is every other 0 on its row."""
    silent = no_reading(log["voltage"])
    anywhere = silent.copy()
    for name in (name for name in log if name.startswith("voltage")):
        blank = silent if name == "voltage" else no_reading(log[name])
        anywhere |= blank
        log[name] = np.where(blank, np.nan, log[name]) if blank.any() else log[name]
    if silent.any():
        for name in log.keys() & {"current", "temperature", "soc", "gauge"}:
            blank = silent & (log[name] == 0)
            log[name] = np.where(blank, np.nan, log[name])
    report.warn_rows("Left NaN where a voltage reads 0 or its sensor's limit", log["line"][anywhere])
