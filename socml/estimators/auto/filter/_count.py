"""What is done for each row: counting its charge, and adding its voltage to the block."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml.cell import PAIRS, Place, settle
from socml.estimators.auto.filter._measurement import look_up
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import N_MEMORY, N_PAIRS, N_TERMS, Track, Work, X

_VANISHED = 1e-9
# A block closes a little early, so that a clock's jitter does not add a row to it.
_BLOCK_SHARE = 0.8999
_LEAST_REACH_SOC = 0.005


@helper
def _pass_time(track: Track, model: Model, rate: float, seconds: float) -> None:
    memory = track.memory
    for j in range(N_MEMORY):
        memory.left[j] *= settle(memory.shared, j, model.tables.lags[0, 0, j], rate, seconds)
        if memory.left[j] < _VANISHED:
            memory.left[j] = 0.0
    track.block.seconds += seconds
    track.watch.age_s += seconds


@helper
def cross_gap(track: Track, model: Model, gap_s: float) -> None:
    """Take the battery to have rested, and call for new starts in case it did not."""
    tuning, doubt, hours = model.tuning, track.doubt, gap_s / 3600
    _pass_time(track, model, 0.0, gap_s)
    track.block.count_variance += min(tuning.gap_soc_per_hour * hours, tuning.gap_most_soc) ** 2
    doubt.reach = (doubt.reach if doubt.share > 0 else _LEAST_REACH_SOC) + tuning.gap_c_rate * hours
    doubt.after_gap = doubt.share == 0
    doubt.share, doubt.waits = max(doubt.share, model.cell.gap_doubt), 0


@helper
def count(track: Track, model: Model, step_s: float, rate: float) -> float:
    """Add a row's charge to the block. Return the variance of the current that its sampling hides."""
    tuning, block, watch, hours = model.tuning, track.block, track.watch, step_s / 3600
    jump = 0.0 if np.isnan(watch.rate) else rate - watch.rate
    watch.rate = rate
    _pass_time(track, model, rate, step_s)
    block.counted_h += hours
    block.charge += rate * hours
    block.throughput += abs(rate) * hours
    watch.jitter += tuning.jitter_pace * (jump * jump / 2 - watch.jitter)
    if step_s <= tuning.slow_steps * model.cell.usual_step_s:
        return 0.0
    unseen = (watch.jitter + jump * jump / 2) / 2 * (1 - model.cell.usual_step_s / step_s)
    block.count_variance += unseen * hours**2 * min(step_s / tuning.load_memory_s, 1.0)
    return unseen


@helper
def pairs_gain(track: Track, model: Model, place: Place, seconds: float, work: Work) -> float:
    """The volts by which one C-rate, held this long, moves the pairs. It leaves the gains in `work`."""
    look_up(model, place, track.summary.x[X.SOC], work)
    gain = 0.0
    for pair in range(N_PAIRS):
        reached = -np.expm1(-seconds / model.tables.lags[0, 0, 1 + pair])
        gain += (work.gains[PAIRS + 2 * pair] + work.gains[PAIRS + 2 * pair + 1]) * reached
    return gain


@helper
def gather(track: Track, volts: float, celsius: float, terms: Floats) -> None:
    block = track.block
    for column in range(N_TERMS):
        block.terms[column] += terms[column]
    for j in range(N_MEMORY):
        block.left[j] += track.memory.left[j]
    block.n_rows += 1
    block.volts += volts
    block.celsius += celsius
    block.charge_at_row += block.charge


@helper
def block_is_due(track: Track, model: Model) -> bool:
    """Blocks grow with the bank's age. A circuit fitted to slow samples is right only over as long a time."""
    tuning = model.tuning
    young_s = _BLOCK_SHARE * tuning.first_block_s + tuning.block_growth * track.watch.age_s
    seconds = max(min(_BLOCK_SHARE * tuning.block_s, young_s), _BLOCK_SHARE * model.cell.usual_step_s)
    return track.block.seconds >= seconds


@helper
def present_soc(track: Track) -> float:
    """The summary's SOC, counted on to the last row."""
    x, block = track.summary.x, track.block
    return x[X.SOC] + (1 + x[X.FADE]) * (block.charge - x[X.CURRENT_OFFSET] * block.counted_h)
