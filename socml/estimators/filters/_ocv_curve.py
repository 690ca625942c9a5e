"""What the estimators that track an OCV share: its curve in both directions, resistances, and gaps."""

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
# A row's current is believed for this much of its step. Before that, it may have been the last row's.
HELD_S = 60.0
# What a gap can hide: no more than this C-rate, and seldom much of the SOC that the voltage leaves open.
_HIDDEN_C_RATE, _HIDDEN_SHARE = 3.0, 0.1
_ERRORS_ALLOWED = 3.0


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
def series_gain(tables: Tables, place: Place, knot: int, along: float, rate: float) -> float:
    """R0 for a current of this sign, in volts per C-rate."""
    return between(tables.coefficients, place, knot, along, CHARGE if rate > 0 else DISCHARGE)


@helper
def pair_gain(tables: Tables, place: Place, knot: int, along: float, pair: int, pair_rate: float) -> float:
    """A pair's resistance in volts per C-rate. It stays above zero, since multiples of it are identified."""
    column = PAIRS + 2 * pair
    gain = between(tables.coefficients, place, knot, along, column)
    if pair_rate > 0 and tables.knots[knot] < _NEARLY_EMPTY:
        # The steep rise toward empty is learned from discharges. Applied to a charge, it would explain any
        # voltage as that of an empty cell, and hold the estimate there.
        gain = min(gain, blend(tables.coefficients, place, locate(tables.knots, _NEARLY_EMPTY)[0], column))
    return max(gain, 0.02 * series_gain(tables, place, knot, along, -1.0), 1e-9)


@helper
def _soc_hidden_by_gap(tables: Tables, place: Place, soc: float, rate: float, volts: float) -> float:
    """Chiefly, how far the SOC from before a gap lies from any that the voltage after it allows."""
    knot, along = locate(tables.knots, soc)
    ocv_v = volts - rate * series_gain(tables, place, knot, along, rate)
    ocv_v -= saturate(rate) * between(tables.coefficients, place, knot, along, KINETIC)
    slack_v = _ERRORS_ALLOWED * np.exp(between(tables.log_error, place, knot, along, 0))
    slack_v += between(tables.coefficients, place, knot, along, HYSTERESIS)
    low, high = (
        soc_of_ocv(tables, place, ocv_v - slack_v, soc),
        soc_of_ocv(tables, place, ocv_v + slack_v, soc),
    )
    return max(low - soc, soc - high, 0.0) + _HIDDEN_SHARE * abs(high - low)


@helper
def uncounted_soc(
    tables: Tables, place: Place, rows: Rows, k: int, soc: float, rate: float, last_rate: float
) -> float:
    """How far the count may be off after row k, if it ends a gap or a long step."""
    if rows.gap_s[k] > 0:
        most = min(_HIDDEN_C_RATE * rows.gap_s[k] / 3600, 0.5)
        unread = np.isnan(rows.voltage[k])
        return most if unread else min(_soc_hidden_by_gap(tables, place, soc, rate, rows.voltage[k]), most)
    return (
        min(abs(rate - last_rate) * (rows.step_s[k] - HELD_S) / 3600, 1.0) if rows.step_s[k] > HELD_S else 0.0
    )
