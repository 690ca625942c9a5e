"""The energy and the time that are left, as tables over SOC.

Each remembered minute has a critical SOC, below which its hardest moment would reach the cut-off. So at each
SOC some share of minutes is fatal, which gives the chance of surviving the step down to the next.
"""

import numpy as np

from socml._utils.jit import Floats, helper, in_place
from socml._utils.records import Record
from socml.cell import LEVEL, Place, between, locate, locate_temperature, write_terms
from socml.estimators.auto.filter._measurement import circuit_voltage
from socml.estimators.auto.filter._model import LOG_MISFIT, LOG_MISFIT_PER_STRAIN, Model
from socml.estimators.auto.filter._state import (
    DRIFTS,
    MOST_MINUTES,
    N_MEMORY,
    N_PAIRS,
    N_TERMS,
    Load,
    Work,
    X,
)
from socml.estimators.auto.forecast._load_history import MINUTE_S, minute_ago, minutes_alike, power_moments

N_NODES = 48
_BISECTIONS, _BELOW_TABLE_SOC = 6, 0.02
# With no load to go by, energy is rated as datasheets rate it.
_RATED_C_RATE = 0.2
# As the voltage falls, a load that holds its power (1) draws more current, and one that holds its current (0)
# does not. Most are nearer the first.
_POWER_SHARE, _POWER_SHARE_SD = 0.8, 0.3
# How far the coming load's mean may differ from the recent one's, beyond what its own spread shows.
_LEAST_LOAD_SD, _BRIEF_LOAD_SD = 0.02, 0.5
_LEAST_END_SD, _GUESSED_LOAD_END_SD, _LEAST_POLARISATION_SD = 0.005, 0.05, 0.05


class Request(Record):
    """What is asked, for one cell: volts, C-rates, and their product. NaN where it is not given."""

    min_v: float = 0.0
    max_v: float = 0.0
    power: float = np.nan
    rate: float = np.nan
    most_rate: float = np.inf
    horizon_s: float = 0.0


class Plan(Record):
    """What is left at each node, for a capacity of 1 Ah."""

    revision: int = -1
    soc: Floats = np.zeros(N_NODES)
    energy_wh: Floats = np.zeros(N_NODES)
    hours: Floats = np.zeros(N_NODES)
    # The variance of the SOC at which the discharge ends, and the share by which the load may be off.
    end_variance: Floats = np.zeros(N_NODES)
    load_sd: float = 0.0
    # The tables' usual slopes.
    wh_per_soc: float = 0.0
    hours_per_soc: float = 0.0
    has_load: bool = False
    # Scratch.
    critical: Floats = np.zeros(MOST_MINUTES)
    memory: Floats = np.zeros(N_MEMORY)


@helper
def _write_steady(model: Model, rate: float, plan: Plan, work: Work) -> None:
    plan.memory[0] = -1.0
    for pair in range(N_PAIRS):
        plan.memory[1 + pair] = -rate
    write_terms(-rate, plan.memory, model.tables.gains, work.terms)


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
    """The terms of a minute's hardest moment, were it to come again at the cut-off."""
    minute = minute_ago(load, ago)
    harder = (max(minute.peak_v, min_v) / min_v) ** _POWER_SHARE
    plan.memory[0] = -1.0
    for pair in range(N_PAIRS):
        # By then the slowest pair will have settled on the mean.
        plan.memory[1 + pair] = harder * (minute.peak_pairs[pair] if pair < N_PAIRS - 1 else -rate)
    write_terms(harder * minute.peak_rate, plan.memory, model.tables.gains, work.terms)


@helper
def _end_deviation(load: Load, model: Model, place: Place, min_v: float, soc: float, work: Work) -> float:
    """How far the circuit's error under `work.terms` may move their critical SOC."""
    knot, along = locate(model.tables.knots, soc)
    log_misfit = between(model.errors, place, knot, along, LOG_MISFIT)
    log_misfit += between(model.errors, place, knot, along, LOG_MISFIT_PER_STRAIN)
    polarisation_v = _voltage(model, place, soc, work) - work.gains[LEVEL]
    share = np.sqrt(_LEAST_POLARISATION_SD**2 + load.resistance_variance)
    error_v = np.hypot(np.exp(min(log_misfit, 0.0)), share * polarisation_v)
    early = _critical_soc(model, place, min_v + error_v, work)
    return np.hypot((early - _critical_soc(model, place, min_v - error_v, work)) / 2, _LEAST_END_SD)


@helper
def _load_deviation(load: Load, n: int) -> float:
    seconds, energy, squares = power_moments(load, n)
    spread, n_whole = max(squares * seconds / energy**2 - 1, 0.0), min(seconds / MINUTE_S, n)
    return np.sqrt(_LEAST_LOAD_SD**2 + spread / max(n_whole, 1.0) + (_BRIEF_LOAD_SD / (1 + n_whole)) ** 2)


