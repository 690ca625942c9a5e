"""What a training log says about its battery: the capacity, the resistance and the ranges seen."""

from typing import Any

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.checks import check_number
from socml._utils.jit import Floats
from socml.diagnostics._input_checks import FLIP, GRID_C, LEAST_STEPS, check_sign, observe_runs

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
    band = np.rint(np.interp(log.rows.temperature[used], GRID_C, np.arange(len(GRID_C)))).astype(int)
    count, ii, iv = (
        np.bincount(band, values, len(GRID_C)) for values in (None, di[used] ** 2, (di * dv)[used])
    )
    known = (count >= LEAST_STEPS) & (iv > 0)
    if not known.any():
        return np.zeros(len(GRID_C))
    return np.exp(np.interp(GRID_C, GRID_C[known], np.log(iv[known] / ii[known]), -np.inf, -np.inf))


def labelled_change(rows: Rows, soc: Floats) -> Floats:
    """How far the labels have moved by each row, leaving out what they moved across gaps."""
    return soc - np.cumsum(np.diff(soc, prepend=soc[:1]) * (rows.gap_s > 0))


def _capacity_ah(log: Log, soc: Floats) -> float:
    """Charge per unit of SOC, as a median over stretches so that a jump in the labels does not bend it."""
    rows, ends = log.rows, []
    for run in log.runs():
        # A long log goes up and down many times. Each stretch should hold one way of one swing.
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
    usual = np.abs(ratio - median) <= 0.05 * abs(median)
    return float(np.average(ratio[usual], weights=weight[usual])) or np.nan


def _check_capacity(seen_ah: float, capacity_ah: float | None, n_rows: int) -> None:
    if seen_ah < 0:
        raise ValueError(
            f"The current's sign contradicts y, which falls while current is positive. {FLIP} "
            "If y is the depth of discharge, pass 1 - y."
        )
    if capacity_ah is None and np.isnan(seen_ah):
        raise ValueError(
            f"y or the charge does not change over these {n_rows} sample(s), so they do not show the "
            "capacity. Fit on a log in which the cell is charged or discharged, with the time in s."
        )
    if capacity_ah is None and seen_ah > _LARGEST_CELL_AH:
        raise ValueError(
            f"Current and y imply a capacity of {seen_ah:.0f} Ah, so a unit looks wrong. Give the current "
            "in A (not mA) and the time in s. If the cell is that large, pass capacity_ah."
        )
    if capacity_ah is not None and abs(np.log(seen_ah / capacity_ah)) > np.log(3):
        raise ValueError(
            f"Current and y imply a capacity of {seen_ah:.4g} Ah, but capacity_ah is {capacity_ah:g}. "
            "Check the units: current in A (not mA), time in s, capacity in Ah."
        )


def learn_envelope(log: Log, soc: Floats | None, capacity_ah: float | None = None) -> Envelope:
    """Check a log against physics, and sum up its battery. Without labels, the capacity must be given."""
    check_number("capacity_ah", capacity_ah, 0, above=True)
    current, voltage, temperature = log.rows.current, log.rows.voltage, log.rows.temperature
    if np.isnan(voltage).all():
        raise ValueError("No row has a time, a current and a voltage together. Check how the log was read.")
    if np.nanmedian(voltage) > _HIGHEST_PACK_V:
        raise ValueError(
            f"The voltage is {np.nanmedian(voltage):.0f}, so it looks like mV. Divide it by 1000."
        )
    if not -100 < np.median(temperature) < 150:
        raise ValueError(f"The temperature is about {np.median(temperature):.0f}. Give it in °C, not K.")
    check_sign(log)
    if soc is not None:
        _check_capacity(seen_ah := _capacity_ah(log, soc), capacity_ah, len(soc))
        capacity_ah = capacity_ah or seen_ah
    return {
        "capacity_ah": float(capacity_ah or np.nan),
        "resistance_ohm": step_resistance_ohm(log),
        "resistance_by_c": _resistance_by_temperature(log).tolist(),
        "peak_current_a": float(np.abs(current).max()),
        "lowest_v": float(np.nanmin(voltage)),
        "highest_v": float(np.nanmax(voltage)),
        "coldest_c": float(temperature.min()) if log.has_temperature else -np.inf,
        "hottest_c": float(temperature.max()) if log.has_temperature else np.inf,
        "usual_c": float(np.median(temperature)),
    }
