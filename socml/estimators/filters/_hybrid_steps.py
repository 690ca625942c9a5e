"""The recursion of the hybrid model: KiBaM counting at every row, and now and then a correction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from socml._data.clock import Rows, flow
from socml._utils.jit import Floats, helper, jit
from socml.cell import (
    DISCHARGE,
    HYSTERESIS,
    Place,
    Tables,
    between,
    hold_back,
    locate,
    locate_temperature,
    rested_hysteresis,
    settle,
)
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, soc_at_rest
from socml.estimators.filters._hybrid_swarm import (
    LADDER,
    N_COLUMNS,
    R0,
    R_LONG,
    R_SHORT,
    RUNGS,
    SERIES,
    SHORT,
    TARGET,
    TAU_SHORT,
    identify,
    multiple,
)
from socml.estimators.filters._ocv_curve import (
    ocv_at,
    pair_resistance,
    series_resistance,
    soc_of_ocv,
    within_curve,
)

# The elements of `CellState.cell`.
SOC, UNAVAILABLE, CLOCK_S, DUE_S, RESTED_S, LAST_V, OFFSET_V, STORED = range(8)
# The columns of a stored sample. Its SOC is the available one. The elements of `lowpass` follow.
_TIME, _SOC, _RATE, _VOLTS, _CELSIUS, _LOWPASS = range(6)
N_LOWPASS = 1 + 2 * RUNGS
SAMPLE_WIDTH = _LOWPASS + N_LOWPASS

_REST_C_RATE = 0.02
_LONG_REST_S = 600.0
_SETTLED_V = 0.001  # phi of Table I
_MAX_AGE_S = 900.0
# The compensator ignores a difference of OCV within this many standard deviations of the circuit's error.
_DEAD_BAND_SIGMAS = 2.0


class Tuning(NamedTuple):
    capacity_ah: float
    c: float
    k_per_s: float
    interval_s: float
    # The smallest range of current, in C-rate, from which the impedances can be identified.
    min_current_range: float
    # The fraction of the circuit's squared error that is systematic, and does not average out over a window.
    error_correlation: float
    # Table II's lower and upper constants for discharge and then charge, per unit of the cell's resistance.
    bounds: Floats


class CellState(NamedTuple):
    cell: Floats
    # The hysteresis state, and then the current low-pass filtered at each time constant of each pair.
    lowpass: Floats
    impedances: Floats
    samples: Floats
    seed: NDArray[np.int64]


@helper
def _total_resistance(tables: Tables, place: Place, knot: int, along: float, rate: float) -> float:
    fast = pair_resistance(tables, place, knot, along, 0, rate)
    slow = pair_resistance(tables, place, knot, along, 1, rate)
    return series_resistance(tables, place, knot, along, rate) + (fast + slow)


@helper
def _write_columns(sample: Floats, tables: Tables, row: Floats) -> None:
    place = locate_temperature(tables.knots_c, sample[_CELSIUS])
    knot, along = locate(tables.knots, sample[_SOC])
    row[SERIES] = sample[_RATE] * series_resistance(tables, place, knot, along, sample[_RATE])
    for pair in range(2):
        pair_rate = sample[_LOWPASS + 1 + pair * RUNGS + RUNGS // 2]
        resistance = pair_resistance(tables, place, knot, along, pair, pair_rate)
        for j in range(pair * RUNGS, (pair + 1) * RUNGS):
            row[SHORT + j] = resistance * sample[_LOWPASS + 1 + j]
    hysteresis_v = sample[_LOWPASS] * between(tables.coefficients, place, knot, along, HYSTERESIS)
    row[TARGET] = sample[_VOLTS] - ocv_at(tables, place, sample[_SOC]) - hysteresis_v


@helper
def _ocv_bounds(sample: Floats, target_v: float, tables: Tables, tuning: Tuning) -> tuple[float, float]:
    """Table II at one sample, as offsets from the counted OCV."""
    rate = sample[_RATE]
    if abs(rate) < tuning.min_current_range:
        return -np.inf, np.inf
    place = locate_temperature(tables.knots_c, sample[_CELSIUS])
    knot, along = locate(tables.knots, sample[_SOC])
    drop_v = _total_resistance(tables, place, knot, along, rate) * np.arcsinh(rate)
    low, high = tuning.bounds[int(rate > 0), 0] * drop_v, tuning.bounds[int(rate > 0), 1] * drop_v
    return target_v - max(low, high), target_v - min(low, high)


@jit
def _find_offset(state: CellState, tables: Tables, tuning: Tuning, error_v: float) -> tuple[float, float]:
    """The OCV minus its counted value, and the compensator's weight W."""
    cell, samples = state.cell, state.samples
    window = np.empty((len(samples), N_COLUMNS))
    n, lowest, highest, strongest, bounds_v = 0, np.inf, -np.inf, 0.0, (-np.inf, np.inf)
    for back in range(min(int(cell[STORED]), len(samples))):
        sample = samples[(int(cell[STORED]) - 1 - back) % len(samples)]
        if cell[CLOCK_S] - sample[_TIME] > _MAX_AGE_S:
            break
        _write_columns(sample, tables, window[n])
        lowest, highest = min(lowest, sample[_RATE]), max(highest, sample[_RATE])
        if abs(sample[_RATE]) > strongest:
            strongest, bounds_v = abs(sample[_RATE]), _ocv_bounds(sample, window[n, TARGET], tables, tuning)
        n += 1

    newest = samples[(int(cell[STORED]) - 1) % len(samples)]
    settled = abs(newest[_VOLTS] - cell[LAST_V]) < _SETTLED_V
    cell[LAST_V] = newest[_VOLTS]
    if settled and cell[RESTED_S] >= _LONG_REST_S:
        return identify(window[:1], state.impedances, (-np.inf, np.inf), error_v, False, state.seed), 0.0
    excited = highest - lowest > tuning.min_current_range and n > 2 * len(state.impedances)
    if not excited:
        # Under a steady load the slow pair's voltage grows far beyond its range in the last window, so
        # the values identified there do not apply.
        state.impedances[R_LONG:] = 0.5
    error_v *= np.sqrt(tuning.error_correlation + 1 / n)
    return identify(window[:n], state.impedances, bounds_v, error_v, excited, state.seed), 0.5


