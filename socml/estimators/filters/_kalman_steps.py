"""The extended and unscented Kalman recursions on an equivalent circuit.

The state x is SOC followed by the circuit's states: its hysteresis, then each RC pair. P is its covariance.
"""

from typing import NamedTuple

import numpy as np

from socml._data.clock import Rows, flow
from socml._utils.jit import Floats, helper, jit
from socml.cell import (
    HYSTERESIS,
    PAIRS,
    Place,
    Tables,
    between,
    locate,
    locate_temperature,
    ocv_and_slope,
    rested_hysteresis,
    saturation_slope,
    settle,
    voltage_at,
    write_terms,
)
from socml.estimators._kalman_update import correct, project
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, start_at_rest
from socml.estimators.filters._ocv_curve import HELD_S, uncounted_soc, within_curve

SOC, CIRCUIT, FIRST_PAIR = 0, 1, 2
# A circuit's voltage error is correlated over minutes, so the samples within this span count as one.
ERROR_CORRELATION_S = 300.0
_MIN_STEP_S = 1e-3
# The standard deviation of an SOC of which nothing is known: that of a uniform distribution from 0 to 1.
_UNKNOWN_STD = np.sqrt(1 / 12)


class Tuning(NamedTuple):
    capacity_ah: float
    # The variance that each element of the state gains per second.
    Q: Floats
    measurement_noise: float
    # The factor, found by cross-validation, by which the filter's own standard deviation is multiplied.
    std_scale: float


@helper
def _predict(
    x: Floats, F: Floats, tables: Tables, place: Place, rate: float, step_s: float
) -> tuple[int, float]:
    """Predict a state over one step, and locate its SOC. F receives the diagonal of the Jacobian."""
    x[SOC] += rate * step_s / 3600
    if step_s > HELD_S:
        x[SOC] = within_curve(tables, x[SOC])
    F[SOC] = 1.0
    knot, along = locate(tables.knots, x[SOC])
    for j in range(len(x) - CIRCUIT):
        time_constant = between(tables.time_constants, place, knot, along, j)
        F[CIRCUIT + j] = settle(x[CIRCUIT:], j, time_constant, rate, step_s)
    return knot, along


@helper
def _measure(
    x: Floats, tables: Tables, place: Place, knot: int, along: float, rate: float, terms: Floats
) -> float:
    write_terms(rate, x[CIRCUIT:], tables.coefficients, terms)
    return voltage_at(tables, place, knot, along, terms)


@helper
def _measurement_variance(
    tables: Tables, place: Place, knot: int, along: float, tuning: Tuning, seconds: float
) -> float:
    variance = np.exp(2 * between(tables.log_error, place, knot, along, 0))
    return tuning.measurement_noise * variance * max(ERROR_CORRELATION_S / max(seconds, _MIN_STEP_S), 1.0)


@helper
def _initialise(x: Floats, tables: Tables, place: Place, rate: float, volts: float, terms: Floats) -> bool:
    """Read the initial SOC from the first voltage, unless it is given. Return whether it is known yet."""
    if np.isnan(x[SOC]) and not np.isnan(volts):
        x[SOC] = start_at_rest(tables, place, rate, volts, x[CIRCUIT:], terms)
    elif np.isnan(x[CIRCUIT]) and not np.isnan(x[SOC]):
        x[CIRCUIT] = rested_hysteresis(x[SOC])
    return not np.isnan(x[SOC])


@helper
def _add_count_uncertainty(
    x: Floats, P: Floats, last_rate: Floats, tables: Tables, place: Place, rows: Rows, k: int, rate: float
) -> None:
    P[SOC, SOC] += uncounted_soc(tables, place, rows, k, x[SOC], rate, last_rate[0]) ** 2
    last_rate[0] = rate


@helper
def _report(x: Floats, P: Floats, tables: Tables, tuning: Tuning, out: Floats) -> None:
    x[SOC] = within_curve(tables, x[SOC])
    # Neither P nor its scale knows that SOC is bounded. On a flat OCV curve both can be large at once.
    out[0], out[1] = x[SOC], min(tuning.std_scale * np.sqrt(max(P[SOC, SOC], 0.0)), _UNKNOWN_STD)


@helper
def _linearise(x: Floats, tables: Tables, place: Place, knot: int, along: float, H: Floats) -> None:
    _, H[SOC] = ocv_and_slope(tables, place, knot, along)
    H[CIRCUIT] = between(tables.coefficients, place, knot, along, HYSTERESIS)
    for i in range(FIRST_PAIR, len(x)):
        column = PAIRS + 2 * (i - FIRST_PAIR)
        H[i] = between(tables.coefficients, place, knot, along, column)
        if tables.coefficients[0, 0, column + 1] > 0:
            H[i] += between(tables.coefficients, place, knot, along, column + 1) * saturation_slope(x[i])


