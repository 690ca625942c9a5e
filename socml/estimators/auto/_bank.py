"""The bank: a weighted filter for each hypothesis about how a run began and what is wrong with its data."""

from typing import NamedTuple

import numpy as np

from socml._jit import Floats, helper, jit
from socml.estimators.auto._errors import MISFIT, RESISTANCE, SIZE, VOLTAGE_OFFSET
from socml.estimators.auto._filter import DRIFTS, GAIN, OFFSET, PAST, SOC

# Each mode's prior weight, and the standard deviation of each fault that it allows.
WEIGHT, OFFSET_SD, GAIN_SD, VOLTAGE_SD, RESISTANCE_SD = range(5)
MODE_TABLE = np.array(
    [
        [0.50, 0.0002, 0.001, 0.0, 0.03],  # All is as in training.
        [0.13, 0.02, 0.001, 0.0, 0.03],  # The current sensor has an offset.
        [0.27, 0.0002, 0.06, 0.0, 0.1],  # The cell has aged.
        [0.07, 0.0002, 0.001, 0.005, 0.03],  # The voltage sensor has an offset.
        [0.03, 0.02, 0.07, 0.005, 0.3],  # All three.
    ]
)
_START_EDGES = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 22), 0.975, 0.99, 1]
# Logs often begin just full, and charges just empty.
_END_WEIGHT = 0.3
_DROPPED_BELOW = -12.0
_LEAST_MODE_WEIGHT = -25.0


class Model(NamedTuple):
    """What a fitted bank needs beside the circuit's tables."""

    capacity_ah: float
    errors: Floats
    drifts: Floats
    modes: Floats
    # The memory of a cell in use: its mean at no current, its change per C-rate, and then its covariance.
    in_use: Floats
    usual_step_s: float
    # The variance that counting adds to SOC per unit of charge throughput.
    counting_variance: float
    highest_soc: float
    band_scale: float


class Bank(NamedTuple):
    x: Floats
    P: Floats
    log_weight: Floats
    mode: np.ndarray


def first_bank(model: Model, soc: float, soc_sd: float) -> Bank:
    """One filter for each mode, from which `seed` makes the rest."""
    modes = model.modes
    deviations = np.zeros((len(modes), PAST + model.in_use.shape[1]))
    deviations[:, SOC], deviations[:, [OFFSET, GAIN]] = soc_sd, modes[:, [OFFSET_SD, GAIN_SD]]
    deviations[:, DRIFTS:PAST] = model.drifts[:, SIZE]
    for drift, column in (VOLTAGE_OFFSET, VOLTAGE_SD), (RESISTANCE, RESISTANCE_SD):
        deviations[:, DRIFTS + drift] = np.hypot(model.drifts[drift, SIZE], modes[:, column])
    x, P = np.zeros_like(deviations), np.array([np.diag(row**2) for row in deviations])
    # Capacity fades and seldom grows.
    x[:, SOC], x[:, GAIN] = soc, 1.0 + 1.1 * modes[:, GAIN_SD]
    P[:, PAST:, PAST:] = model.in_use[2:] + np.outer(model.in_use[0], model.in_use[0])
    return Bank(x, P, np.log(modes[:, WEIGHT]), np.arange(len(modes)))


@jit
def _select(bank: Bank, index: np.ndarray) -> Bank:
    return Bank(bank.x[index], bank.P[index], bank.log_weight[index], bank.mode[index])


@helper
def _restart(x: Floats, P: Floats, model: Model, rate: float, rested: bool, full: bool) -> None:
    """Forget all but what is known of the sensors and the cell's health."""
    for i in range(len(x)):
        if i == SOC or i >= DRIFTS + MISFIT:
            for j in range(len(x)):
                P[i, j], P[j, i] = 0.0, 0.0
            x[i], P[i, i] = 0.0, model.drifts[i - DRIFTS, SIZE] ** 2 if DRIFTS <= i < PAST else 0.02**2
    if rested:
        x[PAST], P[PAST, PAST] = (1.0, 0.01) if full else (-0.5, 0.5)
        return
    for i in range(len(x) - PAST):
        x[PAST + i] = model.in_use[0, i] + rate * model.in_use[1, i]
        for j in range(len(x) - PAST):
            P[PAST + i, PAST + j] = model.in_use[2 + i, j]


