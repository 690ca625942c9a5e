"""What a log can show to be wrong with its labels or its datasheet, and what it leaves unknown."""

import numpy as np
import pandas as pd

from socml._data.contract import Log
from socml._utils.jit import Floats
from socml.cell import CHARGE, CHEMISTRIES, DISCHARGE, LEVEL, Datasheet, nearest_knot, read_table
from socml.cell.identification import smooth_map
from socml.diagnostics import step_resistance_ohm
from socml.estimators.auto.fitting._anchors import finished_charges
from socml.estimators.auto.fitting._labelled import Learned

# Over this much counted SOC, the voltage moves enough to show the kind of curve.
_WINDOW_SOC = 0.15
# The rise of the voltage over a whole capacity, as a share of itself: the most for LFP, the least for others.
_STEEPEST_LFP, _FLATTEST_OXIDE = 0.13, 0.055
# LFP's median voltage lies between the outer two. Below the middle one it is nearly empty, and so steep.
_LOWEST_LFP_V, _LFP_KNEE_V, _HIGHEST_LFP_V = 2.4, 3.22, 3.55
# The others are steep below the first. Above the second, a charger may be holding their voltage flat.
_OXIDE_KNEE_V, _OXIDE_TOP_V = 3.4, 4.0
# A cell may rest this far above its chemistry's usual limit, and still be of that chemistry.
_ABOVE_LIMIT_V = 0.1
# Less than this says too little of a battery to improve on its datasheet.
_LEAST_SWING, _LEAST_LOGGED_S = 0.1, 900.0
# Labels are doubted if the voltage puts them this far off.
_WRONG_SOC = 0.08
# A current that varies by less than this share of itself cannot tell resistance from OCV.
_LEAST_VARIATION = 0.1
# No cell's voltage steps by this much for each C-rate, even in the cold.
_MOST_STEP_V = 3.0
# A charger seldom holds a cell this far below its chemistry's usual limit.
_BELOW_LIMIT_V = 0.15


def _held_voltage(log: Log, chemistry: str, capacity_ah: float) -> float | None:
    """The voltage that a charger holds, which is that of a full battery. LFP's chargers differ too much."""
    highest = float(np.nanquantile(log.rows.voltage, 0.999))
    return highest if chemistry != "lfp" and finished_charges(log, capacity_ah, highest * 0.998) else None


def guess_series(log: Log, chemistry: str, capacity_ah: float) -> tuple[int, bool]:
    """The likeliest number of cells in series, and whether the voltage leaves no other."""
    usual, volts = CHEMISTRIES[chemistry], log.rows.voltage
    lowest, middle, highest = np.nanquantile(volts, [0.001, 0.5, 0.999])
    if full_v := _held_voltage(log, chemistry, capacity_ah):
        count = max(round(full_v / usual.max_voltage), 1)
        return count, count <= 24
    least = max(int(np.ceil(highest / (usual.max_voltage + _ABOVE_LIMIT_V))), 1)
    count = max(min(round(middle / usual.usual_v), int(lowest / usual.min_voltage)), least)
    spread_v = 0.06 if chemistry == "lfp" else 0.35
    others = [n for n in (count - 1, count + 1) if n >= least and abs(middle / n - usual.usual_v) < spread_v]
    return count, not others


def _stretch_of(log: Log) -> np.ndarray:
    begins = log.rows.gap_s > 0
    begins[log.edges[:-1]] = True
    return begins.cumsum()


def too_little(log: Log, capacity_ah: float) -> str | None:
    """Why a log without labels cannot improve on the datasheet, if it cannot."""
    gained = pd.Series(log.rows.charge_ah.cumsum() / capacity_ah).groupby(_stretch_of(log))
    swing, logged_s = (gained.max() - gained.min()).sum(), log.rows.step_s.sum()
    if swing >= _LEAST_SWING and logged_s >= _LEAST_LOGGED_S and np.isfinite(log.rows.voltage).sum() >= 30:
        return None
    return (
        f"The log spans {logged_s / 60:.0f} minutes and moves {swing:.0%} of the capacity, which is too "
        "little to learn from. This is the datasheet's model. Log most of a discharge and a full charge."
    )


