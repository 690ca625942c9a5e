"""The extended and unscented Kalman recursions on an equivalent circuit.

The state x is SOC followed by the circuit's memory, and P is its covariance.
"""

from typing import NamedTuple

import numpy as np

from socml._contract import Rows
from socml._jit import Floats, helper, jit
from socml.cell import (
    HYSTERESIS,
    PAIRS,
    Place,
    Tables,
    between,
    level_and_slope,
    locate,
    locate_temperature,
    rested_hysteresis,
    saturation_slope,
    settle,
    voltage_at,
    write_terms,
)
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, start_at_rest
from socml.estimators.filters._ocv_curve import GAP_S, uncounted_soc, within_curve

# A circuit's voltage error lasts for minutes, so samples within this span count as one.
ERROR_MEMORY_S = 300.0


class Tuning(NamedTuple):
    capacity_ah: float
    # The variance that each element of the state gains per second.
    Q: Floats
    measurement_noise: float


@helper
def _move(
    x: Floats, F: Floats, tables: Tables, place: Place, rate: float, step_s: float
) -> tuple[int, float]:
    """Carry a state over one step, and locate its SOC. F receives the diagonal of the Jacobian."""
    x[0] += rate * step_s / 3600
    if step_s > GAP_S:
        x[0] = within_curve(tables, x[0])
    F[0] = 1.0
    knot, along = locate(tables.knots, x[0])
    for j in range(len(x) - 1):
        F[j + 1] = settle(x[1:], j, between(tables.lags, place, knot, along, j), rate, step_s)
    return knot, along


@helper
def _measure(
    x: Floats, tables: Tables, place: Place, knot: int, along: float, rate: float, terms: Floats
) -> float:
    write_terms(rate, x[1:], tables.gains, terms)
    return voltage_at(tables, place, knot, along, terms)


@helper
def _variance(tables: Tables, place: Place, knot: int, along: float, tuning: Tuning, step_s: float) -> float:
    variance = np.exp(2 * between(tables.log_error, place, knot, along, 0))
    return tuning.measurement_noise * variance * max(ERROR_MEMORY_S / max(step_s, 1e-3), 1.0)


@helper
def _correct(x: Floats, P: Floats, Pxz: Floats, S: float, innovation: float) -> None:
    inverse = 1 / S
    for i in range(len(x)):
        x[i] += Pxz[i] * inverse * innovation
        for j in range(len(x)):
            P[i, j] -= Pxz[i] * Pxz[j] * inverse


@helper
def _begin(x: Floats, tables: Tables, place: Place, rate: float, volts: float, terms: Floats) -> None:
    if np.isnan(x[0]) and not np.isnan(volts):
        x[0] = start_at_rest(tables, place, rate, volts, x[1:], terms)
    elif np.isnan(x[1]) and not np.isnan(x[0]):
        x[1] = rested_hysteresis(x[0])


@helper
def _doubt_gap(P: Floats, last_rate: Floats, rate: float, step_s: float) -> None:
    P[0, 0] += uncounted_soc(rate, last_rate[0], step_s) ** 2
    last_rate[0] = rate


@helper
def _report(x: Floats, P: Floats, tables: Tables, out: Floats) -> None:
    x[0] = within_curve(tables, x[0])
    out[0], out[1] = x[0], np.sqrt(max(P[0, 0], 0.0))


@jit
def extended(
    x: Floats, P: Floats, last_rate: Floats, tables: Tables, tuning: Tuning, rows: Rows, out: Floats
) -> None:
    n = len(x)
    F, H, Pxz, terms = np.empty(n), np.empty(n), np.empty(n), np.empty(tables.gains.shape[2])
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / tuning.capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        _begin(x, tables, place, rate, volts, terms)
        if np.isnan(x[0]):
            out[k, 0], out[k, 1] = UNKNOWN_SOC, np.sqrt(1 / 12)
            continue

        knot, along = _move(x, F, tables, place, rate, step_s)
        for i in range(n):
            for j in range(n):
                P[i, j] *= F[i] * F[j]
            P[i, i] += tuning.Q[i] * step_s
        _doubt_gap(P, last_rate, rate, step_s)

        if not np.isnan(volts):
            innovation = volts - _measure(x, tables, place, knot, along, rate, terms)
            H[0] = level_and_slope(tables, place, knot, along)[1]
            H[1] = between(tables.gains, place, knot, along, HYSTERESIS)
            for i in range(2, n):
                column = PAIRS + 2 * (i - 2)
                H[i] = between(tables.gains, place, knot, along, column)
                if tables.gains[0, 0, column + 1] > 0:
                    H[i] += between(tables.gains, place, knot, along, column + 1) * saturation_slope(x[i])
            S = _variance(tables, place, knot, along, tuning, step_s)
            for i in range(n):
                Pxz[i] = 0.0
                for j in range(n):
                    Pxz[i] += P[i, j] * H[j]
                S += H[i] * Pxz[i]
            _correct(x, P, Pxz, S, innovation)
        _report(x, P, tables, out[k])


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
            reach = np.sqrt(n) * root[i, j] if i >= j else 0.0
            points[j, i], points[n + j, i] = x[i] + reach, x[i] - reach


@jit
def unscented(
    x: Floats, P: Floats, last_rate: Floats, tables: Tables, tuning: Tuning, rows: Rows, out: Floats
) -> None:
    """All weights are positive (alpha = 1, beta = kappa = 0), so each prediction restores a valid P."""
    n = len(x)
    F, Pxz, z, terms = np.empty(n), np.empty(n), np.empty(2 * n), np.empty(tables.gains.shape[2])
    root, points = np.empty((n, n)), np.empty((2 * n, n))
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / tuning.capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        _begin(x, tables, place, rate, volts, terms)
        if np.isnan(x[0]):
            out[k, 0], out[k, 1] = UNKNOWN_SOC, np.sqrt(1 / 12)
            continue

        _sigma_points(x, P, root, points)
        for p in range(2 * n):
            _move(points[p], F, tables, place, rate, step_s)
        for i in range(n):
            x[i] = points[:, i].mean()
            for j in range(i + 1):
                P[i, j] = tuning.Q[i] * step_s if i == j else 0.0
                for p in range(2 * n):
                    P[i, j] += (points[p, i] - x[i]) * (points[p, j] - x[j]) / (2 * n)
                P[j, i] = P[i, j]
        _doubt_gap(P, last_rate, rate, step_s)

        if not np.isnan(volts):
            _sigma_points(x, P, root, points)
            for p in range(2 * n):
                knot, along = locate(tables.knots, points[p, 0])
                z[p] = _measure(points[p], tables, place, knot, along, rate, terms)
            knot, along = locate(tables.knots, x[0])
            expected, S = z.mean(), _variance(tables, place, knot, along, tuning, step_s)
            Pxz[:] = 0.0
            for p in range(2 * n):
                S += (z[p] - expected) ** 2 / (2 * n)
                for i in range(n):
                    Pxz[i] += (points[p, i] - x[i]) * (z[p] - expected) / (2 * n)
            _correct(x, P, Pxz, S, volts - expected)
        _report(x, P, tables, out[k])
