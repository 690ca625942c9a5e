"""The remaining energy and time, as tables over SOC.

Each minute of the load history has a critical SOC, below which its peak would reach the cut-off voltage. The
fraction of minutes that are critical at an SOC is a hazard rate, which gives the probability that the
discharge continues to the next lower SOC.
"""

import numpy as np

from socml._utils.jit import Floats, helper, in_place
from socml._utils.records import Record
from socml.cell import OCV, Place, between, locate, locate_temperature, write_terms
from socml.estimators.auto.filter._measurement import circuit_voltage
from socml.estimators.auto.filter._model import LOG_ERROR_PER_DISCHARGE, LOG_MODEL_ERROR, Model
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    MAX_MINUTES,
    N_CIRCUIT_STATES,
    N_PAIRS,
    N_TERMS,
    Load,
    Work,
    X,
)
from socml.estimators.auto.forecast._load_history import MINUTE_S, minute_ago, minutes_alike, power_moments

N_NODES = 48
_BISECTIONS, _BELOW_TABLE_SOC = 6, 0.02
# Without a load history, energy is computed at the C-rate that datasheets use.
_RATED_C_RATE = 0.2
# As the voltage falls, a load that holds its power (1) draws more current, and one that holds its current (0)
# does not. Most are nearer the first.
_POWER_EXPONENT, _POWER_EXPONENT_SD = 0.8, 0.3
# Relative standard deviations of the future mean load, in addition to what the history's own spread shows.
_MIN_LOAD_SD, _BRIEF_LOAD_SD = 0.02, 0.5
_MIN_END_SD, _UNKNOWN_LOAD_END_SD, _MIN_POLARISATION_SD = 0.005, 0.05, 0.05


class Request(Record):
    """What is asked, for one cell: volts, C-rates, and their product. NaN where it is not given."""

    min_v: float = 0.0
    max_v: float = 0.0
    power: float = np.nan
    rate: float = np.nan
    max_rate: float = np.inf
    horizon_s: float = 0.0


class Plan(Record):
    """The remaining energy and time at each SOC node, for a capacity of 1 Ah."""

    revision: int = -1
    soc: Floats = np.zeros(N_NODES)
    energy_wh: Floats = np.zeros(N_NODES)
    hours: Floats = np.zeros(N_NODES)
    # The variance of the SOC at which the discharge ends, and the relative standard deviation of the load.
    end_variance: Floats = np.zeros(N_NODES)
    load_sd: float = 0.0
    # The typical slopes of the tables.
    wh_per_soc: float = 0.0
    hours_per_soc: float = 0.0
    has_load: bool = False
    # Scratch.
    critical: Floats = np.zeros(MAX_MINUTES)
    states: Floats = np.zeros(N_CIRCUIT_STATES)


@helper
def _write_steady(model: Model, rate: float, plan: Plan, work: Work) -> None:
    plan.states[0] = -1.0
    for pair in range(N_PAIRS):
        plan.states[1 + pair] = -rate
    write_terms(-rate, plan.states, model.tables.coefficients, work.terms)


@in_place
def _voltage(model: Model, place: Place, soc: float, work: Work) -> float:
    return circuit_voltage(work.parent, model, place, soc, work)


@in_place
def _critical_soc(model: Model, place: Place, min_v: float, work: Work) -> float:
    """The SOC at which `work.terms` give the cut-off voltage."""
    low, high = model.tables.knots[0] - _BELOW_TABLE_SOC, model.cell.highest_soc
    low_v, high_v = _voltage(model, place, low, work), _voltage(model, place, high, work)
    if not low_v < min_v < high_v:
        return low if low_v >= min_v else high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        volts = _voltage(model, place, middle, work)
        low, low_v, high, high_v = (
            (middle, volts, high, high_v) if volts < min_v else (low, low_v, middle, volts)
        )
    return low + (high - low) * (min_v - low_v) / (high_v - low_v)


@helper
def _write_peak(
    load: Load, ago: int, model: Model, min_v: float, rate: float, plan: Plan, work: Work
) -> None:
    """Write the terms of a minute's peak, as they would be if it occurred again at the cut-off voltage."""
    minute = minute_ago(load, ago)
    harder = (max(minute.peak_v, min_v) / min_v) ** _POWER_EXPONENT
    plan.states[0] = -1.0
    for pair in range(N_PAIRS):
        # By then the slowest pair will have settled on the mean.
        plan.states[1 + pair] = harder * (minute.peak_pairs[pair] if pair < N_PAIRS - 1 else -rate)
    write_terms(harder * minute.peak_rate, plan.states, model.tables.coefficients, work.terms)


@helper
def _end_sd(load: Load, model: Model, place: Place, min_v: float, soc: float, work: Work) -> float:
    """The standard deviation of the critical SOC that the model error causes, for the terms in `work`."""
    knot, along = locate(model.tables.knots, soc)
    log_error = between(model.errors, place, knot, along, LOG_MODEL_ERROR)
    log_error += between(model.errors, place, knot, along, LOG_ERROR_PER_DISCHARGE)
    polarisation_v = _voltage(model, place, soc, work) - work.coefficients[OCV]
    fraction = np.sqrt(_MIN_POLARISATION_SD**2 + load.resistance_variance)
    error_v = np.hypot(np.exp(min(log_error, 0.0)), fraction * polarisation_v)
    early = _critical_soc(model, place, min_v + error_v, work)
    return np.hypot((early - _critical_soc(model, place, min_v - error_v, work)) / 2, _MIN_END_SD)


