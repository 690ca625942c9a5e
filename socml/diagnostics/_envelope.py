"""The envelope of a training log: the battery's capacity and resistance, and the ranges of its signals."""

from typing import Any

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.checks import check_number
from socml._utils.diagnostic import Diagnostic, Setting, emit, error
from socml._utils.jit import Floats
from socml.diagnostics._input_checks import FLIP, GRID_C, MIN_STEPS, check_sign, observe_runs

Envelope = dict[str, Any]

_LARGEST_CELL_AH = 1000.0
_HIGHEST_PACK_V = 1600.0


def step_resistance_ohm(log: Log) -> float:
    """The least-squares ratio of voltage steps to current steps."""
    seen = observe_runs(log)
    return float(seen["iv"].sum() / seen["ii"].sum()) if seen["n_steps"].any() else 0.0


def _resistance_by_temperature(log: Log) -> Floats:
    """The step resistance at each temperature of `GRID_C` within those seen, and 0 at the others."""
    within_run = np.ones(len(log.rows.current), bool)
    within_run[log.edges[:-1]] = False
    di, dv = (np.diff(values, prepend=0.0) for values in (log.rows.current, log.rows.voltage))
    used = within_run & (di != 0) & ~np.isnan(dv) & (log.rows.gap_s == 0)
    bin_c = np.rint(np.interp(log.rows.temperature[used], GRID_C, np.arange(len(GRID_C)))).astype(int)
    count, ii, iv = (
        np.bincount(bin_c, values, len(GRID_C)) for values in (None, di[used] ** 2, (di * dv)[used])
    )
    known = (count >= MIN_STEPS) & (iv > 0)
    if not known.any():
        return np.zeros(len(GRID_C))
    return np.exp(np.interp(GRID_C, GRID_C[known], np.log(iv[known] / ii[known]), -np.inf, -np.inf))


def labelled_change(rows: Rows, soc: Floats) -> Floats:
    """The labels, with their changes across gaps removed."""
    return soc - np.cumsum(np.diff(soc, prepend=soc[:1]) * (rows.gap_s > 0))


def _capacity_ah(log: Log, soc: Floats) -> float:
    """Charge per unit of SOC. It is a median over segments, so that a jump in the labels does not bias it."""
    rows, ends = log.rows, []
    for run in log.runs():
        # A long log has many cycles. Each segment should hold about one charge or one discharge.
        swings = np.abs(rows.take(run).charge_ah).sum() / (
            np.ptp(rows.take(run).charge_ah.cumsum()) or np.inf
        )
        marks = np.linspace(run.start, run.stop - 1, 1 + max(8, int(2 * swings))).astype(int)
        ends.append([marks[:-1], marks[1:]])
    first, last = np.concatenate(ends, axis=1)
    moved, gained = (
        total[last] - total[first] for total in (rows.charge_ah.cumsum(), labelled_change(rows, soc))
    )
    useful = np.abs(gained) > 1e-9
    if not useful.any() or not moved[useful].any():
        return np.nan
    ratio, weight = moved[useful] / gained[useful], np.abs(gained[useful])
    median = np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf")
    typical = np.abs(ratio - median) <= 0.05 * abs(median)
    return float(np.average(ratio[typical], weights=weight[typical])) or np.nan


def _check_capacity(implied_ah: float, capacity_ah: float | None, n_rows: int) -> Diagnostic | None:
    if implied_ah < 0:
        code = "sign"
        template = (
            f"The current's sign contradicts y, which falls while current is positive. {FLIP} "
            "If y is the depth of discharge, pass 1 - y."
        )
    elif capacity_ah is None and np.isnan(implied_ah):
        code = "no_capacity"
        template = (
            "y or the charge does not change over these {n_rows} sample(s), so they do not show the "
            "capacity. Fit on a log in which the cell is charged or discharged, with the time in s."
        )
    elif capacity_ah is None and implied_ah > _LARGEST_CELL_AH:
        code = "implausible_capacity"
        template = (
            "Current and y imply a capacity of {implied_ah:.0f} Ah, so a unit looks wrong. Give the current "
            "in A (not mA) and the time in s. If the cell is that large, pass {capacity}."
        )
    elif capacity_ah is not None and abs(np.log(implied_ah / capacity_ah)) > np.log(3):
        code = "wrong_capacity"
        template = (
            "Current and y imply a capacity of {implied_ah:.4g} Ah, but {capacity} is {given_ah:g}. "
            "Check the units: current in A (not mA), time in s, capacity in Ah."
        )
    else:
        return None
    setting = Setting("capacity_ah")
    return error(code, template, implied_ah=implied_ah, given_ah=capacity_ah, n_rows=n_rows, capacity=setting)


def _check_units(rows: Rows) -> Diagnostic | None:
    if np.isnan(rows.voltage).all():
        return error(
            "no_rows", "No row has a time, a current and a voltage together. Check how the log was read."
        )
    if (volts := np.nanmedian(rows.voltage)) > _HIGHEST_PACK_V:
        return error(
            "millivolts", "The voltage is {volts:.0f}, so it looks like mV. Divide it by 1000.", volts=volts
        )
    if not -100 < (celsius := np.median(rows.temperature)) < 150:
        return error(
            "kelvin", "The temperature is about {celsius:.0f}. Give it in °C, not K.", celsius=celsius
        )
    return None


def learn_envelope(log: Log, soc: Floats | None, capacity_ah: float | None = None) -> Envelope:
    """Check a log's units and sign, and summarise its ranges. Without labels, the capacity must be given."""
    check_number("capacity_ah", capacity_ah, 0, above=True)
    current, voltage, temperature = log.rows.current, log.rows.voltage, log.rows.temperature
    emit(_check_units(log.rows) or check_sign(log))
    if soc is not None:
        emit(_check_capacity(implied_ah := _capacity_ah(log, soc), capacity_ah, len(soc)))
        capacity_ah = capacity_ah or implied_ah
    return {
        "capacity_ah": float(capacity_ah or np.nan),
        "resistance_ohm": step_resistance_ohm(log),
        "resistance_by_c": _resistance_by_temperature(log).tolist(),
        "peak_current_a": float(np.abs(current).max()),
        "lowest_v": float(np.nanmin(voltage)),
        "highest_v": float(np.nanmax(voltage)),
        "coldest_c": float(temperature.min()) if log.has_temperature else -np.inf,
        "hottest_c": float(temperature.max()) if log.has_temperature else np.inf,
        "typical_c": float(np.median(temperature)),
    }