def _relative_slope(log: Log, capacity_ah: float) -> float:
    """The median rise of the voltage with charge, clear of the current's own effect, or NaN."""
    rows, slopes = log.rows, []
    gained = rows.charge_ah.cumsum() / capacity_ah
    window = np.abs(rows.charge_ah).cumsum() // (2 * _WINDOW_SOC * capacity_ah) + _stretch_of(log)
    edges = np.r_[0, np.flatnonzero(np.diff(window)) + 1, len(window)]
    for n in range(0, len(edges) - 1, len(edges) // 200 + 1):
        some = edges[n] + np.flatnonzero(~np.isnan(rows.voltage[edges[n] : edges[n + 1]]))
        if len(some) >= 10 and np.ptp(gained[some]) > _WINDOW_SOC / 2:
            design = np.c_[
                gained[some] - gained[some[0]], rows.current[some] / capacity_ah, np.ones(len(some))
            ]
            slopes.append(np.linalg.lstsq(design, rows.voltage[some])[0][0] / rows.voltage[some].mean())
    return float(np.median(slopes)) if slopes else np.nan


def doubt_chemistry(log: Log, capacity_ah: float, chemistry: str, series: float) -> str | None:
    """LFP is far flatter and lower than the rest. The rest are too alike to tell apart."""
    slope, usual_v = _relative_slope(log, capacity_ah), np.nanmedian(log.rows.voltage) / series
    cure = "Check the chemistry, the number of cells in series and the capacity."
    if chemistry == "lfp":
        too_steep = slope > _STEEPEST_LFP and usual_v > _LFP_KNEE_V
        if too_steep or usual_v < _LOWEST_LFP_V or usual_v > _HIGHEST_LFP_V:
            return f"The voltage is too high, too low or too steep for the chemistry lfp. {cure}"
    elif usual_v < _OXIDE_TOP_V and slope < (_STEEPEST_LFP if usual_v < _OXIDE_KNEE_V else _FLATTEST_OXIDE):
        return f"The voltage is too flat for the chemistry {chemistry}. The battery may be lfp. {cure}"
    return None


def doubt_capacity(log: Log, capacity_ah: float, series: float) -> str | None:
    if step_resistance_ohm(log) * capacity_ah / series < _MOST_STEP_V:
        return None
    return (
        f"The resistance is far too high for a battery of {capacity_ah:g} Ah, so the estimates will be "
        "wrong. Give the capacity in Ah, not mAh, and the current in A."
    )


def doubt_series(log: Log, capacity_ah: float, datasheet: Datasheet, series: float) -> str | None:
    """With a few cells too many, a full battery looks part empty, and nothing else gives that away."""
    full_v = _held_voltage(log, datasheet.chemistry, capacity_ah)
    if full_v is None or full_v / series > datasheet.max_voltage - _BELOW_LIMIT_V:
        return None
    if (count := round(full_v / datasheet.max_voltage)) in (0, series):
        return None
    return (
        f"Charges end at {full_v / series:.2f} V a cell, which would be full with about {count} cells in "
        f"series, not {series:g}. Unless the charger stops early, SOC will read too low. Check series."
    )


def is_steady(learned: Learned) -> bool:
    """Whether the log has about one current at each SOC, so that resistance looks just like OCV."""
    samples, tables = learned.samples, learned.model.tables
    rate = samples.terms[:, CHARGE] + samples.terms[:, DISCHARGE]
    usual = smooth_map(samples, rate, tables.knots, tables.knots_c)
    apart = rate - read_table(usual, tables.knots, tables.knots_c, samples.soc, samples.temperature)[:, 0]
    return bool(np.quantile(np.abs(apart), 0.9) < _LEAST_VARIATION * np.abs(rate).mean())


def _soc_by_curves(datasheet: Datasheet, ocv_v: float) -> Floats:
    knots = np.linspace(0, 1, 201)
    slack_v = np.array([-1, 0, 1]) * 2 * datasheet.usual.unlike_v
    return np.array([np.interp(ocv_v + slack_v, curve, knots) for curve in datasheet.curves(knots)])


def doubt_labels(learned: Learned, log: Log, datasheets: list[Datasheet]) -> str | None:
    """Labels are contradicted by the other runs' voltage, or by the curves of every likely chemistry."""
    samples, tables = learned.samples, learned.model.tables
    level = tables.gains[..., LEVEL]
    slope = np.gradient(level, tables.knots, axis=0).clip(0.4)[..., None].copy()
    apart = learned.errors_v / read_table(slope, tables.knots, tables.knots_c, *samples[:2])[:, 0]
    by_run = pd.Series(apart).groupby(np.searchsorted(log.edges, learned.first_rows, "right")).median()
    cure = "Check the starting SOC (initial_soc) and the capacity behind the labels, or fit without labels."
    if by_run.abs().max() > _WRONG_SOC:
        return (
            f"The voltage contradicts the labels: by the other runs, the SOC of run {by_run.abs().idxmax()} "
            f"of {len(log.edges) - 1} is about {100 * by_run.abs().max():.0f} points off. {cure}"
        )
    # The curves agree best near full, so the labels are judged at their highest.
    top = samples.soc >= np.quantile(samples.soc, 0.97)
    label, celsius = np.median(samples.soc[top]), samples.temperature[top].max(keepdims=True)
    ocv_v = np.interp(label, tables.knots, level[:, nearest_knot(tables.knots_c, celsius)[0]])
    possible = [datasheet for datasheet in datasheets if ocv_v < datasheet.max_voltage + _ABOVE_LIMIT_V]
    found = [_soc_by_curves(datasheet, ocv_v) for datasheet in possible]
    off = [np.abs(soc - label).min() > _WRONG_SOC - 2 * min(soc.std(), 0.02) for soc in found]
    if found and all(off):
        nearest = min((np.median(soc) for soc in found), key=lambda soc: abs(soc - label))
        return (
            f"The voltage contradicts the labels: at a labelled SOC of {label:.0%} the cell would rest at "
            f"{ocv_v:.2f} V, which usually means about {nearest:.0%}. {cure}"
        )
    return None
