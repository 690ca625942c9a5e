"""One Kalman filter of the bank: its state, and its steps over a block of rows."""

import numpy as np

from socml._jit import Floats, helper
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    PAIRS,
    Place,
    Tables,
    between,
    locate,
    saturate,
    saturation_slope,
    voltage_at,
)
from socml.estimators.auto._errors import N_DRIFTS

# The state x: SOC, the current sensor's offset in C-rate, fitted over present capacity, the drifts, and the
# memory that the cell had when the filter began. P is its covariance.
SOC, OFFSET, GAIN, DRIFTS = range(4)
PAST = DRIFTS + N_DRIFTS


@helper
def advance(x: Floats, P: Floats, keep: Floats, Q: Floats, charge: float, hours: float) -> None:
    """Count a block's charge, and let the first len(Q) states age."""
    n = len(Q)
    by_offset, by_gain = -x[GAIN] * hours, charge - x[OFFSET] * hours
    x[SOC] += x[GAIN] * by_gain
    for j in range(n):
        P[SOC, j] += by_offset * P[OFFSET, j] + by_gain * P[GAIN, j]
    P[SOC, SOC] += by_offset * P[SOC, OFFSET] + by_gain * P[SOC, GAIN]
    for i in range(n):
        P[i, SOC] = P[SOC, i]
    for i in range(n):
        x[i] *= keep[i]
        row, scale = P[i], keep[i]
        for j in range(n):
            row[j] *= scale * keep[j]
        P[i, i] += Q[i]


@helper
def recall(x: Floats, tables: Tables, shared: Floats, faded: Floats, terms: Floats) -> None:
    """Add this filter's past to the terms of a cell with none. `faded` is the share of the past left."""
    for column in range(len(terms)):
        terms[column] = shared[column]
    terms[HYSTERESIS] += faded[0] * x[PAST]
    for j in range(1, len(faded)):
        column = PAIRS + 2 * (j - 1)
        terms[column] += faded[j] * x[PAST + j]
        if faded[j] > 1e-4 and tables.gains[0, 0, column + 1] > 0:
            terms[column + 1] += saturate(terms[column]) - saturate(shared[column])


@helper
def _voltage(tables: Tables, place: Place, soc: float, terms: Floats) -> float:
    knot, along = locate(tables.knots, soc)
    return voltage_at(tables, place, knot, along, terms)


@helper
def linearise(
    x: Floats, P: Floats, tables: Tables, place: Place, soc: float, terms: Floats, faded: Floats, H: Floats
) -> tuple[float, float]:
    """Complete H around its loadings. Return the voltage to expect, and the variance that H misses."""
    knot, along = locate(tables.knots, soc)
    rate = terms[CHARGE] + terms[DISCHARGE]
    per_offset = between(tables.gains, place, knot, along, CHARGE if rate > 0 else DISCHARGE)
    per_offset += between(tables.gains, place, knot, along, KINETIC) * saturation_slope(rate)
    H[PAST] = faded[0] * between(tables.gains, place, knot, along, HYSTERESIS)
    for j in range(1, len(faded)):
        column = PAIRS + 2 * (j - 1)
        gain = between(tables.gains, place, knot, along, column)
        if tables.gains[0, 0, column + 1] > 0:
            gain += between(tables.gains, place, knot, along, column + 1) * saturation_slope(terms[column])
        H[PAST + j] = faded[j] * gain
        per_offset += (1 - faded[j]) * gain
    # A chord across the likely SOC is steadier than a tangent.
    reach = max(np.sqrt(3 * P[SOC, SOC]), 0.005)
    middle = voltage_at(tables, place, knot, along, terms)
    below, above = _voltage(tables, place, soc - reach, terms), _voltage(tables, place, soc + reach, terms)
    bend = (above + below - 2 * middle) * P[SOC, SOC] / (2 * reach * reach)
    H[SOC], H[OFFSET], H[GAIN] = (above - below) / (2 * reach), -per_offset, 0.0
    expected = middle + bend - per_offset * x[OFFSET]
    for i in range(DRIFTS, PAST):
        expected += H[i] * x[i]
    return expected, 2 * bend * bend


@helper
def add_multiple(total: Floats, scale: float, row: Floats) -> None:
    for j in range(len(total)):
        total[j] += scale * row[j]


@helper
def absorb(x: Floats, P: Floats, H: Floats, PH: Floats, R: float, innovation: float) -> float:
    """Update the first len(H) states, so that a spike moves them little. Return the innovation's variance."""
    n, S = len(H), R
    PH[:n] = 0.0
    for i in range(n):
        add_multiple(PH[:n], H[i], P[i])
    for i in range(n):
        S += H[i] * PH[i]
    surprise = innovation * innovation / S
    inverse = 1 / (S * max(1.0, surprise / 9))
    for i in range(n):
        x[i] += PH[i] * inverse * innovation
        row, scale = P[i], PH[i]
        for j in range(n):
            row[j] -= scale * PH[j] * inverse
    return S


@helper
def confine(x: Floats, P: Floats, n: int, lowest_soc: float, highest_soc: float) -> None:
    """A cell is never more than full. The states that counted it there are moved back too."""
    over = x[SOC] - highest_soc - 0.002
    for i in range(n if over > 0 else 0):
        x[i] -= over * P[i, SOC] / (P[SOC, SOC] + 1e-3**2)
    x[SOC] = min(max(x[SOC], lowest_soc - 0.05), highest_soc + 0.02)
    x[OFFSET], x[GAIN] = min(max(x[OFFSET], -0.3), 0.3), min(max(x[GAIN], 0.5), 2.5)
