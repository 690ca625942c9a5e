"""Hypotheses about SOC for a reinitialisation: a fine grid, scored by the voltage and reduced to a few.

The grid is scored once, for all the modes together. Each mode then gets a filter only for each of the few
hypotheses that remain, which bounds the time that a reinitialisation takes on a microcontroller.
"""

import numpy as np

from socml._utils.jit import helper
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._bank import log_likelihood, merging_cost, widening
from socml.estimators.auto.filter._ekf import innovate
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import write_error_jacobian
from socml.estimators.auto.filter._prior import IN_USE, JUST_FULL, RESTED, set_soc_and_polarisation
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_INITIAL,
    MAX_HYPOTHESES,
    N_STATES,
    Filter,
    Hypothesis,
    ModelError,
    PendingReinitialisation,
    Track,
    Work,
    X,
)

# The number of modes times the number of hypotheses is at most this.
_MAX_CANDIDATES = 36
_JUST_FULL_SD, _NEARLY_FULL_SOC = 0.001, 0.97
# The log of the information that dropping a hypothesis loses. A merge of distant ones loses about as much.
_LOG_DROPPING_LOSS = 1.1
# Equal intervals give equal costs. Within this margin the first one wins, so that rounding does not decide.
_TIE_MARGIN = 0.001


@helper
def take_model_error(
    error: ModelError, ekf: Filter, model: Model, place: Place, track: Track, work: Work
) -> None:
    error.white_variance = write_error_jacobian(ekf, model, place, track.block, work)
    for i in range(FIRST_ERROR, FIRST_INITIAL):
        error.H[i - FIRST_ERROR] = work.H[i]


@helper
def _write_grid_point(
    one: Hypothesis, point: int, pending: PendingReinitialisation, near_soc: float, model: Model
) -> None:
    """Write a point of the grid, with its prior weight.

    Each SOC interval comes in use and then rested. The last point is a cell that is just full.
    """
    tuning, edges, rate, spread = model.tuning, model.initial_soc_edges, pending.last_rate, pending.spread
    is_resting = abs(rate) < tuning.resting_c_rate
    rested_prior = tuning.rested_prior_at_rest if is_resting else tuning.rested_prior_in_use
    if point < 2 * (len(edges) - 1):
        low, high = edges[point // 2], edges[point // 2 + 1]
        one.polarisation_kind = RESTED if point % 2 else IN_USE
        one.soc, one.variance = (low + high) / 2, ((high - low) / 2) ** 2
        prior = high - low + (tuning.end_weight if low == 0 and rate > -tuning.resting_c_rate else 0.0)
        prior += tuning.nearly_full_weight if point % 2 and low >= _NEARLY_FULL_SOC else 0.0
        prior *= rested_prior if point % 2 else 1 - rested_prior
    else:
        one.polarisation_kind, one.soc, one.variance = JUST_FULL, 1.0, _JUST_FULL_SD**2
        prior = tuning.end_weight * rested_prior
    # Student's density with three degrees of freedom, around the present SOC.
    density = 1 / min(np.pi / 2 * spread, 1.0) / (1 + ((one.soc - near_soc) / spread) ** 2) ** 2
    one.log_weight = np.log(pending.probability * prior * density)


@helper
def _score(ekf: Filter, model: Model, place: Place, track: Track, white_variance: float, work: Work) -> float:
    """The log likelihood of the block's voltage. Its tails are heavy, since `ekf` stands for all modes."""
    innovation, _, S = innovate(ekf, model, place, track, white_variance, work, N_STATES)
    return log_likelihood(innovation, S, model.tuning.student_dof)


@helper
def _merge_hypotheses(kept: Hypothesis, other: Hypothesis) -> None:
    total = np.logaddexp(kept.log_weight, other.log_weight)
    weight, apart = np.exp(other.log_weight - total) if total > -np.inf else 0.0, other.soc - kept.soc
    kept.variance += weight * (other.variance - kept.variance + (1 - weight) * apart**2)
    kept.soc += weight * apart
    kept.log_weight = total


@helper
def _reduce(hypotheses: Records, n: int) -> None:
    """Make n hypotheses one fewer: drop one, or merge it into its neighbour, whichever loses the least."""
    minimum, freed, kept = np.inf, 0, -1
    for h in range(n):
        one, before = hypotheses[h], h - 1
        while before >= 0 and hypotheses[before].polarisation_kind != one.polarisation_kind:
            before -= 1
        if one.log_weight + _LOG_DROPPING_LOSS < minimum - _TIE_MARGIN:
            minimum, freed, kept = one.log_weight + _LOG_DROPPING_LOSS, h, -1
        if before >= 0:
            other = hypotheses[before]
            widened = widening(one.soc - other.soc, one.variance, other.variance)
            cost = merging_cost(min(one.log_weight, other.log_weight), widened)
            if cost < minimum - _TIE_MARGIN:
                minimum, freed, kept = cost, h, before
    if kept >= 0:
        _merge_hypotheses(hypotheses[kept], hypotheses[freed])
    for h in range(freed, n - 1):
        hypotheses[h] = hypotheses[h + 1]


@helper
def _write_whole_grid(track: Track, model: Model, work: Work) -> int:
    """Make a hypothesis of every point: first those in use, then the rested ones, then the one just full."""
    n_intervals = len(model.initial_soc_edges) - 1
    for h in range(2 * n_intervals + 1):
        point = 2 * (h % n_intervals) + h // n_intervals if h < 2 * n_intervals else h
        _write_grid_point(work.hypotheses[h], point, track.pending, work.parent.x[X.SOC], model)
    return 2 * n_intervals + 1


@helper
def choose_hypotheses(track: Track, model: Model, place: Place, work: Work) -> int:
    """Write the hypotheses into `work`, and return their number.

    The candidate holds the health of all the modes together, and the parent holds their SOC.
    """
    if model.tuning.is_exhaustive:
        return _write_whole_grid(track, model, work)
    ekf, rate, white_variance, n = work.candidate, track.pending.last_rate, 0.0, 0
    max_hypotheses = min(_MAX_CANDIDATES // len(model.modes), MAX_HYPOTHESES)
    max_hypotheses -= track.pending.probability < 1  # If there is a present SOC, it takes one of the places.
    for point in range(2 * len(model.initial_soc_edges) - 1):
        one = work.hypotheses[n]
        _write_grid_point(one, point, track.pending, work.parent.x[X.SOC], model)
        set_soc_and_polarisation(ekf, model, one.polarisation_kind, rate, one.soc, one.variance)
        if one.polarisation_kind != RESTED:  # A rested cell shares the model error of the point before it.
            white_variance = write_error_jacobian(ekf, model, place, track.block, work)
        one.log_weight += _score(ekf, model, place, track, white_variance, work)
        if n == max_hypotheses:
            _reduce(work.hypotheses, n + 1)
        else:
            n += 1
    for h in range(n):
        one = work.hypotheses[h]
        set_soc_and_polarisation(ekf, model, one.polarisation_kind, rate, one.soc, one.variance)
        take_model_error(one.error, ekf, model, place, track, work)
        # Each mode applies a likelihood of its own, so this one is taken out again.
        one.log_weight -= _score(ekf, model, place, track, one.error.white_variance, work)
    return n
