"""The steps that treat the bank of filters as a Gaussian sum: reweight, prune, merge and summarise."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators.auto.filter._measurement import ageing, growth
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import FIRST_ERROR, N_PAIRS, N_STATES, Filter, Track, X

_MIN_VARIANCE = 1e-12
_SWITCH_MARGIN = 0.5
_TYPICAL_INNOVATION_VARIANCE = 0.01**2
_MIDDLE_PAIR = X.INITIAL_PAIRS + N_PAIRS // 2
_MERGING_STATES = int(X.SOC), _MIDDLE_PAIR


@helper
def log_likelihood(innovation: float, S: float, student_dof: float) -> float:
    """The log likelihood of an innovation under Student's t distribution. It is near 0 for a typical one."""
    penalty = (student_dof + 1) * np.log1p(innovation**2 / S / student_dof)
    return -(np.log(S / _TYPICAL_INNOVATION_VARIANCE) + penalty) / 2


@helper
def reweight(ekf: Filter, innovation: float, S: float, student_dof: float) -> None:
    """Multiply a filter's weight by the likelihood of its innovation."""
    ekf.log_weight += log_likelihood(innovation, S, student_dof)


@helper
def highest_weighted(bank: Records, n_filters: int, mode: int) -> int:
    """The index of the filter with the highest weight in a mode, or in the whole bank if `mode` is -1."""
    best = -1
    for h in range(n_filters):
        if (mode < 0 or bank[h].mode == mode) and (best < 0 or bank[h].log_weight > bank[best].log_weight):
            best = h
    return best


@helper
def remove_weightless(bank: Records, track: Track) -> None:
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
    """Normalise the highest log weight to 0, and remove the filters of negligible weight.

    Each mode keeps its best filter, with a floor under its weight.
    """
    tuning, top = model.tuning, bank[highest_weighted(bank, track.n_filters, -1)].log_weight
    for mode in range(len(model.modes)):
        best = bank[highest_weighted(bank, track.n_filters, mode)].log_weight
        for h in range(track.n_filters):
            if bank[h].mode == mode:
                behind = bank[h].log_weight - best
                bank[h].log_weight = behind + max(best - top, -tuning.mode_floor_nats)
                if behind < 0 and bank[h].log_weight < -tuning.prune_nats:
                    bank[h].log_weight = -np.inf
    remove_weightless(bank, track)


@in_place
def merge_pair(kept: Filter, other: Filter) -> None:
    """Merge two Gaussians into `kept`, preserving their total weight, mean and covariance."""
    total = np.logaddexp(kept.log_weight, other.log_weight)
    weight = np.exp(other.log_weight - total) if total > -np.inf else 0.0
    for i in range(N_STATES):
        for j in range(N_STATES):
            spread = (other.x[i] - kept.x[i]) * (other.x[j] - kept.x[j])
            kept.P[i, j] += weight * (other.P[i, j] - kept.P[i, j] + (1 - weight) * spread)
    for i in range(N_STATES):
        kept.x[i] += weight * (other.x[i] - kept.x[i])
    kept.log_weight, other.log_weight = total, -np.inf
    kept.is_most_probable |= other.is_most_probable


@helper
def _are_merge_candidates(ekf: Filter, other: Filter, model: Model) -> bool:
    if ekf.mode != other.mode or min(ekf.log_weight, other.log_weight) == -np.inf:
        return False
    variances = ekf.P[X.SOC, X.SOC], other.P[X.SOC, X.SOC]
    near = (ekf.x[X.SOC] - other.x[X.SOC]) ** 2 < model.tuning.merge_distance * min(variances)
    return near and max(variances) < model.tuning.merge_variance_ratio * min(variances)


@in_place
def merge(bank: Records, track: Track, model: Model) -> None:
    """Merge the filters of one mode that agree in SOC and in its variance."""
    for h in range(track.n_filters):
        for other in range(h):
            if _are_merge_candidates(bank[h], bank[other], model):
                merge_pair(bank[other], bank[h])
    remove_weightless(bank, track)


@helper
def widening(apart: float, variance: float, other_variance: float) -> float:
    """The merged variance of one state, over the geometric mean of the two separate variances."""
    variance, other_variance = variance + _MIN_VARIANCE, other_variance + _MIN_VARIANCE
    return ((variance + other_variance) / 2 + apart**2 / 4) / np.sqrt(variance * other_variance)


@helper
def merging_cost(log_weight: float, widened: float) -> float:
    """The log of the smaller weight times the information that merging loses, after Runnalls (2007)."""
    return log_weight + np.log(max(np.log(widened), _MIN_VARIANCE))