@jit
def extended(
    x: Floats, P: Floats, last_rate: Floats, tables: Tables, tuning: Tuning, rows: Rows, out: Floats
) -> None:
    n = len(x)
    F, H, PH, terms = np.empty(n), np.empty(n), np.empty(n), np.empty(tables.coefficients.shape[2])
    for k in range(len(out)):
        rate, volts = rows.current[k] / tuning.capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        if not _initialise(x, tables, place, rate, volts, terms):
            out[k, 0], out[k, 1] = UNKNOWN_SOC, _UNKNOWN_STD
            continue

        flowed, seconds = flow(rows, k, rate)
        knot, along = _predict(x, F, tables, place, flowed, seconds)
        for i in range(n):
            for j in range(n):
                P[i, j] *= F[i] * F[j]
            P[i, i] += tuning.Q[i] * rows.step_s[k]
        _add_count_uncertainty(x, P, last_rate, tables, place, rows, k, rate)

        if not np.isnan(volts):
            innovation = volts - _measure(x, tables, place, knot, along, rate, terms)
            _linearise(x, tables, place, knot, along, H)
            S = project(P, H, PH) + _measurement_variance(tables, place, knot, along, tuning, rows.step_s[k])
            correct(x, P, PH, S, innovation)
        _report(x, P, tables, tuning, out[k])


@helper
def _sigma_points(x: Floats, P: Floats, root: Floats, points: Floats) -> None:
    """The 2n points of equal weight. A direction in which P is not positive gets no spread."""
    n = len(x)
    for j in range(n):
        for i in range(j, n):
            rest = P[i, j]
            for m in range(j):
                rest -= root[i, m] * root[j, m]
            if i == j:
                root[j, j] = np.sqrt(rest) if rest > 1e-14 * abs(P[j, j]) else 0.0
            else:
                root[i, j] = rest / root[j, j] if root[j, j] > 0 else 0.0
        for i in range(n):
            offset = np.sqrt(n) * root[i, j] if i >= j else 0.0
            points[j, i], points[n + j, i] = x[i] + offset, x[i] - offset


@jit
def unscented(
    x: Floats, P: Floats, last_rate: Floats, tables: Tables, tuning: Tuning, rows: Rows, out: Floats
) -> None:
    """All weights are positive (alpha = 1, beta = kappa = 0), so each prediction restores a valid P."""
    n = len(x)
    F, Pxz, z, terms = np.empty(n), np.empty(n), np.empty(2 * n), np.empty(tables.coefficients.shape[2])
    root, points = np.empty((n, n)), np.empty((2 * n, n))
    for k in range(len(out)):
        rate, volts = rows.current[k] / tuning.capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        if not _initialise(x, tables, place, rate, volts, terms):
            out[k, 0], out[k, 1] = UNKNOWN_SOC, _UNKNOWN_STD
            continue

        flowed, seconds = flow(rows, k, rate)
        _sigma_points(x, P, root, points)
        for p in range(2 * n):
            _predict(points[p], F, tables, place, flowed, seconds)
        for i in range(n):
            x[i] = points[:, i].mean()
            for j in range(i + 1):
                P[i, j] = tuning.Q[i] * rows.step_s[k] if i == j else 0.0
                for p in range(2 * n):
                    P[i, j] += (points[p, i] - x[i]) * (points[p, j] - x[j]) / (2 * n)
                P[j, i] = P[i, j]
        _add_count_uncertainty(x, P, last_rate, tables, place, rows, k, rate)

        if not np.isnan(volts):
            _sigma_points(x, P, root, points)
            for p in range(2 * n):
                knot, along = locate(tables.knots, points[p, SOC])
                z[p] = _measure(points[p], tables, place, knot, along, rate, terms)
            knot, along = locate(tables.knots, x[SOC])
            expected, S = z.mean(), _measurement_variance(tables, place, knot, along, tuning, rows.step_s[k])
            Pxz[:] = 0.0
            for p in range(2 * n):
                S += (z[p] - expected) ** 2 / (2 * n)
                for i in range(n):
                    Pxz[i] += (points[p, i] - x[i]) * (z[p] - expected) / (2 * n)
            correct(x, P, Pxz, S, volts - expected)
        _report(x, P, tables, tuning, out[k])
