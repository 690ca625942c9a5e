"""One step of the Gaussian-sum filter, over the block of rows that has been counted."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place, locate_temperature
from socml.estimators.auto.filter._anchors import apply_anchor
from socml.estimators.auto.filter._bank import merge, prune, reweight, summarise
from socml.estimators.auto.filter._ekf import confine, innovate, predict, update, write_process_noise
from socml.estimators.auto.filter._measurement import drift_voltage
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import follow_strangeness, write_loadings
from socml.estimators.auto.filter._reinitialise import ANYWHERE, reseed
from socml.estimators.auto.filter._state import (
    N_MEMORY,
    N_STATES,
    N_TERMS,
    PAST,
    Block,
    Memory,
    Track,
    Watch,
    Work,
)
from socml.estimators.auto.filter._tuning import Tuning

# With less than this share of the past left, its states are dropped to save time.
_FORGOTTEN = 0.01
_BLOCKS_BETWEEN_MERGES = 8
# A bank's first innovations say more about its start than about the sensor. Its prior counts as a few more.
_BLOCKS_BEFORE_NOISE, _PRIOR_NOISE_BLOCKS = 3, 5


@helper
def _take_means(block: Block) -> None:
    share = 1 / max(block.n_rows, 1)
    block.volts, block.celsius = share * block.volts, share * block.celsius
    block.charge_at_row, block.unseen_variance = share * block.charge_at_row, share * block.unseen_variance
    for column in range(N_TERMS):
        block.terms[column] *= share
    for j in range(N_MEMORY):
        block.left[j] *= share


@helper
def _empty(block: Block) -> None:
    block.seconds = block.counted_h = block.charge = block.throughput = block.count_variance = 0.0
    block.volts = block.celsius = block.charge_at_row = block.unseen_variance = 0.0
    block.n_rows = 0
    for column in range(N_TERMS):
        block.terms[column] = 0.0
    for j in range(N_MEMORY):
        block.left[j] = 0.0


@helper
def _states_in_use(memory: Memory) -> int:
    for j in range(N_MEMORY):
        if memory.left[j] > _FORGOTTEN:
            return N_STATES
    for j in range(N_MEMORY):
        memory.left[j] = 0.0
    return PAST


@helper
def _learn_noise(watch: Watch, innovation_v: float, R: float, S: float, n_rows: int, tuning: Tuning) -> None:
    """Slow errors cancel between one innovation and the next, which leaves the sensor's noise."""
    watch.n_updates += 1
    if watch.n_updates > _BLOCKS_BEFORE_NOISE:
        seen = min((innovation_v - watch.last_innovation_v) ** 2 / 2, tuning.outlier_sigmas**2 * S)
        pace = max(1 / (watch.n_updates + _PRIOR_NOISE_BLOCKS), tuning.noise_pace)
        watch.noise_variance = max(watch.noise_variance + pace * (seen - R) * n_rows, 0.0)
    watch.last_innovation_v = innovation_v


@helper
def _is_lost(watch: Watch, innovation_v: float, S: float, tuning: Tuning) -> bool:
    missed = innovation_v**2 > tuning.lost_sigmas**2 * S
    watch.misses = watch.misses + 1 if missed else 0
    return watch.misses >= tuning.lost_blocks


@helper
def _measure(bank: Records, track: Track, model: Model, place: Place, work: Work, n: int) -> None:
    """Update and reweight each filter by the block's mean voltage."""
    tuning, block, leader = model.tuning, track.block, track.summary.leader
    # All take the leader's loadings. With their own, the bank would favour an SOC where errors are small.
    white_variance = write_loadings(bank[leader], model, place, block, work)
    follow_strangeness(track, model, work.H)
    leaders = 0.0, 0.0, 1.0
    for h in range(track.n_filters):
        innovation, R, S = innovate(bank[h], model, place, track, white_variance, work, n)
        update(bank[h], model, innovation, S, work, n)
        reweight(bank[h], innovation, S, tuning.degrees)
        if h == leader:
            leaders, track.summary.drift_v = (innovation, R, S), drift_voltage(bank[h].x, work.H)
    innovation, R, S = leaders
    _learn_noise(track.watch, innovation, R, S, block.n_rows, tuning)
    if _is_lost(track.watch, innovation, S, tuning):
        track.doubt.share, track.doubt.reach = tuning.lost_doubt, ANYWHERE


@in_place
def step(bank: Records, track: Track, model: Model, work: Work, reseeding: bool) -> None:
    """Predict, (reseed,) update, reweight, prune, merge, summarise."""
    block = track.block
    if block.seconds == 0 and block.n_rows == 0 and np.isnan(track.anchoring.soc):
        return
    _take_means(block)
    n = _states_in_use(track.memory)
    write_process_noise(model, block, work)
    for h in range(track.n_filters):
        predict(bank[h], model, block, work, n)
    place = locate_temperature(model.tables.knots_c, block.celsius)
    if reseeding:
        write_loadings(bank[track.summary.leader], model, place, block, work)
        follow_strangeness(track, model, work.H)
        reseed(bank, track, model, place, work)
        track.summary.drift_v, track.watch.misses, track.doubt.share = 0.0, 0, 0.0
        track.watch.n_updates += 1
    elif block.n_rows > 0:
        _measure(bank, track, model, place, work, n)
    if not np.isnan(track.anchoring.soc):
        apply_anchor(bank, track, model, work)
    for h in range(track.n_filters):
        confine(bank[h], model, n)
    prune(bank, track, model)
    if track.watch.n_updates % _BLOCKS_BETWEEN_MERGES == _BLOCKS_BETWEEN_MERGES - 1:
        merge(bank, track, model)
    summarise(bank, track, model)
    track.anchoring.throughput += block.throughput
    _empty(block)