@helper
def _cost_of_pair(ekf: Filter, other: Filter) -> float:
    widened = 1.0
    for i in _MERGING_STATES:
        widened *= widening(ekf.x[i] - other.x[i], ekf.P[i, i], other.P[i, i])
    return merging_cost(min(ekf.log_weight, other.log_weight), widened)


@helper
def _lightest_mergeable(bank: Records) -> int:
    """The filter with the lowest weight among those that are not alone in their mode, or else -1."""
    lightest, seen, seen_twice = -1, 0, 0
    for h in range(len(bank)):
        seen_twice |= seen & 1 << bank[h].mode
        seen |= 1 << bank[h].mode
    for h in range(len(bank)):
        if seen_twice & 1 << bank[h].mode and (
            lightest < 0 or bank[h].log_weight < bank[lightest].log_weight
        ):
            lightest = h
    return lightest


@in_place
def add_filter(bank: Records, track: Track, candidate: Filter, is_exhaustive: bool) -> None:
    """Add a filter. If the bank is full, first merge the two filters of one mode with the lowest cost.

    Unless the search is exhaustive, one of the two is the new filter or the lightest one. The search is then
    linear in the size of the bank.
    """
    if track.n_filters < len(bank):
        bank[track.n_filters] = candidate
        track.n_filters += 1
        return
    minimum, kept, freed = np.inf, 0, len(bank)
    lightest = _lightest_mergeable(bank)
    for h in range(len(bank) + 1):
        if not is_exhaustive and h not in (lightest, len(bank)):
            continue
        ekf = bank[h] if h < len(bank) else candidate
        # An exhaustive search meets every filter, so it needs each pair in only one order.
        for other in range(h if is_exhaustive else len(bank)):
            if other != h and bank[other].mode == ekf.mode:
                cost = _cost_of_pair(ekf, bank[other])
                if cost < minimum:
                    minimum, kept, freed = cost, other, h
    merge_pair(bank[kept], bank[freed] if freed < len(bank) else candidate)
    if freed < len(bank):
        bank[freed] = candidate


@helper
def _select_most_probable(bank: Records, n_filters: int) -> int:
    """The most probable filter. In a near tie the last choice stays, since merging shifts the weights."""
    most_probable = highest_weighted(bank, n_filters, -1)
    minimum = bank[most_probable].log_weight - _SWITCH_MARGIN
    for h in range(n_filters):
        most_probable = h if bank[h].is_most_probable and bank[h].log_weight > minimum else most_probable
    for h in range(n_filters):
        bank[h].is_most_probable = h == most_probable
    return most_probable


@in_place
def summarise(bank: Records, track: Track, model: Model) -> None:
    """The mean of the Gaussian sum, and its variances of SOC and of 1 / SOH."""
    summary, total = track.summary, 0.0
    summary.most_probable = _select_most_probable(bank, track.n_filters)
    # Take moments about the most probable filter. Those about zero would cancel in single precision.
    origin = bank[summary.most_probable].x
    summary.soc_variance = summary.inv_soh_variance = summary.ageing = summary.growth = 0.0
    for i in range(FIRST_ERROR):
        summary.x[i] = 0.0
    for h in range(track.n_filters):
        x, P, weight = bank[h].x, bank[h].P, np.exp(bank[h].log_weight)
        total += weight
        summary.ageing += weight * ageing(bank[h], model)
        summary.growth += weight * (growth(bank[h], model) + x[X.OHMIC])
        for i in range(FIRST_ERROR):
            summary.x[i] += weight * (x[i] - origin[i])
        summary.soc_variance += weight * (P[X.SOC, X.SOC] + (x[X.SOC] - origin[X.SOC]) ** 2)
        summary.inv_soh_variance += weight * (
            P[X.INV_SOH_EXCESS, X.INV_SOH_EXCESS] + (x[X.INV_SOH_EXCESS] - origin[X.INV_SOH_EXCESS]) ** 2
        )
    soc_apart, inv_soh_apart = summary.x[X.SOC] / total, summary.x[X.INV_SOH_EXCESS] / total
    summary.soc_variance = max(summary.soc_variance / total - soc_apart**2, _MIN_VARIANCE)
    summary.inv_soh_variance = max(summary.inv_soh_variance / total - inv_soh_apart**2, _MIN_VARIANCE)
    for i in range(FIRST_ERROR):
        summary.x[i] = origin[i] + summary.x[i] / total
    summary.ageing, summary.growth = summary.ageing / total, summary.growth / total
