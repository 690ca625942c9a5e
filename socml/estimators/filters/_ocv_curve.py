"""Helpers of the estimators that track an OCV: the curve and its inverse, resistances, and gaps."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import helper
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    OCV,
    PAIRS,
    Place,
    Tables,
    between,
    blend,
    locate,
    ocv_and_slope,
    saturate,
)

_SOC_MARGIN = 0.05
_NEARLY_EMPTY = 0.3
# A row's current is taken as known for this much of its step. Before that, it may have been the last row's.
HELD_S = 60.0
# During a gap, at most this C-rate is assumed to flow. The voltage after it allows a range of SOC, and this
# fraction of that range is added to the uncertainty.
_HIDDEN_C_RATE, _HIDDEN_FRACTION = 3.0, 0.1
# That range reaches this many standard deviations of the circuit's error to either side.
_ERROR_SIGMAS = 3.0


@helper
def within_curve(tables: Tables, soc: float) -> float:
    return min(max(soc, tables.knots[0] - _SOC_MARGIN), tables.knots[-1] + _SOC_MARGIN)


@helper
def ocv_at(tables: Tables, place: Place, soc: float) -> float:
    knot, along = locate(tables.knots, soc)
    return ocv_and_slope(tables, place, knot, along)[0]


@helper
def soc_of_ocv(tables: Tables, place: Place, volts: float, near_soc: float) -> float:
    """The inverse of `ocv_at`. It walks from a nearby SOC, and stays there if the curve does not rise."""
    knot, _ = locate(tables.knots, near_soc)
    # Beyond the fitted temperatures, a nearly flat curve can dip.
    if ocv_and_slope(tables, place, knot, 0.0)[1] <= 0:
        return within_curve(tables, near_soc)
    while knot > 0 and blend(tables.coefficients, place, knot, OCV) > volts:
        knot -= 1
    while knot < len(tables.knots) - 2 and blend(tables.coefficients, place, knot + 1, OCV) < volts:
        knot += 1
    low, slope = ocv_and_slope(tables, place, knot, 0.0)
    return within_curve(tables, tables.knots[knot] + (volts - low) / max(slope, 1e-9))


@helper
def series_resistance(tables: Tables, place: Place, knot: int, along: float, rate: float) -> float:
    """R0 for a current of this sign, in volts per C-rate."""
    return between(tables.coefficients, place, knot, along, CHARGE if rate > 0 else DISCHARGE)


@helper
def pair_resistance(
    tables: Tables, place: Place, knot: int, along: float, pair: int, pair_rate: float
) -> float:
    """A pair's resistance in volts per C-rate. It stays above zero, since multiples of it are identified."""
    column = PAIRS + 2 * pair
    resistance = between(tables.coefficients, place, knot, along, column)
    if pair_rate > 0 and tables.knots[knot] < _NEARLY_EMPTY:
        # The steep rise toward empty is learned from discharges. Applied to a charge, it would explain any
        # voltage as that of an empty cell, and hold the estimate there.
        limit_knot, _ = locate(tables.knots, _NEARLY_EMPTY)
        resistance = min(resistance, blend(tables.coefficients, place, limit_knot, column))
    return max(resistance, 0.02 * series_resistance(tables, place, knot, along, -1.0), 1e-9)


@helper
def _soc_hidden_by_gap(tables: Tables, place: Place, soc: float, rate: float, volts: float) -> float:
    """The distance from the SOC before a gap to the range that the next voltage allows, plus a margin."""
    knot, along = locate(tables.knots, soc)
    ocv_v = volts - rate * series_resistance(tables, place, knot, along, rate)
    ocv_v -= saturate(rate) * between(tables.coefficients, place, knot, along, KINETIC)
    margin_v = _ERROR_SIGMAS * np.exp(between(tables.log_error, place, knot, along, 0))
    margin_v += between(tables.coefficients, place, knot, along, HYSTERESIS)
    low = soc_of_ocv(tables, place, ocv_v - margin_v, soc)
    high = soc_of_ocv(tables, place, ocv_v + margin_v, soc)
    return max(low - soc, soc - high, 0.0) + _HIDDEN_FRACTION * abs(high - low)


@helper
def uncounted_soc(
    tables: Tables, place: Place, rows: Rows, k: int, soc: float, rate: float, last_rate: float
) -> float:
    """The standard deviation that a gap or a long step, ending at row k, adds to the counted SOC."""
    if rows.gap_s[k] > 0:
        limit = min(_HIDDEN_C_RATE * rows.gap_s[k] / 3600, 0.5)
        unread = np.isnan(rows.voltage[k])
        return limit if unread else min(_soc_hidden_by_gap(tables, place, soc, rate, rows.voltage[k]), limit)
    return (
        min(abs(rate - last_rate) * (rows.step_s[k] - HELD_S) / 3600, 1.0) if rows.step_s[k] > HELD_S else 0.0
    )
