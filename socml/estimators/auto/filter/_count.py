"""The work for each row: Coulomb counting, and adding the row's voltage to the block."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml.cell import PAIRS, Place, settle
from socml.estimators.auto.filter._measurement import look_up
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._monitor import has_current_fault
from socml.estimators.auto.filter._state import N_CIRCUIT_STATES, N_PAIRS, N_TERMS, Track, Work, X

_HYSTERESIS_STATE = 0
_NEGLIGIBLE_DECAY = 1e-9
# A block closes at 90% of its length, so that a clock's jitter does not add a row. At 1 Hz it has 9 rows.
_BLOCK_FRACTION = 0.8999
_MIN_GAP_SPREAD = 0.005
# While the current is not trusted, SOC is a random walk, as under an unknown load that changes this often.
_UNKNOWN_LOAD_CORRELATION_H = 1.0


@helper
def _pass_time(track: Track, model: Model, rate: float, offset: float, seconds: float) -> None:
    """H corrects the RC pairs for the sensor's offset. The hysteresis saturates, so it is corrected here."""
    response, tables = track.response, model.tables
    for j in range(N_CIRCUIT_STATES):
        driving = rate - offset if j == _HYSTERESIS_STATE else rate
        response.decay[j] *= settle(
            response.forced, j, tables.time_constants[0, 0, j], driving, seconds, tables.idle_c_rate
        )
        if response.decay[j] < _NEGLIGIBLE_DECAY:
            response.decay[j] = 0.0
    track.block.seconds += seconds
    track.monitor.age_s += seconds


@helper
def cross_gap(track: Track, model: Model, gap_s: float) -> None:
    """Assume that the battery rested during a gap, and request a reinitialisation in case it did not."""
    tuning, pending, hours = model.tuning, track.pending, gap_s / 3600
    _pass_time(track, model, 0.0, 0.0, gap_s)
    track.block.count_variance += min(tuning.gap_soc_per_hour * hours, tuning.gap_max_soc) ** 2
    pending.spread = (
        pending.spread if pending.probability > 0 else _MIN_GAP_SPREAD
    ) + tuning.gap_c_rate * hours
    pending.probability, pending.n_unconfirmed = max(pending.probability, model.cell.gap_use_prior), 0


@helper
def count(track: Track, model: Model, step_s: float, rate: float) -> float:
    """Add a row's charge to the block. Return the variance of the current that slow sampling misses."""
    tuning, block, monitor, hours = model.tuning, track.block, track.monitor, step_s / 3600
    jump = 0.0 if np.isnan(monitor.rate) else rate - monitor.rate
    monitor.rate = rate
    _pass_time(track, model, rate, track.summary.x[X.CURRENT_OFFSET], step_s)
    block.counted_h += hours
    block.charge += rate * hours
    block.throughput += abs(rate) * hours
    monitor.current_step_variance += tuning.current_step_smoothing * (
        jump * jump / 2 - monitor.current_step_variance
    )
    if has_current_fault(monitor):
        block.count_variance += tuning.gap_c_rate**2 * _UNKNOWN_LOAD_CORRELATION_H * hours
    if step_s <= tuning.slow_step_ratio * model.cell.typical_step_s:
        return 0.0
    unsampled = (
        (monitor.current_step_variance + jump * jump / 2) / 2 * (1 - model.cell.typical_step_s / step_s)
    )
    block.count_variance += unsampled * hours**2 * min(step_s / tuning.current_correlation_s, 1.0)
    return unsampled


@helper
def pairs_gain(track: Track, model: Model, place: Place, seconds: float, work: Work) -> float:
    """The voltage of the RC pairs after a 1C step of this duration. The coefficients stay in `work`."""
    look_up(model, place, track.summary.x[X.SOC], work)
    gain = 0.0
    for pair in range(N_PAIRS):
        reached = -np.expm1(-seconds / model.tables.time_constants[0, 0, 1 + pair])
        gain += (work.coefficients[PAIRS + 2 * pair] + work.coefficients[PAIRS + 2 * pair + 1]) * reached
    return gain


@helper
def add_to_block(track: Track, volts: float, celsius: float, terms: Floats) -> None:
    block = track.block
    for column in range(N_TERMS):
        block.terms[column] += terms[column]
    for j in range(N_CIRCUIT_STATES):
        block.decay[j] += track.response.decay[j]
    block.n_rows += 1
    block.volts += volts
    block.celsius += celsius
    block.charge_at_row += block.charge


@helper
def block_is_due(track: Track, model: Model) -> bool:
    """Whether the block is long enough for a step of the filter.

    Blocks are short after a reinitialisation and then grow. None is shorter than the sampling period of
    training, since the circuit is not valid over shorter times.
    """
    tuning = model.tuning
    young_s = _BLOCK_FRACTION * tuning.first_block_s + tuning.block_growth * track.monitor.age_s
    seconds = max(min(_BLOCK_FRACTION * tuning.block_s, young_s), _BLOCK_FRACTION * model.cell.typical_step_s)
    return track.block.seconds >= seconds


@helper
def present_soc(track: Track) -> float:
    """The SOC at the last row: that at the end of the last block, plus the charge counted since."""
    x, block = track.summary.x, track.block
    return x[X.SOC] + (1 + x[X.INV_SOH_EXCESS]) * (block.charge - x[X.CURRENT_OFFSET] * block.counted_h)
