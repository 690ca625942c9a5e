"""Initialising the bank, and adding new SOC hypotheses after a gap or when the filter has diverged."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._bank import (
    add_filter,
    highest_weighted,
    remove_weightless,
    reweight,
    summarise,
)
from socml.estimators.auto.filter._ekf import innovate, update
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import write_error_jacobian
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_HEALTH,
    FIRST_INITIAL,
    FLAT_PRIOR_SPREAD,
    N_CIRCUIT_STATES,
    N_SHAPES,
    N_STATES,
    Filter,
    Track,
    Work,
    X,
)

_UNKNOWN_SOC, _UNKNOWN_VARIANCE = 0.5, 1 / 12
# A rested cell was more likely last discharged, but one that is just full was surely last charged.
_RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE, _FULL_HYSTERESIS_VARIANCE = -0.5, 0.5, 0.01
_FULL_SD, _RESUMED_SD = 0.001, 0.002


@helper
def _clear(ekf: Filter, mode: int, model: Model) -> None:
    """Zero a filter, and give its model-error states their stationary variances."""
    tuning, P = model.tuning, ekf.P
    for i in range(N_STATES):
        ekf.x[i] = 0.0
        for j in range(N_STATES):
            P[i, j] = 0.0
    ekf.mode, ekf.is_most_probable = mode, False
    P[X.MODEL_ERROR, X.MODEL_ERROR] = tuning.model_error_sd**2
    P[X.KNEE_SHIFT, X.KNEE_SHIFT] = tuning.knee_sd**2
    P[X.TEMPERATURE_ERROR, X.TEMPERATURE_ERROR] = tuning.temperature_error_sd**2
    P[X.LOAD_ERROR, X.LOAD_ERROR] = tuning.load_sd**2


@helper
def _add_health_prior(ekf: Filter, model: Model) -> None:
    """Add the prior variances of the filter's mode to those of its health states."""
    tuning, mode, P = model.tuning, model.modes[ekf.mode], ekf.P
    P[X.CURRENT_OFFSET, X.CURRENT_OFFSET] += mode.current_offset_sd**2
    P[X.INV_SOH_EXCESS, X.INV_SOH_EXCESS] += mode.inv_soh_sd**2
    P[X.VOLTAGE_OFFSET, X.VOLTAGE_OFFSET] += mode.voltage_offset_sd**2
    P[X.RESISTANCE, X.RESISTANCE] += mode.resistance_sd**2
    P[X.OHMIC, X.OHMIC] += mode.ohmic_sd**2
    for j in range(N_SHAPES):
        P[X.SHAPE_1 + j, X.SHAPE_1 + j] += tuning.shape_sd**2


@helper
def _set_in_use(ekf: Filter, model: Model, rate: float) -> None:
    for i in range(N_CIRCUIT_STATES):
        ekf.x[FIRST_INITIAL + i] = model.cell.in_use_mean[i] + rate * model.cell.in_use_per_rate[i]
        for j in range(N_CIRCUIT_STATES):
            ekf.P[FIRST_INITIAL + i, FIRST_INITIAL + j] = model.cell.in_use_covariance[i, j]


@helper
def _set_rested(ekf: Filter, model: Model, hysteresis: float, variance: float) -> None:
    ekf.x[X.INITIAL_HYSTERESIS], ekf.P[X.INITIAL_HYSTERESIS, X.INITIAL_HYSTERESIS] = hysteresis, variance
    for i in range(X.INITIAL_PAIRS, N_STATES):
        ekf.P[i, i] = model.tuning.rested_pair_sd**2


@in_place
def initialise(bank: Records, track: Track, model: Model, soc: float) -> None:
    """Create one filter for each mode. `soc` is NaN if it is unknown.

    At the first voltage, each of these becomes the parent of its mode's SOC hypotheses.
    """
    tuning, known = model.tuning, not np.isnan(soc)
    for h in range(len(model.modes)):
        ekf, mode = bank[h], model.modes[h]
        _clear(ekf, h, model)
        _set_in_use(ekf, model, 0.0)
        ekf.log_weight = np.log(mode.weight)
        ekf.x[X.SOC] = soc if known else _UNKNOWN_SOC
        ekf.x[X.INV_SOH_EXCESS] = mode.inv_soh_excess
        ekf.P[X.SOC, X.SOC] = tuning.initial_soc_sd**2 if known else _UNKNOWN_VARIANCE
        _add_health_prior(ekf, model)
    track.n_filters, track.monitor.noise_variance = len(model.modes), tuning.first_noise_v**2
    track.pending.probability, track.pending.spread = (
        tuning.wrong_initial_soc_prior if known else 1.0,
        FLAT_PRIOR_SPREAD,
    )
    summarise(bank, track, model)


