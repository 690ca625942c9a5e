"""The steps that treat the filters as a Gaussian sum: reweight, prune, merge and summarise."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators.auto.filter._measurement import ageing, growth
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import DRIFTS, MOST_FILTERS, N_PAIRS, N_STATES, Filter, Track, X

_LEAST_VARIANCE = 1e-12
_LEADER_MARGIN = 0.5
_USUAL_S = 0.01**2
_MIDDLE_PAIR = X.PAST_PAIRS + N_PAIRS // 2


@helper
def reweight(one: Filter, innovation: float, S: float, degrees: float) -> None:
    """By Student's t. The constant left out is such that a usual innovation changes the weight little."""
    one.log_weight -= (np.log(S / _USUAL_S) + (degrees + 1) * np.log1p(innovation**2 / S / degrees)) / 2


@helper
def likeliest(bank: Records, n_filters: int, mode: int) -> int:
    """The place of a mode's weightiest filter, or with mode -1 of the whole bank's."""
    best = -1
    for h in range(n_filters):
        if (mode < 0 or bank[h].mode == mode) and (best < 0 or bank[h].log_weight > bank[best].log_weight):
            best = h
    return best


@helper
def close_ranks(bank: Records, track: Track) -> None:
    """Remove the filters that have no weight."""
    kept = 0
    for h in range(track.n_filters):
        if bank[h].log_weight > -np.inf:
            if kept < h:
                bank[kept] = bank[h]
            kept += 1
    track.n_filters = kept


@in_place
def prune(bank: Records, track: Track, model: Model) -> None:
    """Make the best log weight 0, and drop hopeless filters. Each mode keeps its best, with some weight."""
    tuning, top = model.tuning, bank[likeliest(bank, track.n_filters, -1)].log_weight
    for mode in range(len(model.modes)):
        best = bank[likeliest(bank, track.n_filters, mode)].log_weight
        for h in range(track.n_filters):
            if bank[h].mode == mode:
                behind = bank[h].log_weight - best
                bank[h].log_weight = behind + max(best - top, -tuning.mode_floor)
                if behind < 0 and bank[h].log_weight < -tuning.dropped_below:
                    bank[h].log_weight = -np.inf
    close_ranks(bank, track)


@in_place
def absorb(kept: Filter, other: Filter) -> None:
    """Make `kept` the one Gaussian with the weight, mean and covariance of the two."""
    total = np.logaddexp(kept.log_weight, other.log_weight)
    share = np.exp(other.log_weight - total) if total > -np.inf else 0.0
    for i in range(N_STATES):
        for j in range(N_STATES):
            spread = (other.x[i] - kept.x[i]) * (other.x[j] - kept.x[j])
            kept.P[i, j] += share * (other.P[i, j] - kept.P[i, j] + (1 - share) * spread)
    for i in range(N_STATES):
        kept.x[i] += share * (other.x[i] - kept.x[i])
    kept.log_weight, other.log_weight = total, -np.inf
    kept.leads |= other.leads


@helper
def _are_twins(one: Filter, other: Filter, model: Model) -> bool:
    if one.mode != other.mode or min(one.log_weight, other.log_weight) == -np.inf:
        return False
    variances = one.P[X.SOC, X.SOC], other.P[X.SOC, X.SOC]
    near = (one.x[X.SOC] - other.x[X.SOC]) ** 2 < model.tuning.twin_distance * min(variances)
    return near and max(variances) < model.tuning.twin_variance_ratio * min(variances)


@in_place
def merge(bank: Records, track: Track, model: Model) -> None:
    """Join the filters that have come to agree."""
    for h in range(track.n_filters):
        for other in range(h):
            if _are_twins(bank[h], bank[other], model):
                absorb(bank[other], bank[h])
    close_ranks(bank, track)


@helper
def _widening(one: Filter, other: Filter, state: int) -> float:
    """The variance of the two together in one state, over the geometric mean of their own."""
    variances = one.P[state, state] + _LEAST_VARIANCE, other.P[state, state] + _LEAST_VARIANCE
    together = (variances[0] + variances[1]) / 2 + (one.x[state] - other.x[state]) ** 2 / 4
    return together / np.sqrt(variances[0] * variances[1])


@helper
def _merging_cost(one: Filter, other: Filter) -> float:
    """After Runnalls: the log of the lesser weight times the information lost, in SOC and polarisation."""
    lost = np.log(_widening(one, other, X.SOC) * _widening(one, other, _MIDDLE_PAIR))
    return min(one.log_weight, other.log_weight) + np.log(max(lost, _LEAST_VARIANCE))


@in_place
def admit(bank: Records, track: Track, candidate: Filter) -> None:
    """Add a filter. If the bank is full, first join the two of one mode that it costs least to join."""
    if track.n_filters < MOST_FILTERS:
        bank[track.n_filters] = candidate
        track.n_filters += 1
        return
    least, kept, freed = np.inf, 0, MOST_FILTERS
    for h in range(1, MOST_FILTERS + 1):
        one = bank[h] if h < MOST_FILTERS else candidate
        for other in range(h):
            if bank[other].mode == one.mode:
                cost = _merging_cost(one, bank[other])
                if cost < least:
                    least, kept, freed = cost, other, h
    absorb(bank[kept], bank[freed] if freed < MOST_FILTERS else candidate)
    if freed < MOST_FILTERS:
        bank[freed] = candidate


@helper
def _elect_leader(bank: Records, n_filters: int) -> int:
    """The likeliest filter. A near tie goes to the last leader, since merging blurs small differences."""
    leader = likeliest(bank, n_filters, -1)
    least = bank[leader].log_weight - _LEADER_MARGIN
    for h in range(n_filters):
        leader = h if bank[h].leads and bank[h].log_weight > least else leader
    for h in range(n_filters):
        bank[h].leads = h == leader
    return leader


@in_place
def summarise(bank: Records, track: Track, model: Model) -> None:
    """The mean of the Gaussian sum, and its variance in SOC and in fade."""
    summary, total = track.summary, 0.0
    summary.leader = _elect_leader(bank, track.n_filters)
    # Moments about the leader, since those about zero would cancel in single precision.
    origin = bank[summary.leader].x
    summary.soc_variance = summary.fade_variance = summary.ageing = summary.growth = 0.0
    for i in range(DRIFTS):
        summary.x[i] = 0.0
    for h in range(track.n_filters):
        x, P, weight = bank[h].x, bank[h].P, np.exp(bank[h].log_weight)
        total += weight
        summary.ageing += weight * ageing(bank[h], model)
        summary.growth += weight * (growth(bank[h], model) + x[X.OHMIC])
        for i in range(DRIFTS):
            summary.x[i] += weight * (x[i] - origin[i])
        summary.soc_variance += weight * (P[X.SOC, X.SOC] + (x[X.SOC] - origin[X.SOC]) ** 2)
        summary.fade_variance += weight * (P[X.FADE, X.FADE] + (x[X.FADE] - origin[X.FADE]) ** 2)
    soc_apart, fade_apart = summary.x[X.SOC] / total, summary.x[X.FADE] / total
    summary.soc_variance = max(summary.soc_variance / total - soc_apart**2, _LEAST_VARIANCE)
    summary.fade_variance = max(summary.fade_variance / total - fade_apart**2, _LEAST_VARIANCE)
    for i in range(DRIFTS):
        summary.x[i] = origin[i] + summary.x[i] / total
    summary.ageing, summary.growth = summary.ageing / total, summary.growth / total
