"""The recursion of least squares with a forgetting factor for each parameter.

theta has the paper's order: the pole (a1), R0 (b0), the pair's input coefficient (b1) and the OCV. The first
three are multiples of the fitted cell's 1/tau, R0 and 1/Cp, so they mean the same at any time step.
"""

from typing import NamedTuple

import numpy as np

from socml._data.clock import Rows, flow
from socml._utils.jit import Floats, helper, jit
from socml.cell import DISCHARGE, Tables, between, locate, locate_temperature
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, soc_at_rest
from socml.estimators.filters._ocv_curve import (
    HELD_S,
    ocv_at,
    pair_resistance,
    series_resistance,
    soc_of_ocv,
    uncounted_soc,
    within_curve,
)

POLE, R0, INVERSE_CP, OCV = range(4)
# The elements of `cell`. The times are since the last voltage, the last step of current, and the start.
SOC, POLARISATION, PAIR_RATE, LAST_RATE, UNREAD_S, QUIET_S, AGE_S = range(7)
# The initial diagonal of P, which is also its limit against covariance windup.
_MAX_P = (1e3, 1e4, 1e3, 1e2)
_MAX_MULTIPLE = (4.0, 10.0, 6.0)
# The initial error of the OCV falls as time to the power -_START_GAIN. It is taken to be negligible after
# _SETTLING time constants.
_START_GAIN, _SETTLING = 1.5, 10.0
# A gap that makes SOC this uncertain is treated like the start of a run.
_RESTART_SOC_STD = 0.02


class Tuning(NamedTuple):
    capacity_ah: float
    factors: Floats
    ordinary: bool
    count_charge: bool
    # The smallest change of current, in C-rate, that is clearly above a sensor's noise.
    min_step: float
    end_of_life: float
    # The multiple of R0 that this recursion finds on the new cell, over SOC and temperature.
    new_r0: Floats


@helper
def decoupled_step(theta: Floats, P: Floats, x: Floats, error: float, factors: Floats) -> None:
    """Eq. 6 to 9, with Eq. 7 divided by the factor. A parameter whose regressor is zero forgets nothing."""
    total = 1.0
    for i in range(len(x)):
        total += P[i, i] * x[i] ** 2 / factors[i]
    for i in range(len(x)):
        for j in range(i):
            P[i, j] = P[j, i] = 0.0
        if x[i] != 0:
            theta[i] += P[i, i] * x[i] / factors[i] / total * error
            P[i, i] = min(P[i, i] / (factors[i] + P[i, i] * x[i] ** 2), _MAX_P[i])


@helper
def ordinary_step(theta: Floats, P: Floats, x: Floats, error: float, factor: float, Px: Floats) -> None:
    """The textbook recursion, with a full covariance and one factor."""
    total = factor
    for i in range(len(x)):
        Px[i] = 0.0
        for j in range(len(x)):
            Px[i] += P[i, j] * x[j]
        total += x[i] * Px[i]
    for i in range(len(x)):
        theta[i] += Px[i] / total * error
        for j in range(i + 1):
            P[i, j] = P[j, i] = (P[i, j] - Px[i] * Px[j] / total) / factor
    for i in range(len(x)):
        if not 0 < P[i, i] <= _MAX_P[i]:
            shrink = np.sqrt(_MAX_P[i] / P[i, i]) if P[i, i] > 0 else 0.0
            for j in range(len(x)):
                P[i, j] = P[j, i] = P[i, j] * shrink
            P[i, i] = _MAX_P[i]


@helper
def _write_regressors(
    cell: Floats,
    theta: Floats,
    x: Floats,
    resistances: tuple[float, float],
    tau_s: float,
    rate: float,
    min_step: float,
) -> bool:
    """Write the regressors for the time since the last voltage. Return whether the pair can be identified.

    Impedances show only when the current changes: R0 in the step itself, and the pair as it then relaxes.
    """
    r0, rp = resistances
    stepped = abs(rate - cell[LAST_RATE]) > min_step and cell[UNREAD_S] <= HELD_S
    cell[QUIET_S] = 0.0 if stepped else cell[QUIET_S] + cell[UNREAD_S]
    relaxing = cell[QUIET_S] < 2 * tau_s and cell[AGE_S] > _SETTLING * tau_s
    decay = np.exp(-cell[UNREAD_S] * theta[POLE] / tau_s)
    # The pole's regressor comes from the current. Noise in a measured polarisation would bias it.
    x[POLE] = -(1 - decay) * rp * cell[PAIR_RATE] / theta[POLE] if relaxing else 0.0
    x[R0] = r0 * (rate - decay * cell[LAST_RATE]) if stepped else 0.0
    x[INVERSE_CP] = (1 - decay) * rp * rate / theta[INVERSE_CP] if relaxing else 0.0
    x[OCV] = 0.0 if np.isnan(cell[LAST_RATE]) else 1.0
    return relaxing