@helper
def _write_hypothesis(work: Work, model: Model, track: Track, hypothesis: int) -> None:
    """Write one hypothesis into the candidate, with its parent's health states and its prior weight.

    The hypotheses are, in order: each SOC interval for a cell in use; each SOC interval for a rested cell; a
    cell that has just been charged to full; and the parent's SOC for a cell in use.
    """
    ekf, parent, tuning, edges = work.candidate, work.parent, model.tuning, model.initial_soc_edges
    rate, spread, n_spans = track.pending.last_rate, track.pending.spread, len(edges) - 1
    _clear(ekf, parent.mode, model)
    for i in range(FIRST_HEALTH, FIRST_ERROR):
        ekf.x[i] = parent.x[i]
        for j in range(FIRST_HEALTH, FIRST_ERROR):
            ekf.P[i, j] = parent.P[i, j]
    rested_prior = (
        tuning.rested_prior_at_rest if abs(rate) < tuning.resting_c_rate else tuning.rested_prior_in_use
    )
    if hypothesis < 2 * n_spans:
        low, high = edges[hypothesis % n_spans], edges[hypothesis % n_spans + 1]
        ekf.x[X.SOC], ekf.P[X.SOC, X.SOC] = (low + high) / 2, ((high - low) / 2) ** 2
        prior = high - low + (tuning.end_weight if low == 0 and rate > -tuning.resting_c_rate else 0.0)
        if hypothesis < n_spans:
            _set_in_use(ekf, model, rate)
        else:
            _set_rested(ekf, model, _RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE)
        prior *= 1 - rested_prior if hypothesis < n_spans else rested_prior
    elif hypothesis == 2 * n_spans:
        ekf.x[X.SOC], ekf.P[X.SOC, X.SOC], prior = 1.0, _FULL_SD**2, tuning.end_weight * rested_prior
        _set_rested(ekf, model, 1.0, _FULL_HYSTERESIS_VARIANCE)
    else:
        # The logger restarted just after the load did, so SOC is unchanged but the cell is polarised.
        ekf.x[X.SOC], ekf.P[X.SOC, X.SOC] = parent.x[X.SOC], parent.P[X.SOC, X.SOC] + _RESUMED_SD**2
        _set_in_use(ekf, model, rate)
        prior = track.pending.probability if track.pending.has_diverged else tuning.resumed_prior
        ekf.log_weight = parent.log_weight + np.log(prior)
        return
    # Student's density with three degrees of freedom, around the parent's SOC.
    near = 1 / min(np.pi / 2 * spread, 1.0) / (1 + ((ekf.x[X.SOC] - parent.x[X.SOC]) / spread) ** 2) ** 2
    ekf.log_weight = parent.log_weight + np.log(track.pending.probability * prior * near)


@in_place
def _reweight_and_update(
    ekf: Filter, model: Model, place: Place, track: Track, work: Work, minimum: float
) -> bool:
    """Reweight a filter by the block's voltage. If its log weight still reaches `minimum`, update it too."""
    # No filter is the most probable yet, so each one computes its own model-error entries of H.
    white_variance = write_error_jacobian(ekf, model, place, track.block, work)
    innovation, _, S = innovate(ekf, model, place, track, white_variance, work, N_STATES)
    reweight(ekf, innovation, S, model.tuning.first_student_dof)
    if ekf.log_weight < minimum:
        return False
    update(ekf, model, innovation, S, work, N_STATES)
    return True


@helper
def restart_response(bank: Records, track: Track) -> None:
    """Move the shared response into each filter's initial polarisation, so that it restarts at zero."""
    response = track.response
    for i in range(N_CIRCUIT_STATES):
        for h in range(track.n_filters):
            bank[h].x[FIRST_INITIAL + i] = (
                response.forced[i] + response.decay[i] * bank[h].x[FIRST_INITIAL + i]
            )
            for j in range(N_STATES):
                bank[h].P[FIRST_INITIAL + i, j] *= response.decay[i]
                bank[h].P[j, FIRST_INITIAL + i] *= response.decay[i]
        response.forced[i], response.decay[i] = 0.0, 1.0


@in_place
def reinitialise(bank: Records, track: Track, model: Model, place: Place, work: Work) -> None:
    """Add every SOC hypothesis to every mode, and update and reweight both the old and the new filters."""
    probability, n_spans = track.pending.probability, len(model.initial_soc_edges) - 1
    # The last hypothesis is the parent's own SOC, which does not exist at the first voltage.
    n_hypotheses = 2 * n_spans + (1 if probability == 1 else 2)
    for mode in range(len(model.modes)):
        work.parent = bank[highest_weighted(bank, track.n_filters, mode)]
        if track.pending.has_diverged:  # It may be another battery, or the same one with a new fault.
            _add_health_prior(work.parent, model)
            work.parent.log_weight = np.log(model.modes[mode].weight)
        for h in range(track.n_filters):
            if bank[h].mode == mode:
                bank[h].log_weight += np.log(1 - probability)
                _reweight_and_update(bank[h], model, place, track, work, -np.inf)
        for hypothesis in range(n_hypotheses):
            _write_hypothesis(work, model, track, hypothesis)
            threshold = (
                bank[highest_weighted(bank, track.n_filters, mode)].log_weight - model.tuning.prune_nats
            )
            if _reweight_and_update(work.candidate, model, place, track, work, threshold):
                add_filter(bank, track, work.candidate)
    remove_weightless(bank, track)
