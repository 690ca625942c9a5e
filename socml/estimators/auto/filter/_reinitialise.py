"""Starting the bank, and giving it new starts after a gap or when it is lost."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._bank import admit, close_ranks, likeliest, reweight, summarise
from socml.estimators.auto.filter._ekf import innovate, update
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._model_error import write_loadings
from socml.estimators.auto.filter._state import (
    DRIFTS,
    HEALTH,
    N_MEMORY,
    N_SHAPES,
    N_STATES,
    PAST,
    Filter,
    Track,
    Work,
    X,
)

# A reach, in SOC, that favours no start over another.
ANYWHERE = 10.0
_UNKNOWN_SOC, _UNKNOWN_VARIANCE = 0.5, 1 / 12
# A rested cell was more likely last discharged, but one that is just full was surely last charged.
_RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE, _FULL_HYSTERESIS_VARIANCE = -0.5, 0.5, 0.01
_FULL_SD, _RESUMED_SD = 0.001, 0.002


@helper
def _clear(one: Filter, mode: int, model: Model) -> None:
    """A filter that knows only how large the drifts are."""
    tuning, P = model.tuning, one.P
    for i in range(N_STATES):
        one.x[i] = 0.0
        for j in range(N_STATES):
            P[i, j] = 0.0
    one.mode, one.leads = mode, False
    P[X.MISFIT, X.MISFIT], P[X.KNEE, X.KNEE] = tuning.misfit_sd**2, tuning.knee_sd**2
    P[X.WARMTH, X.WARMTH], P[X.LOAD, X.LOAD] = tuning.warmth_sd**2, tuning.load_sd**2


@helper
def _set_in_use(one: Filter, model: Model, rate: float) -> None:
    for i in range(N_MEMORY):
        one.x[PAST + i] = model.cell.memory_mean[i] + rate * model.cell.memory_per_rate[i]
        for j in range(N_MEMORY):
            one.P[PAST + i, PAST + j] = model.cell.memory_covariance[i, j]


@helper
def _set_rested(one: Filter, model: Model, hysteresis: float, variance: float) -> None:
    one.x[X.PAST_HYSTERESIS], one.P[X.PAST_HYSTERESIS, X.PAST_HYSTERESIS] = hysteresis, variance
    for i in range(X.PAST_PAIRS, N_STATES):
        one.P[i, i] = model.tuning.rested_pair_sd**2


@in_place
def begin(bank: Records, track: Track, model: Model, soc: float) -> None:
    """One filter for each mode, at a given SOC or at NaN. The first voltage seeds the rest from these."""
    tuning, known = model.tuning, not np.isnan(soc)
    for h in range(len(model.modes)):
        one, mode = bank[h], model.modes[h]
        _clear(one, h, model)
        _set_in_use(one, model, 0.0)
        one.log_weight = np.log(mode.weight)
        one.x[X.SOC] = soc if known else _UNKNOWN_SOC
        one.x[X.FADE], one.P[X.FADE, X.FADE] = mode.fade, mode.fade_sd**2
        one.P[X.SOC, X.SOC] = tuning.given_start_sd**2 if known else _UNKNOWN_VARIANCE
        one.P[X.CURRENT_OFFSET, X.CURRENT_OFFSET] = mode.current_offset_sd**2
        one.P[X.VOLTAGE_OFFSET, X.VOLTAGE_OFFSET] = tuning.voltage_offset_v**2 + mode.voltage_offset_sd**2
        one.P[X.RESISTANCE, X.RESISTANCE] = tuning.resistance_sd**2 + mode.resistance_sd**2
        one.P[X.OHMIC, X.OHMIC] = mode.ohmic_sd**2
        for j in range(N_SHAPES):
            one.P[X.SHAPE_1 + j, X.SHAPE_1 + j] = mode.shape_sd**2
    track.n_filters, track.watch.noise_variance = len(model.modes), tuning.first_noise_v**2
    track.doubt.share, track.doubt.reach = tuning.given_start_doubt if known else 1.0, ANYWHERE
    summarise(bank, track, model)


@helper
def _write_start(work: Work, model: Model, track: Track, start: int) -> None:
    """Make the candidate one of the starts, with its parent's health and its share of the parent's weight.

    The starts are: each span of SOC in use, each span rested, just full, and the parent's SOC but in use.
    """
    one, parent, tuning, edges = work.candidate, work.parent, model.tuning, model.start_edges
    rate, reach, n_spans = track.doubt.last_rate, track.doubt.reach, len(edges) - 1
    _clear(one, parent.mode, model)
    for i in range(HEALTH, DRIFTS):
        one.x[i] = parent.x[i]
        for j in range(HEALTH, DRIFTS):
            one.P[i, j] = parent.P[i, j]
    rested_share = (
        tuning.rested_share_at_rest if abs(rate) < tuning.resting_c_rate else tuning.rested_share_in_use
    )
    if start < 2 * n_spans:
        low, high = edges[start % n_spans], edges[start % n_spans + 1]
        one.x[X.SOC], one.P[X.SOC, X.SOC] = (low + high) / 2, ((high - low) / 2) ** 2
        share = high - low + (tuning.end_weight if low == 0 and rate > -tuning.resting_c_rate else 0.0)
        if start < n_spans:
            _set_in_use(one, model, rate)
        else:
            _set_rested(one, model, _RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE)
        share *= 1 - rested_share if start < n_spans else rested_share
    elif start == 2 * n_spans:
        one.x[X.SOC], one.P[X.SOC, X.SOC], share = 1.0, _FULL_SD**2, tuning.end_weight * rested_share
        _set_rested(one, model, 1.0, _FULL_HYSTERESIS_VARIANCE)
    else:
        # Logging resumed just after driving did.
        one.x[X.SOC], one.P[X.SOC, X.SOC] = parent.x[X.SOC], parent.P[X.SOC, X.SOC] + _RESUMED_SD**2
        _set_in_use(one, model, rate)
        one.log_weight = parent.log_weight + np.log(tuning.resumed_share)
        return
    # Student's density with three degrees of freedom, around the parent's SOC.
    near = 1 / min(np.pi / 2 * reach, 1.0) / (1 + ((one.x[X.SOC] - parent.x[X.SOC]) / reach) ** 2) ** 2
    one.log_weight = parent.log_weight + np.log(track.doubt.share * share * near)


@in_place
def _weigh(one: Filter, model: Model, place: Place, track: Track, work: Work, least: float) -> bool:
    """Reweight a filter by the block's voltage. Unless it then falls below `least`, update it too."""
    # There is no leader yet, so each takes its own loadings.
    white_variance = write_loadings(one, model, place, track.block, work)
    innovation, _, S = innovate(one, model, place, track, white_variance, work, N_STATES)
    reweight(one, innovation, S, model.tuning.first_degrees)
    if one.log_weight < least:
        return False
    update(one, model, innovation, S, work, N_STATES)
    return True


