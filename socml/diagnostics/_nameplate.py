"""Checks of a log against its battery's nameplate: the chemistry, the capacity and the cells in series."""

import numpy as np
import pandas as pd

from socml._data.contract import Log
from socml._utils.diagnostic import Diagnostic, Setting, warning
from socml._utils.jit import Floats
from socml.cell import CHEMISTRIES, Datasheet
from socml.diagnostics._envelope import step_resistance_ohm
from socml.exceptions import DataWarning, FitWarning, ReliabilityWarning

# Over this much counted SOC, the voltage moves enough to show the kind of OCV curve.
_WINDOW_SOC = 0.15
# The relative rise of the voltage over a whole capacity: the highest for LFP, and the lowest for the oxides.
_STEEPEST_LFP, _FLATTEST_OXIDE = 0.13, 0.055
# LFP's median voltage lies between the outer two. Below the middle one it is nearly empty, and so steep.
_LOWEST_LFP_V, _LFP_KNEE_V, _HIGHEST_LFP_V = 2.4, 3.22, 3.55
# The oxides are steep below the first voltage. Above the second, a charger may be holding the voltage flat.
_OXIDE_KNEE_V, _OXIDE_TOP_V = 3.4, 4.0
# A cell may rest this far above the typical limit of its chemistry.
ABOVE_LIMIT_V = 0.1
# A charger seldom holds a cell this far below the typical limit of its chemistry.
_BELOW_LIMIT_V = 0.15
# A held voltage counts if it is at least this fraction of the highest in the log.
_HELD_FRACTION = 0.993
# A log without labels needs this much SOC swing and time to improve on the datasheet.
_MIN_SWING, _MIN_LOGGED_S = 0.1, 900.0
# No cell's voltage steps by this much for each C-rate, even in the cold.
_MAX_STEP_V = 3.0
# A new battery may hold this multiple of its nameplate capacity.
_MAX_OVER_RATED = 1.1


def _cv_voltage(log: Log, chemistry: str, capacity_ah: float) -> float | None:
    """The voltage of the log's CV phases, if any. LFP chargers differ too much for it to be of use."""
    highest = float(np.nanquantile(log.rows.voltage, 0.999))
    return highest if chemistry != "lfp" and log.full_charges(capacity_ah, _HELD_FRACTION * highest) else None


def infer_series(log: Log, chemistry: str, capacity_ah: float) -> tuple[int, bool]:
    """The most likely number of cells in series, and whether the voltage rules out every other number."""
    typical, volts = CHEMISTRIES[chemistry], log.rows.voltage
    lowest, middle, highest = np.nanquantile(volts, [0.001, 0.5, 0.999])
    if full_v := _cv_voltage(log, chemistry, capacity_ah):
        count = max(round(full_v / typical.max_voltage), 1)
        return count, count <= 24
    fewest = max(int(np.ceil(highest / (typical.max_voltage + ABOVE_LIMIT_V))), 1)
    count = max(min(round(middle / typical.typical_v), int(lowest / typical.min_voltage)), fewest)
    spread_v = 0.06 if chemistry == "lfp" else 0.35
    neighbours = [n for n in (count - 1, count + 1) if n >= fewest]
    return count, not any(abs(middle / n - typical.typical_v) < spread_v for n in neighbours)


def series_was_inferred(series: int, is_certain: bool) -> Diagnostic:
    return warning(
        DataWarning,
        "series_guessed",
        "The voltage suggests {count} cell{plural} in series.{ambiguity} Confirm or override it "
        "with {series}.",
        count=series,
        plural="s" * (series > 1),
        ambiguity="" if is_certain else " Another count would fit too, so the uncertainty is larger.",
        series=Setting("series"),
    )


def check_enough_data(log: Log, capacity_ah: float) -> Diagnostic | None:
    """Warn if a log without labels is too short to improve on the datasheet."""
    gained = pd.Series(log.rows.charge_ah.cumsum() / capacity_ah).groupby(log.breaks().cumsum())
    swing, logged_s = (gained.max() - gained.min()).sum(), log.rows.step_s.sum()
    if swing >= _MIN_SWING and logged_s >= _MIN_LOGGED_S and np.isfinite(log.rows.voltage).sum() >= 30:
        return None
    return warning(
        FitWarning,
        "too_little_data",
        "The log spans {minutes:.0f} minutes and moves {swing:.0%} of the capacity, which is too little to "
        "learn from. This is the datasheet's model. Log most of a discharge and a full charge.",
        minutes=logged_s / 60,
        swing=swing,
    )


