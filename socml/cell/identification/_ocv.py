"""An OCV curve from the user's table, a slow charge and discharge, or the rests of an HPPC test."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from socml._data.contract import read_rows, read_soc
from socml._utils.jit import Floats

_MIN_SLOPE_V = 0.005
_REST_C_RATE = 0.005
_REST_S = 900.0
_SLOW_C_RATE = 0.21


def _curve(soc: Floats, volts: Floats, knots: Floats) -> Floats:
    """A rising curve through the points, extrapolated linearly beyond them."""
    points = pd.Series(volts).groupby(soc.round(3)).mean().dropna()
    if len(points) < 2:
        raise ValueError("ocv has fewer than two different SOC values. Give a curve from empty to full.")
    soc, volts = points.index.to_numpy(), isotonic_regression(points.to_numpy()).x
    if volts[-1] <= volts[0]:
        raise ValueError("ocv does not rise with SOC. Give SOC, not depth of discharge, and then volts.")
    inside = knots.clip(soc[0], soc[-1])
    curve, span = PchipInterpolator(soc, volts), min(0.03, np.ptp(soc))
    low, high = (curve([soc[0] + span, soc[-1]]) - curve([soc[0], soc[-1] - span])) / span
    ramp = _MIN_SLOPE_V * knots
    extended = curve(inside) + (knots - inside) * np.where(knots < inside, low, high)
    return np.maximum.accumulate(extended - ramp) + ramp


def _from_test(test: pd.DataFrame, knots: Floats, capacity_ah: float) -> Floats:
    step_s, current, voltage, _, gap_s, *_ = read_rows(test).rows
    rate = current / capacity_ah
    if "soc" in test:
        soc = read_soc(test["soc"], len(test))
    else:
        soc = np.cumsum(rate * step_s) / 3600
        soc += 1 - soc.max()
    resting = np.abs(rate) < _REST_C_RATE
    clock = np.cumsum(step_s + gap_s)
    rested_s = clock - np.maximum.accumulate(np.where(resting, 0.0, clock))
    ends = np.flatnonzero((rested_s >= _REST_S) & ~np.r_[resting[1:], False])
    if len(np.unique(soc[ends].round(2))) >= 5 and np.ptp(soc[ends]) > 0.5:
        return _curve(soc[ends], voltage[ends], knots)
    slow = ~resting & (np.abs(rate) < _SLOW_C_RATE)
    branches = [
        rows for rows in (slow & (rate < 0), slow & (rate > 0)) if (np.abs(rate) * step_s)[rows].sum() > 1800
    ]
    if not branches:
        raise ValueError(
            "The log given as ocv is neither a slow test (C/5 or less, over most of the capacity) nor an "
            "HPPC test (five rests of 15 minutes at different SOC). If steps are missing from it, add a "
            "'soc' column."
        )
    curves = [_curve(soc[rows], voltage[rows], knots) for rows in branches]
    # Where only one direction has data, it is shifted by the half-gap seen where both have.
    low, high = max(soc[rows].min() for rows in branches), min(soc[rows].max() for rows in branches)
    gap = np.interp(knots.clip(low + 0.02, high - 0.02), knots, curves[-1] - curves[0])
    return _curve(knots, curves[0] + gap / 2, knots)


def _from_table(table: pd.DataFrame, knots: Floats) -> Floats:
    soc, volts = table["soc"].to_numpy(float), table["ocv"].to_numpy(float)
    if np.nanmax(soc) > 1.5 or np.nanmax(volts) > 1000:
        raise ValueError("ocv must hold SOC as a fraction (not percent) and then volts (not mV).")
    return _curve(soc, volts, knots)


def ocv_table(source: Any, knots: Floats, knots_c: Floats, capacity_ah: float) -> Floats:
    """Read an `ocv` argument onto the knots, as a table with one column."""
    if not isinstance(source, pd.DataFrame) and np.ndim(source) == 2 and np.shape(source)[1] == 2:
        source = pd.DataFrame(np.asarray(source), columns=["soc", "ocv"])
    names = set(source.columns) if isinstance(source, pd.DataFrame) else set()
    if names >= {"time", "current", "voltage"}:
        curves = {0.0: _from_test(source, knots, capacity_ah)}
    elif names >= {"soc", "ocv"}:
        groups = source.groupby("temperature") if "temperature" in names else [(0.0, source)]
        curves = {celsius: _from_table(table, knots) for celsius, table in groups}
    else:
        raise ValueError(
            "ocv must be rows of (SOC, volts), a DataFrame with the columns 'soc' and 'ocv', or the log of a "
            "slow or HPPC test with 'time', 'current' and 'voltage'."
        )
    by_knot = np.array(list(curves.values())).T
    return np.array([np.interp(knots_c, list(curves), volts) for volts in by_knot])[..., None]