@jit
def seed(old: Bank, model: Model, rate: float, reach: float, doubt: float) -> Bank:
    """Add, for each mode, filters at every SOC, both in use and rested, and one that is just full.

    They share the weight `doubt`, mostly within `reach` of the old SOC.
    """
    n_old, n_spans = len(old.mode), len(_START_EDGES) - 1
    n_starts = 2 * n_spans + 1
    index = np.arange(n_old + len(model.modes) * n_starts)
    for h in range(n_old):
        first = n_old + old.mode[h] * n_starts
        if index[first] >= n_old or old.log_weight[h] > old.log_weight[index[first]]:
            index[first : first + n_starts] = h
    bank = _select(old, index)
    bank.log_weight[:n_old] += np.log(1 - doubt)
    rested_share = 0.6 if abs(rate) < 0.05 else 0.1
    for h in range(n_old, len(index)):
        x, P, start = bank.x[h], bank.P[h], (h - n_old) % n_starts
        was, rested, full, span = x[SOC], start >= n_spans, start == 2 * n_spans, start % n_spans
        low, high = (0.999, 1.001) if full else (_START_EDGES[span], _START_EDGES[span + 1])
        _restart(x, P, model, rate, rested, full)
        x[SOC], P[SOC, SOC] = (low + high) / 2, ((high - low) / 2) ** 2
        weight = high - low + _END_WEIGHT * (full or (span == 0 and rate > -0.05))
        weight /= min(1.6 * reach, 1.0) * (1 + ((x[SOC] - was) / reach) ** 2) ** 2
        bank.log_weight[h] += np.log(doubt * weight * (rested_share if rested else 1 - rested_share))
    return bank


@helper
def _merge_twins(bank: Bank) -> None:
    weights = bank.log_weight
    for h in range(len(weights)):
        for other in range(h):
            if bank.mode[h] == bank.mode[other] and min(weights[h], weights[other]) > -np.inf:
                one, two = bank.P[h, SOC, SOC], bank.P[other, SOC, SOC]
                apart = (bank.x[h, SOC] - bank.x[other, SOC]) ** 2
                if apart < 0.1 * min(one, two) and max(one, two) < 1.3 * min(one, two):
                    kept, dropped = (h, other) if weights[h] > weights[other] else (other, h)
                    weights[kept], weights[dropped] = np.logaddexp(weights[h], weights[other]), -np.inf


@jit
def thin(bank: Bank, n_modes: int, merge: bool) -> Bank:
    """Normalise the weights, and drop the filters that are hopeless or that repeat a likelier one.

    Each mode keeps its best filter and some weight, since a fault may appear later.
    """
    weights, best = bank.log_weight, np.full(n_modes, -np.inf)
    for h in range(len(weights)):
        best[bank.mode[h]] = max(best[bank.mode[h]], weights[h])
    top = best.max()
    for h in range(len(weights)):
        behind = weights[h] - best[bank.mode[h]]
        weights[h] = behind + max(best[bank.mode[h]] - top, _LEAST_MODE_WEIGHT)
        if behind < _DROPPED_BELOW:
            weights[h] = -np.inf
    if merge:
        _merge_twins(bank)
    return bank if weights.min() > -np.inf else _select(bank, np.flatnonzero(weights > -np.inf))


@helper
def summarise(bank: Bank, means: Floats) -> None:
    """Write the weighted means of SOC, the offset and the gain, and then the variance of SOC."""
    means[:] = 0.0
    total = 0.0
    for h in range(len(bank.mode)):
        weight = np.exp(bank.log_weight[h])
        total += weight
        for i in range(DRIFTS):
            means[i] += weight * bank.x[h, i]
        means[-1] += weight * (bank.P[h, SOC, SOC] + bank.x[h, SOC] ** 2)
    for i in range(len(means)):
        means[i] /= total
    means[-1] = max(means[-1] - means[SOC] ** 2, 1e-12)