@jit
def track(
    cell: Floats, theta: Floats, P: Floats, tables: Tables, tuning: Tuning, rows: Rows, out: Floats
) -> None:
    x, scratch = np.empty(len(theta)), np.empty(len(theta))
    capacity_ah, tau_s = tuning.capacity_ah, tables.time_constants[0, 0, 1]
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        if np.isnan(cell[SOC]):
            step_s = 0.0
            if not np.isnan(volts):
                cell[SOC] = soc_at_rest(tables, place, rate, volts)
        soc = UNKNOWN_SOC if np.isnan(cell[SOC]) else cell[SOC]
        if tuning.count_charge:
            soc = within_curve(tables, soc + rate * step_s / 3600)
        knot, along = locate(tables.knots, soc)
        r0 = series_resistance(tables, place, knot, along, rate)
        fitted_rp = pair_resistance(tables, place, knot, along, 0, cell[PAIR_RATE])
        flowed, seconds = flow(rows, k, rate) if rows.gap_s[k] else (rate, step_s)
        rp, decay = fitted_rp * theta[INVERSE_CP] / theta[POLE], np.exp(-seconds * theta[POLE] / tau_s)
        theta[OCV] = ocv_at(tables, place, soc)
        cell[POLARISATION] += (1 - decay) * (rp * flowed - cell[POLARISATION])
        cell[PAIR_RATE] += (1 - decay) * (flowed - cell[PAIR_RATE])
        cell[UNREAD_S] += seconds
        expected = theta[OCV] + theta[R0] * r0 * rate + cell[POLARISATION]

        if not np.isnan(volts):
            # The OCV may be far off at the start and after a gap, so its gain is raised there.
            restarts = uncounted_soc(tables, place, rows, k, soc, rate, cell[LAST_RATE]) > _RESTART_SOC_STD
            cell[AGE_S] = 0.0 if restarts else cell[AGE_S] + cell[UNREAD_S]
            at_start = _START_GAIN * tau_s / (cell[AGE_S] + 0.1 * tau_s)
            after_gap = (1 - tuning.factors[OCV]) * (cell[UNREAD_S] - rows.gap_s[k]) / tau_s
            P[OCV, OCV] = max(P[OCV, OCV], at_start, after_gap)
            if _write_regressors(cell, theta, x, (r0, rp), tau_s, rate, tuning.min_step) and tuning.ordinary:
                ordinary_step(theta, P, x, volts - expected, tuning.factors[0], scratch)
            else:
                decoupled_step(theta, P, x, volts - expected, tuning.factors)
            for i in range(OCV):
                theta[i] = min(max(theta[i], 1 / _MAX_MULTIPLE[i]), _MAX_MULTIPLE[i])
            soc = soc_of_ocv(tables, place, theta[OCV], soc)
            cell[POLARISATION] = volts - theta[OCV] - theta[R0] * r0 * rate
            cell[LAST_RATE], cell[UNREAD_S] = rate, 0.0
        if not np.isnan(cell[SOC]):
            cell[SOC] = soc

        rp_ohm = fitted_rp * theta[INVERSE_CP] / theta[POLE] / capacity_ah
        growth = theta[R0] / between(tuning.new_r0, place, knot, along, 0) if cell[QUIET_S] < np.inf else 1.0
        out[k, 0], out[k, 1] = soc, theta[OCV]
        out[k, 2] = theta[R0] * between(tables.coefficients, place, knot, along, DISCHARGE) / capacity_ah
        out[k, 3], out[k, 4] = rp_ohm, tau_s / theta[POLE] / rp_ohm
        out[k, 5] = min(max((tuning.end_of_life - growth) / (tuning.end_of_life - 1), 0.0), 1.0)
        out[k, 6] = expected


def start(initial_soc: float) -> dict[str, Floats]:
    cell = np.zeros(7)
    cell[SOC], cell[LAST_RATE], cell[QUIET_S] = initial_soc, np.nan, np.inf
    return {"cell": cell, "theta": np.ones(4), "P": np.diag(_MAX_P)}
