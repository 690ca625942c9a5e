"""How a circuit's voltage errs on runs that it has not seen.

The error is white noise plus six *drifts*. Each is a slow random process times a *loading* in volts.
"""

import numpy as np

from socml._jit import Floats, helper, in_place
from socml.cell import (
    CHARGE,
    LEVEL,
    PAIRS,
    Place,
    Samples,
    Tables,
    between,
    error_table,
    locate,
    read_table,
    smooth_map,
    voltage_at,
)

TIME_CONSTANTS_S = (3.0, 12.0, 50.0, 200.0, 800.0)
_CURRENT_200_S, _CURRENT_800_S = PAIRS + 2 * 3, PAIRS + 2 * 4

# Each drift's standard deviation, and the charge throughput in capacities over which it renews itself.
SIZE, LIFE = range(2)
VOLTAGE_OFFSET, RESISTANCE, MISFIT, KNEE, WARMTH, LOAD = range(6)
DRIFT_TABLE = np.array(
    [
        [0.0005, np.inf],  # Volts.
        [0.03, 4.0],  # A share of the polarisation.
        [0.9, 0.06],  # A multiple of the error that validation found at this SOC, temperature and strain.
        [0.04, 0.05],  # A shift in SOC of the resistances, whose steep rise near empty varies by run.
        [0.8, 0.25],  # A share of the change between fitted temperatures.
        [0.25, 0.5],  # The misfit again, for each deviation by which the mean current differs from training.
    ]
)
N_DRIFTS = len(DRIFT_TABLE)

# Columns of the error tables.
_LOG_MISFIT, _PER_STRAIN, _USUAL_LOAD, _LOAD_SPREAD = range(4)
# A few runs can agree by luck. Labels and true capacity still vary by about this much from run to run.
_LEAST_SOC_ERROR = 0.002
_RESISTANCE_PER_C = 0.04
_KNEE_REACH = 0.015


@helper
def _strain(slow_rate: float) -> float:
    """From 0 to 1, how hard the cell has lately been discharged. A circuit errs more under strain."""
    return np.tanh(np.maximum(-slow_rate, 0.0) / 0.4)


def learn_errors(tables: Tables, samples: Samples, held_out_errors_v: Floats) -> Floats:
    """The error tables, over SOC and temperature."""
    knots, knots_c = tables.knots, tables.knots_c
    misfit = error_table(
        tables, samples, held_out_errors_v, _strain.py_func(samples.terms[:, _CURRENT_200_S])
    )
    for j, level in enumerate(tables.gains[..., LEVEL].T):
        slope = (np.interp(knots + 0.03, knots, level) - np.interp(knots - 0.03, knots, level)) / 0.06
        least_v = _LEAST_SOC_ERROR * slope.clip(0, 1.5)
        misfit[:, j, _LOG_MISFIT] = np.log(np.hypot(np.exp(misfit[:, j, _LOG_MISFIT]), least_v))
    load = samples.terms[:, _CURRENT_800_S].copy()
    usual = smooth_map(samples, load, knots, knots_c).clip(load.min(), load.max())
    apart = np.abs(load - read_table(usual, knots, knots_c, samples.soc, samples.temperature)[:, 0])
    return np.concatenate([misfit, usual, smooth_map(samples, 1.25 * apart, knots, knots_c)], axis=2)


@helper
def _polarisation(tables: Tables, place: Place, soc: float, terms: Floats) -> float:
    knot, along = locate(tables.knots, soc)
    volts = 0.0
    for column in range(CHARGE, len(terms)):
        volts += terms[column] * between(tables.gains, place, knot, along, column)
    return volts


@in_place
def write_loadings(
    tables: Tables, errors: Floats, place: Place, celsius: float, soc: float, terms: Floats, out: Floats
) -> None:
    knot, along = locate(tables.knots, soc)
    log_misfit = between(errors, place, knot, along, _LOG_MISFIT)
    log_misfit += _strain(terms[_CURRENT_200_S]) * between(errors, place, knot, along, _PER_STRAIN)
    out[VOLTAGE_OFFSET], out[MISFIT] = 1.0, np.exp(min(log_misfit, 0.0))
    out[RESISTANCE] = _polarisation(tables, place, soc, terms)
    above = _polarisation(tables, place, soc + _KNEE_REACH, terms)
    out[KNEE] = (above - _polarisation(tables, place, soc - _KNEE_REACH, terms)) / (2 * _KNEE_REACH)
    unusual = terms[_CURRENT_800_S] - between(errors, place, knot, along, _USUAL_LOAD)
    unusual /= max(between(errors, place, knot, along, _LOAD_SPREAD), 0.05)
    out[LOAD] = out[MISFIT] * min(max(unusual, -8.0), 8.0)
    cold, warm, share = place
    if cold == warm:
        out[WARMTH] = out[RESISTANCE] * _RESISTANCE_PER_C * (celsius - tables.knots_c[0])
    else:
        change = voltage_at(tables, (warm, warm, 0.0), knot, along, terms)
        out[WARMTH] = (
            (change - voltage_at(tables, (cold, cold, 0.0), knot, along, terms)) * share * (1 - share)
        )


@helper
def strangeness(tables: Tables, celsius: float, loadings: Floats) -> float:
    """From 0 to 1, how far the temperature or the mean current is from those of training."""
    apart_c = np.inf
    for knot_c in tables.knots_c:
        apart_c = min(apart_c, abs(celsius - knot_c))
    return min(max((apart_c - 3) / 7, (abs(loadings[LOAD]) / loadings[MISFIT] - 1) / 2, 0.0), 1.0)


@helper
def white_variance(loadings: Floats) -> float:
    """Set far above the true noise. Else the filter reads SOC from small wiggles that do not repeat."""
    return (5 * loadings[MISFIT]) ** 2 + (0.03 * loadings[RESISTANCE]) ** 2 + loadings[WARMTH] ** 2
