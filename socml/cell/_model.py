"""The equations of an equivalent circuit, shared by its identification, its simulation and the filters.

Currents are C-rates, so nothing here depends on the cell's size. The circuit's *states* are its hysteresis,
from -1 to 1, and then the current in the resistor of each RC pair. Its voltage is a sum of *terms*, which are
functions of the current and the states. Each term is multiplied by a coefficient from a table over SOC and
temperature. The first term is 1, and its coefficient is the OCV.
"""

from typing import NamedTuple

import numpy as np

from socml._data.clock import Rows, flow
from socml._data.contract import Log
from socml._utils.jit import Floats, helper, jit
from socml.cell._tables import between, blend, locate, locate_temperature

Place = tuple[int, int, float]

# Pair j has a linear term at PAIRS + 2 j, and a saturating one after it.
OCV, CHARGE, DISCHARGE, KINETIC, HYSTERESIS, PAIRS = range(6)
KNEE_C_RATE = 0.3
FULL_SOC = 0.97
HYSTERESIS_SWING = 0.015
# Less current than this leaves hysteresis alone, so that a sensor's offset cannot flip it during a rest.
IDLE_C_RATE = 0.025


class Tables(NamedTuple):
    """Each table has the shape (SOC knots, temperature knots, columns)."""

    knots: Floats
    knots_c: Floats
    coefficients: Floats
    # The SOC swing over which hysteresis settles, and then each pair's time constant in seconds.
    time_constants: Floats
    # The logarithm of the voltage error's standard deviation, in V.
    log_error: Floats
    # A smaller current than this leaves the hysteresis state unchanged.
    idle_c_rate: float = IDLE_C_RATE


@helper
def saturate(rate: float) -> float:
    """The Butler-Volmer shape, arcsinh, written out for speed."""
    size = abs(rate) / KNEE_C_RATE
    return np.copysign(KNEE_C_RATE * np.log(size + np.sqrt(1 + size * size)), rate)


@helper
def saturation_slope(rate: float) -> float:
    return 1 / np.sqrt(1 + (rate / KNEE_C_RATE) ** 2)


@helper
def settle(
    states: Floats, j: int, time_constant: float, rate: float, step_s: float, idle_c_rate: float = IDLE_C_RATE
) -> float:
    """Advance circuit state j over one step. Return the fraction of its old value that remains."""
    if j == 0:
        swing = max(abs(rate) - idle_c_rate, 0.0) * step_s / 3600
        decay, goal = np.exp(-swing / max(time_constant, 1e-4)), np.sign(rate)
    else:
        decay, goal = np.exp(-step_s / max(time_constant, 0.01)), rate
    states[j] = goal + decay * (states[j] - goal)
    return decay


@helper
def rested_hysteresis(soc: float) -> float:
    """A full cell was last charged. Any other was more likely last discharged."""
    return 1.0 if soc > FULL_SOC else -1.0


@helper
def write_terms(rate: float, states: Floats, coefficients: Floats, terms: Floats) -> None:
    """Write the terms. A nonlinear term is computed only if the circuit uses it, as its coefficient shows."""
    terms[OCV], terms[CHARGE], terms[DISCHARGE] = 1.0, max(rate, 0.0), min(rate, 0.0)
    terms[KINETIC], terms[HYSTERESIS] = saturate(rate) if coefficients[0, 0, KINETIC] > 0 else 0.0, states[0]
    for j in range(len(states) - 1):
        column = PAIRS + 2 * j
        terms[column] = states[j + 1]
        terms[column + 1] = saturate(states[j + 1]) if coefficients[0, 0, column + 1] > 0 else 0.0


@helper
def ocv_and_slope(tables: Tables, place: Place, knot: int, along: float) -> tuple[float, float]:
    """The OCV and its slope over SOC. Beyond the ends of the table it is extrapolated linearly."""
    low = blend(tables.coefficients, place, knot, OCV)
    rise = blend(tables.coefficients, place, knot + 1, OCV) - low
    return low + along * rise, rise / (tables.knots[knot + 1] - tables.knots[knot])


@helper
def voltage_at(tables: Tables, place: Place, knot: int, along: float, terms: Floats) -> float:
    volts, _ = ocv_and_slope(tables, place, knot, along)
    for column in range(1, len(terms)):
        if terms[column] != 0:
            volts += terms[column] * between(tables.coefficients, place, knot, along, column)
    return volts


@helper
def soc_at(tables: Tables, place: Place, terms: Floats, volts: float) -> float:
    """The highest SOC at which these terms give this voltage."""
    above = np.nan
    for knot in range(len(tables.knots) - 1, -1, -1):
        interval = min(knot, len(tables.knots) - 2)
        here = voltage_at(tables, place, interval, float(knot - interval), terms)
        if here <= volts:
            if knot > interval:
                return tables.knots[knot]
            step = tables.knots[knot + 1] - tables.knots[knot]
            return tables.knots[knot] + step * (volts - here) / (above - here)
        above = here
    return tables.knots[0]


@jit
def _trace(tables: Tables, rows: Rows, capacity_ah: float, soc: Floats, out: Floats) -> None:
    states = np.zeros(tables.time_constants.shape[2])
    states[0] = rested_hysteresis(soc[0])
    for k in range(len(soc)):
        place, rate = locate_temperature(tables.knots_c, rows.temperature[k]), rows.current[k] / capacity_ah
        knot, along = locate(tables.knots, soc[k])
        flowed, seconds = flow(rows, k, rate)
        for j in range(len(states)):
            settle(
                states,
                j,
                between(tables.time_constants, place, knot, along, j),
                flowed,
                seconds,
                tables.idle_c_rate,
            )
        if rows.gap_s[k] > 0 and abs(soc[k] - soc[k - 1]) > 2 * HYSTERESIS_SWING:
            states[0] = np.sign(soc[k] - soc[k - 1])
        write_terms(rate, states, tables.coefficients, out[k])


def trace_terms(tables: Tables, log: Log, soc: Floats, capacity_ah: float) -> Floats:
    """The terms at each row of a log whose SOC is known. Each run starts at rest, and a gap is a rest."""
    terms = np.empty((len(soc), tables.coefficients.shape[2]))
    for run in log.runs():
        _trace(tables, log.rows.take(run), capacity_ah, soc[run], terms[run])
    return terms


@jit
def voltages(tables: Tables, soc: Floats, celsius: Floats, terms: Floats) -> Floats:
    out = np.empty(len(soc))
    for k in range(len(soc)):
        knot, along = locate(tables.knots, soc[k])
        out[k] = voltage_at(tables, locate_temperature(tables.knots_c, celsius[k]), knot, along, terms[k])
    return out
