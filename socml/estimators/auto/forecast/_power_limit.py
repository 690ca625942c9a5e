"""The power that can be held for some seconds without passing a voltage limit."""

import numpy as np

from socml._utils.jit import Floats, helper, in_place
from socml.cell import Place, settle, write_terms
from socml.estimators.auto.filter._count import present_soc
from socml.estimators.auto.filter._measurement import circuit_voltage
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import FIRST_INITIAL, N_CIRCUIT_STATES, Filter, Track, Work, X
from socml.estimators.auto.forecast._time_to_empty import Request

_MAX_TRIALS, _CLOSE_V = 12, 0.0005
# How far a pulse may take SOC beyond the table.
_OVERRUN_SOC = 0.02


@in_place
def _pulse_voltage(
    ekf: Filter,
    track: Track,
    model: Model,
    place: Place,
    rate: float,
    seconds: float,
    states: Floats,
    work: Work,
) -> float:
    """The voltage at the end of a steady pulse that begins now."""
    for j in range(N_CIRCUIT_STATES):
        states[j] = track.response.forced[j] + track.response.decay[j] * ekf.x[FIRST_INITIAL + j]
        settle(states, j, model.tables.time_constants[0, 0, j], rate, seconds, model.tables.idle_c_rate)
    write_terms(rate, states, model.tables.coefficients, work.terms)
    soc = ekf.x[X.SOC] + present_soc(track) - track.summary.x[X.SOC]
    soc += (1 + ekf.x[X.INV_SOH_EXCESS]) * rate * seconds / 3600
    return circuit_voltage(ekf, model, place, soc, work) + track.summary.error_states_v


@helper
def power_limit(
    ekf: Filter,
    track: Track,
    model: Model,
    place: Place,
    request: Request,
    way: float,
    states: Floats,
    work: Work,
) -> float:
    """The power limit. `way` is 1 to charge and -1 to discharge.

    A bracketed secant method finds the steady current that just reaches the voltage limit.
    """
    seconds, soc = request.horizon_s, present_soc(track)
    limit_v = request.max_v if way > 0 else request.min_v
    room = _OVERRUN_SOC + (model.cell.highest_soc - soc if way > 0 else soc - model.tables.knots[0])
    safe, unsafe = 0.0, min(request.max_rate, 3600 * room / (1 + ekf.x[X.INV_SOH_EXCESS]) / seconds)
    rate, spare_v = (
        0.0,
        way * (limit_v - _pulse_voltage(ekf, track, model, place, 0.0, seconds, states, work)),
    )
    if spare_v <= 0 or unsafe <= 0:
        return 0.0
    trial, bracketed = min(1.0, unsafe), False
    for _ in range(_MAX_TRIALS):
        last, last_spare_v, rate = rate, spare_v, trial
        spare_v = way * (
            limit_v - _pulse_voltage(ekf, track, model, place, way * rate, seconds, states, work)
        )
        if abs(spare_v) < _CLOSE_V or (spare_v > 0 and rate == unsafe):
            break
        safe, unsafe, bracketed = (rate, unsafe, bracketed) if spare_v > 0 else (safe, rate, True)
        trial = rate + spare_v * (rate - last) / (last_spare_v - spare_v)
        if not safe < trial < unsafe:
            trial = (safe + unsafe) / 2 if bracketed else unsafe
    # Report the lowest power during the pulse, which can be held throughout. On charge that is at its start.
    if way > 0:
        return rate * min(_pulse_voltage(ekf, track, model, place, rate, 0.0, states, work), limit_v)
    return rate * (limit_v + np.maximum(spare_v, 0.0))
