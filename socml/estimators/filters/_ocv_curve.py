"""What the estimators that track an OCV share: its curve in both directions, resistances, and gaps."""

from socml._jit import helper
from socml.cell import CHARGE, DISCHARGE, LEVEL, PAIRS, Place, Tables, between, blend, level_and_slope, locate

_SOC_MARGIN = 0.05
_NEARLY_EMPTY = 0.3
GAP_S = 60.0


@helper
def uncounted_soc(rate: float, last_rate: float, step_s: float) -> float:
    """How far the count may be off when the current has changed, at an unknown time, within a gap."""
    return min(abs(rate - last_rate) * (step_s - GAP_S) / 3600, 1.0) if step_s > GAP_S else 0.0


@helper
def within_curve(tables: Tables, soc: float) -> float:
    return min(max(soc, tables.knots[0] - _SOC_MARGIN), tables.knots[-1] + _SOC_MARGIN)


@helper
def ocv_at(tables: Tables, place: Place, soc: float) -> float:
    knot, along = locate(tables.knots, soc)
    return level_and_slope(tables, place, knot, along)[0]


@helper
def soc_of_ocv(tables: Tables, place: Place, volts: float, near_soc: float) -> float:
    """The inverse of `ocv_at`. It walks from a nearby SOC, and stays there if the curve does not rise."""
    knot, _ = locate(tables.knots, near_soc)
    # Beyond the fitted temperatures, a nearly flat curve can dip.
    if level_and_slope(tables, place, knot, 0.0)[1] <= 0:
        return within_curve(tables, near_soc)
    while knot > 0 and blend(tables.gains, place, knot, LEVEL) > volts:
        knot -= 1
    while knot < len(tables.knots) - 2 and blend(tables.gains, place, knot + 1, LEVEL) < volts:
        knot += 1
    low, slope = level_and_slope(tables, place, knot, 0.0)
    return within_curve(tables, tables.knots[knot] + (volts - low) / max(slope, 1e-9))


@helper
def series_gain(tables: Tables, place: Place, knot: int, along: float, rate: float) -> float:
    """R0 for a current of this sign, in volts per C-rate."""
    return between(tables.gains, place, knot, along, CHARGE if rate > 0 else DISCHARGE)


@helper
def pair_gain(tables: Tables, place: Place, knot: int, along: float, pair: int, pair_rate: float) -> float:
    """A pair's resistance in volts per C-rate. It stays above zero, since multiples of it are identified."""
    column = PAIRS + 2 * pair
    gain = between(tables.gains, place, knot, along, column)
    if pair_rate > 0 and tables.knots[knot] < _NEARLY_EMPTY:
        # The steep rise toward empty is learned from discharges. Applied to a charge, it would explain any
        # voltage as that of an empty cell, and hold the estimate there.
        gain = min(gain, blend(tables.gains, place, locate(tables.knots, _NEARLY_EMPTY)[0], column))
    return max(gain, 0.02 * series_gain(tables, place, knot, along, -1.0), 1e-9)