@helper
def _load_sd(load: Load, n: int) -> float:
    seconds, energy, squares = power_moments(load, n)
    spread, n_whole = max(squares * seconds / energy**2 - 1, 0.0), min(seconds / MINUTE_S, n)
    return np.sqrt(_MIN_LOAD_SD**2 + spread / max(n_whole, 1.0) + (_BRIEF_LOAD_SD / (1 + n_whole)) ** 2)


@in_place
def make_plan(load: Load, model: Model, request: Request, plan: Plan, work: Work) -> None:
    """Fill the tables for the load that is asked about, or else the recent one, or else a rated one."""
    for i in range(FIRST_ERROR):
        work.parent.x[i] = load.x[i]
    work.parent.mode, plan.revision = load.mode, load.revision
    place, min_v = locate_temperature(model.tables.knots_c, load.celsius), request.min_v
    given = not (np.isnan(request.power) and np.isnan(request.rate))
    n = 0 if given or load.n_minutes == 0 else minutes_alike(load)
    seconds, energy, _ = power_moments(load, n)
    drawn = 0.0
    for ago in range(n):
        drawn += minute_ago(load, ago).drawn
    recent = min(drawn, energy, load.snapshot_terms[OCV]) > 0
    plan.has_load, plan.load_sd = given or recent, _load_sd(load, n) if recent else 0.0

    # The load draws `rate` at `rate_v`, and more below it.
    if recent:
        rate, rate_v, power_exponent, hardest = drawn / seconds, energy / drawn, _POWER_EXPONENT, 0
        for ago in range(n):
            _write_peak(load, ago, model, min_v, rate, plan, work)
            plan.critical[ago] = _critical_soc(model, place, min_v, work)
            hardest = ago if plan.critical[ago] > plan.critical[hardest] else hardest
        _write_peak(load, hardest, model, min_v, rate, plan, work)
    else:
        rate = request.rate if given else _RATED_C_RATE
        rate, power_exponent = (request.power / min_v, 1.0) if np.isnan(rate) else (rate, 0.0)
        rate_v, n, hardest = min_v, 1, 0
        _write_steady(model, rate, plan, work)
        plan.critical[0] = _critical_soc(model, place, min_v, work)
    end_sd = _end_sd(load, model, place, min_v, plan.critical[hardest], work)
    end_variance = end_sd**2 + (0.0 if plan.has_load else _UNKNOWN_LOAD_END_SD**2)

    lowest = plan.critical[0]
    for ago in range(n):
        lowest = min(lowest, plan.critical[ago])
    span = model.cell.highest_soc + _BELOW_TABLE_SOC - lowest
    plan.soc[0], plan.end_variance[0] = lowest, end_variance
    # The first two moments of the SOC that is left, and the mean voltage at the last node.
    left, left_squared, volts = 0.0, 0.0, min_v
    for column in range(N_TERMS if recent else 0):
        work.terms[column] = load.snapshot_terms[column] / load.snapshot_terms[OCV]
    for node in range(1, N_NODES):
        plan.soc[node] = lowest + span * (node / (N_NODES - 1)) ** 2
        step = plan.soc[node] - plan.soc[node - 1]
        if not recent:
            _write_steady(model, rate * (rate_v / volts) ** power_exponent, plan, work)
        volts = max(_voltage(model, place, plan.soc[node] - step / 2, work), min_v)
        step_h = step / (rate * (rate_v / volts) ** power_exponent)
        hazard = 0.0
        for ago in range(n if recent and plan.soc[node - 1] < plan.critical[hardest] else 0):
            fraction = min(max((plan.critical[ago] - plan.soc[node - 1]) / step, 0.0), 1.0)
            hazard += fraction * minute_ago(load, ago).seconds / seconds
        survives = max(1 - hazard, 0.0) ** (3600 * step_h / max(seconds / n, MINUTE_S))
        used = (1 + survives) / 2
        plan.energy_wh[node] = survives * plan.energy_wh[node - 1] + used * step * volts
        plan.hours[node] = survives * plan.hours[node - 1] + used * step_h
        left_squared = survives * (left_squared + 2 * left * step + step**2) + (1 - survives) * step**2 / 3
        left = survives * left + used * step
        plan.end_variance[node] = end_variance + max(left_squared - left**2, 0.0)
    plan.wh_per_soc = max(_voltage(model, place, (lowest + load.x[X.SOC]) / 2, work), min_v)
    plan.hours_per_soc = 1 / (rate * (rate_v / plan.wh_per_soc) ** power_exponent)
    if recent:
        plan.load_sd = np.hypot(plan.load_sd, _POWER_EXPONENT_SD * np.log(rate_v / plan.wh_per_soc))


@helper
def read_plan(plan: Plan, table: Floats, per_soc: float, soc: float, soc_sd: float) -> tuple[float, float]:
    """A table's value at an SOC, and its standard deviation from the present and the final SOC."""
    node, along = locate(plan.soc, soc)
    value = max(table[node] + along * (table[node + 1] - table[node]), 0.0)
    return value, per_soc * np.sqrt(soc_sd**2 + plan.end_variance[node])
