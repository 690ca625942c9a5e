"""One step of the Gaussian-sum filter, over the block of rows that has been counted."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place, locate_temperature
from socml.estimators.auto.filter._anchors import apply_anchor
from socml.estimators.auto.filter._bank import merge, prune, reweight, summarise
from socml.estimators.auto.filter._ekf import constrain, innovate, predict, update, write_process_noise
from socml.estimators.auto.filter._extreme_cells import update_extreme_cells
from socml.estimators.auto.filter._measurement import error_states_voltage
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import update_extrapolation_score, write_error_jacobian
from socml.estimators.auto.filter._monitor import (
    check_innovation,
    count_passes,
    has_changed_size,
    restart_tests,
)
from socml.estimators.auto.filter._prior import add_size_prior
from socml.estimators.auto.filter._reinitialise import reinitialise
from socml.estimators.auto.filter._state import (
    FIRST_INITIAL,
    N_CIRCUIT_STATES,
    N_STATES,
    N_TERMS,
    Block,
    CircuitResponse,
    Track,
    Work,
    X,
)

# Below this fraction of the initial polarisation, its states are left out to save time.
_MIN_DECAY_IN_USE = 0.01
_BLOCKS_BETWEEN_MERGES = 8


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
def _measure(bank: Records, track: Track, model: Model, place: Place, work: Work, n: int) -> None:
    """Update and reweight each filter by the block's mean voltage."""
    tuning, block, most_probable = model.tuning, track.block, track.summary.most_probable
    # All filters use the model-error entries of H of the most probable one. With entries of their own, the
    # likelihood would favour an SOC at which the model's error is small.
    white_variance = write_error_jacobian(bank[most_probable], model, place, block, work)
    update_extrapolation_score(track, model, work.H)
    inflation = count_passes(track.monitor, track.summary.x[X.SOC], block.throughput, tuning)
    monitored = 0.0, 0.0, 1.0, 0.0, 0.0
    for h in range(track.n_filters):
        innovation, R, S = innovate(bank[h], model, place, track, white_variance, work, n)
        inflated_S = S + (inflation - 1) * R
        update(bank[h], model, innovation, inflated_S, work, n)
        reweight(bank[h], innovation, inflated_S, tuning.student_dof)
        if h == most_probable:
            monitored = innovation, R, S, work.H[X.RESISTANCE], work.H[X.SOC]
            track.summary.error_states_v = error_states_voltage(bank[h].x, work.H)
    innovation, R, S, polarisation_v, slope_v = monitored
    check_innovation(track, innovation, R, S, polarisation_v, slope_v, tuning)
    if has_changed_size(track.monitor, tuning):
        for h in range(track.n_filters):
            add_size_prior(bank[h], model)
        restart_tests(track.monitor)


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
        reinitialise(bank, track, model, place, work)
        track.summary.error_states_v, track.monitor.n_outliers, track.pending.probability = 0.0, 0, 0.0
        track.monitor.last_polarisation_v = np.nan
        if track.pending.has_diverged:
            restart_tests(track.monitor)
        track.pending.has_diverged, track.display.may_jump = False, True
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
    if track.cells.n_rows > 0 and block.n_rows > 0:
        update_extreme_cells(bank[track.summary.most_probable], track, model, place, work)
    track.anchoring.throughput += block.throughput
    _empty(block)