@in_place
def make_plan(load: Load, model: Model, request: Request, plan: Plan, work: Work) -> None:
    """Fill the tables for the load that is asked about, or else the recent one, or else a rated one."""
    for i in range(DRIFTS):
        work.parent.x[i] = load.x[i]
    work.parent.mode, plan.revision = load.mode, load.revision
    place, min_v = locate_temperature(model.tables.knots_c, load.celsius), request.min_v
    given = not (np.isnan(request.power) and np.isnan(request.rate))
    n = 0 if given or load.n_minutes == 0 else minutes_alike(load)
    seconds, energy, _ = power_moments(load, n)
    drawn = 0.0
    for ago in range(n):
        drawn += minute_ago(load, ago).drawn
    recent = min(drawn, energy, load.noted_terms[LEVEL]) > 0
    plan.has_load, plan.load_sd = given or recent, _load_deviation(load, n) if recent else 0.0

    # The load draws `rate` at `rate_v`, and more below it.
    if recent:
        rate, rate_v, power_share, hardest = drawn / seconds, energy / drawn, _POWER_SHARE, 0
        for ago in range(n):
            _write_peak(load, ago, model, min_v, rate, plan, work)
            plan.critical[ago] = _critical_soc(model, place, min_v, work)
            hardest = ago if plan.critical[ago] > plan.critical[hardest] else hardest
        _write_peak(load, hardest, model, min_v, rate, plan, work)
    else:
        rate = request.rate if given else _RATED_C_RATE
        rate, power_share = (request.power / min_v, 1.0) if np.isnan(rate) else (rate, 0.0)
        rate_v, n, hardest = min_v, 1, 0
        _write_steady(model, rate, plan, work)
        plan.critical[0] = _critical_soc(model, place, min_v, work)
    end_sd = _end_deviation(load, model, place, min_v, plan.critical[hardest], work)
    end_variance = end_sd**2 + (0.0 if plan.has_load else _GUESSED_LOAD_END_SD**2)

    lowest = plan.critical[0]
    for ago in range(n):
        lowest = min(lowest, plan.critical[ago])
    span = model.cell.highest_soc + _BELOW_TABLE_SOC - lowest
    plan.soc[0], plan.end_variance[0] = lowest, end_variance
    # The first two moments of the SOC that is left, and the mean voltage at the last node.
    left, left_squared, volts = 0.0, 0.0, min_v
    for column in range(N_TERMS if recent else 0):
        work.terms[column] = load.noted_terms[column] / load.noted_terms[LEVEL]
    for node in range(1, N_NODES):
        plan.soc[node] = lowest + span * (node / (N_NODES - 1)) ** 2
        step = plan.soc[node] - plan.soc[node - 1]
        if not recent:
            _write_steady(model, rate * (rate_v / volts) ** power_share, plan, work)
        volts = max(_voltage(model, place, plan.soc[node] - step / 2, work), min_v)
        step_h = step / (rate * (rate_v / volts) ** power_share)
        fatal = 0.0
        for ago in range(n if recent and plan.soc[node - 1] < plan.critical[hardest] else 0):
            share = min(max((plan.critical[ago] - plan.soc[node - 1]) / step, 0.0), 1.0)
            fatal += share * minute_ago(load, ago).seconds / seconds
        survives = max(1 - fatal, 0.0) ** (3600 * step_h / max(seconds / n, MINUTE_S))
        used = (1 + survives) / 2
        plan.energy_wh[node] = survives * plan.energy_wh[node - 1] + used * step * volts
        plan.hours[node] = survives * plan.hours[node - 1] + used * step_h
        left_squared = survives * (left_squared + 2 * left * step + step**2) + (1 - survives) * step**2 / 3
        left = survives * left + used * step
        plan.end_variance[node] = end_variance + max(left_squared - left**2, 0.0)
    plan.wh_per_soc = max(_voltage(model, place, (lowest + load.x[X.SOC]) / 2, work), min_v)
    plan.hours_per_soc = 1 / (rate * (rate_v / plan.wh_per_soc) ** power_share)
    if recent:
        plan.load_sd = np.hypot(plan.load_sd, _POWER_SHARE_SD * np.log(rate_v / plan.wh_per_soc))


@helper
def read_plan(plan: Plan, table: Floats, per_soc: float, soc: float, soc_sd: float) -> tuple[float, float]:
    """A table's value at an SOC, and its deviation through that SOC and the one at the end."""
    node, along = locate(plan.soc, soc)
    value = max(table[node] + along * (table[node + 1] - table[node]), 0.0)
    return value, per_soc * np.sqrt(soc_sd**2 + plan.end_variance[node])