@helper
def fold_memory(bank: Records, track: Track) -> None:
    """Make the memory gathered so far each filter's own past, so that new filters can have another."""
    memory = track.memory
    for i in range(N_MEMORY):
        for h in range(track.n_filters):
            bank[h].x[PAST + i] = memory.shared[i] + memory.left[i] * bank[h].x[PAST + i]
            for j in range(N_STATES):
                bank[h].P[PAST + i, j] *= memory.left[i]
                bank[h].P[j, PAST + i] *= memory.left[i]
        memory.shared[i], memory.left[i] = 0.0, 1.0


@in_place
def reseed(bank: Records, track: Track, model: Model, place: Place, work: Work) -> None:
    """Offer every start to every mode, one at a time, and update and reweight old and new filters alike."""
    doubt, n_spans = track.doubt.share, len(model.start_edges) - 1
    # The last start is the parent's own SOC, which a first seeding does not have.
    n_starts = 2 * n_spans + (1 if doubt == 1 else 2)
    for mode in range(len(model.modes)):
        work.parent = bank[likeliest(bank, track.n_filters, mode)]
        for h in range(track.n_filters):
            if bank[h].mode == mode:
                bank[h].log_weight += np.log(1 - doubt)
                _weigh(bank[h], model, place, track, work, -np.inf)
        for start in range(n_starts):
            _write_start(work, model, track, start)
            hopeless = bank[likeliest(bank, track.n_filters, mode)].log_weight - model.tuning.dropped_below
            if _weigh(work.candidate, model, place, track, work, hopeless):
                admit(bank, track, work.candidate)
    close_ranks(bank, track)
