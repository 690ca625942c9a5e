"""Initialising the bank, and adding new SOC hypotheses after a gap or when the filter has diverged."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._bank import (
    add_filter,
    highest_weighted,
    merge_pair,
    remove_weightless,
    reweight,
    summarise,
)
from socml.estimators.auto.filter._ekf import innovate, update
from socml.estimators.auto.filter._hypotheses import choose_hypotheses, take_model_error
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import update_extrapolation_score, write_error_jacobian
from socml.estimators.auto.filter._prior import IN_USE, clear, inherit, set_soc_and_polarisation, write_prior
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_INITIAL,
    FLAT_PRIOR_SPREAD,
    N_CIRCUIT_STATES,
    N_STATES,
    Filter,
    ModelError,
    PendingReinitialisation,
    Track,
    Work,
    X,
)

_UNKNOWN_SOC, _UNKNOWN_VARIANCE = 0.5, 1 / 12
_RESUMED_SD = 0.002


@in_place
def initialise(bank: Records, track: Track, model: Model, soc: float) -> None:
    """Create one filter for each mode. `soc` is NaN if it is unknown.

    At the first voltage, each of these becomes the parent of its mode's SOC hypotheses.
    """
    tuning, known = model.tuning, not np.isnan(soc)
    variance = tuning.initial_soc_sd**2 if known else _UNKNOWN_VARIANCE
    for h in range(len(model.modes)):
        write_prior(bank[h], h, model, soc if known else _UNKNOWN_SOC, variance)
    track.n_filters, track.monitor.noise_variance = len(model.modes), tuning.first_noise_v**2
    track.pending.probability, track.pending.spread = (
        tuning.wrong_initial_soc_prior if known else 1.0,
        FLAT_PRIOR_SPREAD,
    )
    summarise(bank, track, model)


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


@helper
def _choose_parent(bank: Records, track: Track, model: Model, mode: int, work: Work) -> None:
    work.parent = bank[highest_weighted(bank, track.n_filters, mode)]
    # After a divergence it may be another battery, or the health states may have absorbed the error.
    if track.pending.has_diverged:
        write_prior(work.parent, mode, model, work.parent.x[X.SOC], work.parent.P[X.SOC, X.SOC])


@helper
def _pool_parents(bank: Records, track: Track, model: Model, work: Work) -> None:
    """Merge the parents of all the modes into one, and start the candidate from it."""
    clear(work.candidate, bank[track.summary.most_probable].mode, model)
    work.candidate.log_weight = -np.inf
    for mode in range(len(model.modes)):
        _choose_parent(bank, track, model, mode, work)
        merge_pair(work.candidate, work.parent)
    work.parent = work.candidate
    inherit(work.candidate, work.parent, model)


@in_place
def _reweight_and_update(
    ekf: Filter, model: Model, place: Place, track: Track, error: ModelError, work: Work, minimum: float
) -> bool:
    """Reweight a filter by the block's voltage. If its log weight still reaches `minimum`, update it too."""
    for i in range(FIRST_ERROR, FIRST_INITIAL):
        work.H[i] = error.H[i - FIRST_ERROR]
    white_variance = error.white_variance
    if model.tuning.is_exhaustive:
        white_variance = write_error_jacobian(ekf, model, place, track.block, work)
    innovation, _, S = innovate(ekf, model, place, track, white_variance, work, N_STATES)
    reweight(ekf, innovation, S, model.tuning.first_student_dof)
    if ekf.log_weight < minimum:
        return False
    update(ekf, model, innovation, S, work, N_STATES)
    return True


@helper
def _write_candidate(pending: PendingReinitialisation, model: Model, hypothesis: int, work: Work) -> None:
    """Write a hypothesis into the candidate.

    Hypothesis -1 is that the logger restarted just after the load did. SOC is then unchanged, but the cell
    is polarised.
    """
    ekf, parent = work.candidate, work.parent
    inherit(ekf, parent, model)
    if hypothesis >= 0:
        one = work.hypotheses[hypothesis]
        set_soc_and_polarisation(ekf, model, one.polarisation_kind, pending.last_rate, one.soc, one.variance)
        ekf.log_weight = parent.log_weight + one.log_weight
    else:
        variance = parent.P[X.SOC, X.SOC] + _RESUMED_SD**2
        set_soc_and_polarisation(ekf, model, np.int64(IN_USE), pending.last_rate, parent.x[X.SOC], variance)
        prior = pending.probability if pending.has_diverged else model.tuning.resumed_prior
        ekf.log_weight = parent.log_weight + np.log(prior)


@in_place
def reinitialise(bank: Records, track: Track, model: Model, place: Place, work: Work) -> None:
    """Add the SOC hypotheses to every mode, and update and reweight both the old and the new filters."""
    probability, present = track.pending.probability, work.present_error
    take_model_error(present, bank[track.summary.most_probable], model, place, track, work)
    update_extrapolation_score(track, model, work.H)
    _pool_parents(bank, track, model, work)
    n_hypotheses = choose_hypotheses(track, model, place, work)
    for mode in range(len(model.modes)):
        _choose_parent(bank, track, model, mode, work)
        for h in range(track.n_filters):
            if bank[h].mode == mode:
                bank[h].log_weight += np.log(1 - probability)
                _reweight_and_update(bank[h], model, place, track, present, work, -np.inf)
        # The last candidate has the parent's own SOC, which does not exist at the first voltage.
        for h in range(n_hypotheses + (probability < 1)):
            minimum = bank[highest_weighted(bank, track.n_filters, mode)].log_weight - model.tuning.prune_nats
            _write_candidate(track.pending, model, h if h < n_hypotheses else -1, work)
            error = work.hypotheses[h].error if h < n_hypotheses else present
            if _reweight_and_update(work.candidate, model, place, track, error, work, minimum):
                add_filter(bank, track, work.candidate, model.tuning.is_exhaustive > 0)
    remove_weightless(bank, track)
