"""Reading a circuit's OCV curve in both directions, for the estimators that track a voltage."""

from socml._jit import helper
from socml.cell._model import CHARGE, DISCHARGE, LEVEL, PAIRS, Place, Tables, level_and_slope
from socml.cell._tables import between, blend, locate

SOC_MARGIN = 0.05


@helper
def within_curve(tables: Tables, soc: float) -> float:
    return min(max(soc, tables.knots[0] - SOC_MARGIN), tables.knots[-1] + SOC_MARGIN)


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
def pair_gain(tables: Tables, place: Place, knot: int, along: float, pair: int) -> float:
    """A pair's resistance in volts per C-rate. It stays above zero, since multiples of it are identified."""
    least = 0.02 * series_gain(tables, place, knot, along, -1.0)
    return max(between(tables.gains, place, knot, along, PAIRS + 2 * pair), least, 1e-9)