def _relative_slope(log: Log, capacity_ah: float) -> float:
    """The median relative rise of the voltage with SOC, with the ohmic drop regressed out. NaN if unknown."""
    rows, slopes = log.rows, []
    gained = rows.charge_ah.cumsum() / capacity_ah
    window = np.abs(rows.charge_ah).cumsum() // (2 * _WINDOW_SOC * capacity_ah) + log.breaks().cumsum()
    edges = np.r_[0, np.flatnonzero(np.diff(window)) + 1, len(window)]
    for n in range(0, len(edges) - 1, len(edges) // 200 + 1):
        some = edges[n] + np.flatnonzero(~np.isnan(rows.voltage[edges[n] : edges[n + 1]]))
        if len(some) >= 10 and np.ptp(gained[some]) > _WINDOW_SOC / 2:
            soc, rate = gained[some] - gained[some[0]], rows.current[some] / capacity_ah
            design = np.c_[soc, rate, np.ones(len(some))]
            slopes.append(np.linalg.lstsq(design, rows.voltage[some])[0][0] / rows.voltage[some].mean())
    return float(np.median(slopes)) if slopes else np.nan


def check_chemistry(log: Log, capacity_ah: float, chemistry: str, series: float) -> Diagnostic | None:
    """Tell LFP, which is far flatter and lower, from the oxides. Those are too alike to tell apart."""
    slope, cell_v = _relative_slope(log, capacity_ah), np.nanmedian(log.rows.voltage) / series
    if chemistry == "lfp":
        too_steep = slope > _STEEPEST_LFP and cell_v > _LFP_KNEE_V
        is_wrong = bool(too_steep or cell_v < _LOWEST_LFP_V or cell_v > _HIGHEST_LFP_V)
        cause = "The voltage is too high, too low or too steep for the chemistry lfp."
    else:
        min_slope = _STEEPEST_LFP if cell_v < _OXIDE_KNEE_V else _FLATTEST_OXIDE
        is_wrong = bool(cell_v < _OXIDE_TOP_V and slope < min_slope)
        cause = "The voltage is too flat for the chemistry {chemistry}. The battery may be lfp."
    template = cause + " Check the chemistry, the number of cells in series and the capacity."
    return warning(ReliabilityWarning, "wrong_chemistry", template, chemistry=chemistry) if is_wrong else None


def _check_capacity(log: Log, capacity_ah: float, series: float) -> Diagnostic | None:
    if step_resistance_ohm(log) * capacity_ah / series < _MAX_STEP_V:
        return None
    return warning(
        ReliabilityWarning,
        "wrong_capacity",
        "The resistance is far too high for a battery of {capacity_ah:g} Ah, so the estimates will be wrong. "
        "Give the capacity in Ah, not mAh, and the current in A.",
        capacity_ah=capacity_ah,
    )


def _check_series(log: Log, capacity_ah: float, datasheet: Datasheet, series: float) -> Diagnostic | None:
    """With a few cells too many, a full battery looks partly empty. Only its CV phase shows the mistake."""
    full_v = _cv_voltage(log, str(datasheet.chemistry), capacity_ah)
    if full_v is None or full_v / series > datasheet.max_voltage - _BELOW_LIMIT_V:
        return None
    if (count := round(full_v / datasheet.max_voltage)) in (0, series):
        return None
    return warning(
        ReliabilityWarning,
        "wrong_series",
        "Charges end at {cell_v:.2f} V a cell, which would be full with about {count} cells in series, not "
        "{given:g}. Unless the charger stops early, SOC will read too low. Check {series}.",
        cell_v=full_v / series,
        count=count,
        given=series,
        series=Setting("series"),
    )


def check_nameplate(log: Log, capacity_ah: float, datasheet: Datasheet, series: float) -> Diagnostic | None:
    """The first way in which a log contradicts the nameplate. One mistake often causes the others too."""
    if datasheet.chemistry is None:
        return _check_capacity(log, capacity_ah, series)
    return (
        _check_capacity(log, capacity_ah, series)
        or check_chemistry(log, capacity_ah, datasheet.chemistry, series)
        or _check_series(log, capacity_ah, datasheet, series)
    )


def raised_top_voltage(cell_v: Floats, chemistry: str) -> float | None:
    """The top voltage of a cell that is charged higher than is typical of its chemistry, or else None."""
    if chemistry == "lfp" or np.isnan(cell_v).all():
        return None
    highest_v = float(np.nanquantile(cell_v, 0.998))  # ignores brief peaks
    return highest_v if 0.04 < highest_v - CHEMISTRIES[chemistry].max_voltage < 0.3 else None


def check_top_voltage(cell_v: Floats, chemistry: str) -> Diagnostic | None:
    """For a nameplate that gives no top voltage, so that the typical one is assumed."""
    if (highest_v := raised_top_voltage(cell_v, chemistry)) is None:
        return None
    return warning(
        ReliabilityWarning,
        "top_voltage",
        "The voltage reaches {highest_v:.2f} V a cell, but the model assumes a top voltage of "
        "{typical_v:g} V, so SOC and health will be wrong. Give the nameplate's with {setting}. If you do "
        "not know it, fit a model on these logs.",
        highest_v=highest_v,
        typical_v=CHEMISTRIES[chemistry].max_voltage,
        setting=Setting("max_voltage"),
    )


def check_fitted_capacity(fitted_ah: float, rated_ah: float) -> Diagnostic | None:
    if fitted_ah <= _MAX_OVER_RATED * rated_ah:
        return None
    return warning(
        FitWarning,
        "capacity_above_rated",
        "The fit finds {fitted_ah:.4g} Ah, well above the rated {rated_ah:g} Ah. Check the capacity and "
        "series. If both are right, SOC will read too high, so log a deep discharge with no gaps.",
        fitted_ah=fitted_ah,
        rated_ah=rated_ah,
    )
