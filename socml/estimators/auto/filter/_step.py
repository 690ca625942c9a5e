"""One step of the Gaussian-sum filter, over the block of rows that has been counted."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place, locate_temperature
from socml.estimators.auto.filter._anchors import apply_anchor
from socml.estimators.auto.filter._bank import merge, prune, reweight, summarise
from socml.estimators.auto.filter._ekf import constrain, innovate, predict, update, write_process_noise
from socml.estimators.auto.filter._measurement import error_states_voltage
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import update_extrapolation_score, write_error_jacobian
from socml.estimators.auto.filter._reinitialise import FLAT_PRIOR_SPREAD, reinitialise
from socml.estimators.auto.filter._state import (
    FIRST_INITIAL,
    N_CIRCUIT_STATES,
    N_STATES,
    N_TERMS,
    Block,
    CircuitResponse,
    InnovationMonitor,
    Track,
    Work,
)
from socml.estimators.auto.filter._tuning import Tuning

# Below this fraction of the initial polarisation, its states are left out to save time.
_MIN_DECAY_IN_USE = 0.01
_BLOCKS_BETWEEN_MERGES = 8
# The first innovations mostly reflect the initial error, so the noise estimate skips them. Its prior has the
# weight of a few blocks.
_BLOCKS_BEFORE_NOISE, _PRIOR_NOISE_BLOCKS = 3, 5


@helper
def _take_means(block: Block) -> None:
    fraction = 1 / max(block.n_rows, 1)
    block.volts, block.celsius = fraction * block.volts, fraction * block.celsius
    block.charge_at_row, block.unsampled_variance = (
        fraction * block.charge_at_row,
        fraction * block.unsampled_variance,
    )
    for column in range(N_TERMS):
        block.terms[column] *= fraction
    for j in range(N_CIRCUIT_STATES):
        block.decay[j] *= fraction


@helper
def _empty(block: Block) -> None:
    block.seconds = block.counted_h = block.charge = block.throughput = block.count_variance = 0.0
    block.volts = block.celsius = block.charge_at_row = block.unsampled_variance = 0.0
    block.n_rows = 0
    for column in range(N_TERMS):
        block.terms[column] = 0.0
    for j in range(N_CIRCUIT_STATES):
        block.decay[j] = 0.0


@helper
def _states_in_use(response: CircuitResponse) -> int:
    for j in range(N_CIRCUIT_STATES):
        if response.decay[j] > _MIN_DECAY_IN_USE:
            return N_STATES
    for j in range(N_CIRCUIT_STATES):
        response.decay[j] = 0.0
    return FIRST_INITIAL


@helper
def _estimate_noise(
    monitor: InnovationMonitor, innovation_v: float, R: float, S: float, n_rows: int, tuning: Tuning
) -> None:
    """Estimate the sensor's noise from differences of successive innovations, where slow errors cancel."""
    monitor.n_updates += 1
    if monitor.n_updates > _BLOCKS_BEFORE_NOISE:
        seen = min((innovation_v - monitor.last_innovation_v) ** 2 / 2, tuning.outlier_sigmas**2 * S)
        smoothing = max(1 / (monitor.n_updates + _PRIOR_NOISE_BLOCKS), tuning.noise_smoothing)
        monitor.noise_variance = max(monitor.noise_variance + smoothing * (seen - R) * n_rows, 0.0)
    monitor.last_innovation_v = innovation_v


@helper
def _has_diverged(monitor: InnovationMonitor, innovation_v: float, S: float, tuning: Tuning) -> bool:
    is_outlier = innovation_v**2 > tuning.divergence_sigmas**2 * S
    monitor.n_outliers = monitor.n_outliers + 1 if is_outlier else 0
    return monitor.n_outliers >= tuning.divergence_blocks


@helper
def _measure(bank: Records, track: Track, model: Model, place: Place, work: Work, n: int) -> None:
    """Update and reweight each filter by the block's mean voltage."""
    tuning, block, most_probable = model.tuning, track.block, track.summary.most_probable
    # All filters use the model-error entries of H of the most probable one. With entries of their own, the
    # likelihood would favour an SOC at which the model's error is small.
    white_variance = write_error_jacobian(bank[most_probable], model, place, block, work)
    update_extrapolation_score(track, model, work.H)
    monitored = 0.0, 0.0, 1.0
    for h in range(track.n_filters):
        innovation, R, S = innovate(bank[h], model, place, track, white_variance, work, n)
        update(bank[h], model, innovation, S, work, n)
        reweight(bank[h], innovation, S, tuning.student_dof)
        if h == most_probable:
            monitored, track.summary.error_states_v = (
                (innovation, R, S),
                error_states_voltage(bank[h].x, work.H),
            )
    innovation, R, S = monitored
    _estimate_noise(track.monitor, innovation, R, S, block.n_rows, tuning)
    if _has_diverged(track.monitor, innovation, S, tuning):
        track.pending.probability, track.pending.spread = tuning.divergence_prior, FLAT_PRIOR_SPREAD


@in_place
def step(bank: Records, track: Track, model: Model, work: Work, reinitialising: bool) -> None:
    """Predict, reinitialise if asked to, update, reweight, prune, merge and summarise."""
    block = track.block
    if block.seconds == 0 and block.n_rows == 0 and np.isnan(track.anchoring.soc):
        return
    _take_means(block)
    n = _states_in_use(track.response)
    write_process_noise(model, block, work)
    for h in range(track.n_filters):
        predict(bank[h], model, block, work, n)
    place = locate_temperature(model.tables.knots_c, block.celsius)
    if reinitialising:
        write_error_jacobian(bank[track.summary.most_probable], model, place, block, work)
        update_extrapolation_score(track, model, work.H)
        reinitialise(bank, track, model, place, work)
        track.summary.error_states_v, track.monitor.n_outliers, track.pending.probability = 0.0, 0, 0.0
        track.monitor.n_updates += 1
    elif block.n_rows > 0:
        _measure(bank, track, model, place, work, n)
    if not np.isnan(track.anchoring.soc):
        apply_anchor(bank, track, model, work)
    for h in range(track.n_filters):
        constrain(bank[h], model, n)
    prune(bank, track, model)
    if track.monitor.n_updates % _BLOCKS_BETWEEN_MERGES == _BLOCKS_BETWEEN_MERGES - 1:
        merge(bank, track, model)
    summarise(bank, track, model)
    track.anchoring.throughput += block.throughput
    _empty(block)