@jit
def _compensate(state: CellState, tables: Tables, tuning: Tuning, place: Place) -> float:
    """Eq. 14 and 15. Return W."""
    cell = state.cell
    counted = cell[SOC] - cell[UNAVAILABLE]
    knot, along = locate(tables.knots, counted)
    error_v = np.exp(between(tables.log_error, place, knot, along, 0))
    offset_v, weight = _find_offset(state, tables, tuning, error_v)
    counted_v = ocv_at(tables, place, counted)
    significant_v = np.sign(offset_v) * max(abs(offset_v) - _DEAD_BAND_SIGMAS * error_v, 0.0)
    change = (1 - weight) * (soc_of_ocv(tables, place, counted_v + significant_v, counted) - counted)
    cell[SOC] += change
    for i in range(len(state.samples)):
        state.samples[i, _SOC] += change
    cell[OFFSET_V] = counted_v + offset_v - ocv_at(tables, place, counted + change)
    return weight


@helper
def _count(state: CellState, tables: Tables, tuning: Tuning, rate: float, step_s: float) -> None:
    cell, lowpass = state.cell, state.lowpass
    cell[UNAVAILABLE] = hold_back(cell[UNAVAILABLE], tuning.c, tuning.k_per_s, rate, step_s)
    available = cell[SOC] + rate * step_s / 3600 - cell[UNAVAILABLE]
    cell[SOC] = within_curve(tables, available) + cell[UNAVAILABLE]
    cell[CLOCK_S] += step_s
    cell[RESTED_S] = cell[RESTED_S] + step_s if abs(rate) < _REST_C_RATE else 0.0
    settle(lowpass, 0, tables.time_constants[0, 0, 0], rate, step_s)
    for j in range(2 * RUNGS):
        settle(lowpass, 1 + j, tables.time_constants[0, 0, 1 + j // RUNGS] * LADDER[j % RUNGS], rate, step_s)


@helper
def _report(state: CellState, tables: Tables, tuning: Tuning, place: Place, soc: float, out: Floats) -> None:
    available, found = soc - state.cell[UNAVAILABLE], state.impedances
    knot, along = locate(tables.knots, available)
    out[0], out[1] = soc, min(max(available, 0.0), 1.0)
    out[2] = ocv_at(tables, place, available) + state.cell[OFFSET_V]
    fitted_r0 = between(tables.coefficients, place, knot, along, DISCHARGE)
    out[3] = multiple(found[R0]) * fitted_r0 / tuning.capacity_ah
    for pair in range(2):
        pair_rate = state.lowpass[1 + pair * RUNGS + RUNGS // 2]
        resistance = pair_resistance(tables, place, knot, along, pair, pair_rate)
        ohm = multiple(found[R_SHORT + 2 * pair]) * resistance / tuning.capacity_ah
        tau_s = multiple(found[TAU_SHORT + 2 * pair]) * tables.time_constants[0, 0, 1 + pair]
        out[4 + 2 * pair], out[5 + 2 * pair] = ohm, tau_s / ohm


@jit
def advance(state: CellState, tables: Tables, tuning: Tuning, rows: Rows, out: Floats) -> None:
    cell, lowpass, samples = state.cell, state.lowpass, state.samples
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / tuning.capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        out[k, 8] = 1.0
        if np.isnan(cell[SOC]):
            if np.isnan(volts):
                _report(state, tables, tuning, place, UNKNOWN_SOC, out[k])
                continue
            cell[SOC] = soc_at_rest(tables, place, rate, volts)
            step_s = 0.0
        if np.isnan(lowpass[0]):
            lowpass[0] = rested_hysteresis(cell[SOC])
        flowed, seconds = flow(rows, k, rate) if rows.gap_s[k] else (rate, step_s)
        _count(state, tables, tuning, flowed, seconds)

        if not np.isnan(volts):
            slot = int(cell[STORED]) % len(samples)
            samples[slot, _TIME], samples[slot, _SOC] = cell[CLOCK_S], cell[SOC] - cell[UNAVAILABLE]
            samples[slot, _RATE], samples[slot, _VOLTS] = rate, volts
            samples[slot, _CELSIUS] = rows.temperature[k]
            for j in range(N_LOWPASS):
                samples[slot, _LOWPASS + j] = lowpass[j]
            cell[STORED] += 1
            if cell[CLOCK_S] >= cell[DUE_S]:
                # Whole intervals keep the cells of a pack in their order after a gap.
                cell[DUE_S] += tuning.interval_s * (1 + (cell[CLOCK_S] - cell[DUE_S]) // tuning.interval_s)
                out[k, 8] = _compensate(state, tables, tuning, place)
        _report(state, tables, tuning, place, cell[SOC], out[k])
