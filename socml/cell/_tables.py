"""Tables over SOC and temperature: their knots, and reading between them."""

import numpy as np

from socml._utils.jit import Floats, helper, jit

_KELVIN = 273.15
# Activation energy over the gas constant, typical of lithium-ion resistance. It only shapes the curve
# between and beyond the knots, where the log gives no evidence.
_ACTIVATION_K = 4300.0
_KNOT_SPACING_C = 6.0
_MAX_TEMPERATURE_KNOTS = 8
_EXTRAPOLATION_C = 10.0


def soc_knots(soc: Floats) -> Floats:
    """Knots every 2 points, and closer near empty and full, where the voltage bends most."""
    ends = np.array([0.0, 0.004, 0.01, 0.02, 0.03, 0.045])
    below = np.arange(-0.02, soc.min() - 0.015, -0.02)[::-1]
    above = np.arange(1.02, soc.max() + 0.015, 0.02)
    return np.r_[below, ends, np.linspace(0.06, 0.94, 45), 1 - ends[::-1], above]


def temperature_knots(temperature: Floats, max_knots: int = _MAX_TEMPERATURE_KNOTS) -> Floats:
    """A knot at each temperature where the log dwells, the commonest first."""
    sample = np.sort(temperature[:: len(temperature) // 5000 + 1])
    spacing = max(_KNOT_SPACING_C, np.ptp(sample) / max_knots)
    left, knots = sample, []
    while len(left) > 0.02 * len(sample):
        ends = np.searchsorted(left, left + spacing)
        first = np.argmax(ends - np.arange(len(left)))
        knots.append(np.median(left[first : ends[first]]))
        left = left[np.abs(left - knots[-1]) > spacing]
    return np.sort(knots)


def arrhenius(celsius: Floats) -> Floats:
    """A typical resistance over that at 25 °C."""
    return np.exp(_ACTIVATION_K * (1 / (celsius + _KELVIN) - 1 / (25.0 + _KELVIN)))


def nearest_knot(knots: Floats, values: Floats) -> np.ndarray:
    return np.abs(values[:, None] - knots).argmin(axis=1)


@helper
def locate(knots: Floats, value: float) -> tuple[int, float]:
    """The interval that holds a value or is nearest to it, and how far along it the value lies."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle] <= value:
            low = middle
        else:
            high = middle
    return low, (value - knots[low]) / (knots[high] - knots[low]) if high else 0.0


@helper
def locate_temperature(knots_c: Floats, celsius: float) -> tuple[int, int, float]:
    """The knots on both sides, and the warmer one's interpolation weight under an Arrhenius law."""
    if len(knots_c) == 1:
        return 0, 0, 0.0
    celsius = min(max(celsius, knots_c[0] - _EXTRAPOLATION_C), knots_c[-1] + _EXTRAPOLATION_C)
    cold, _ = locate(knots_c, celsius)
    origin = _ACTIVATION_K / (knots_c[cold] + _KELVIN)
    here = np.exp(_ACTIVATION_K / (celsius + _KELVIN) - origin) - 1
    warm = np.exp(_ACTIVATION_K / (knots_c[cold + 1] + _KELVIN) - origin) - 1
    return cold, cold + 1, min(max(here / warm, -1.0), 2.0)


@helper
def blend(table: Floats, place: tuple[int, int, float], knot: int, column: int) -> float:
    """A table's value at an SOC knot, at a place from `locate_temperature`."""
    # Unsigned indices spare numba a test for negative ones at every read.
    row, cold, warm, j = np.uintp(knot), np.uintp(place[0]), np.uintp(place[1]), np.uintp(column)
    return table[row, cold, j] + place[2] * (table[row, warm, j] - table[row, cold, j])


@helper
def between(table: Floats, place: tuple[int, int, float], knot: int, along: float, column: int) -> float:
    """A table's value between two SOC knots. It is constant beyond the ends."""
    low = blend(table, place, knot, column)
    return low + min(max(along, 0.0), 1.0) * (blend(table, place, knot + 1, column) - low)


@jit
def read_table(table: Floats, knots: Floats, knots_c: Floats, soc: Floats, temperature: Floats) -> Floats:
    """Every column of a table of shape (SOC knots, temperature knots, columns), at each point."""
    out = np.empty((len(soc), table.shape[2]))
    for k in range(len(soc)):
        place = locate_temperature(knots_c, temperature[k])
        knot, along = locate(knots, soc[k])
        for column in range(table.shape[2]):
            out[k, column] = between(table, place, knot, along, column)
    return out
