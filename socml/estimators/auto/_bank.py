"""The bank: a weighted filter for each hypothesis about how a run began and what is wrong with its data."""

from typing import NamedTuple

import numpy as np

from socml._jit import Floats, helper
from socml.estimators.auto._errors import MISFIT, RESISTANCE, SIZE, VOLTAGE_OFFSET
from socml.estimators.auto._filter import DRIFTS, GAIN, OFFSET, PAST, SOC

# Each mode's prior weight, and the standard deviation of each fault that it allows.
# A fault that a mode rules out has none: given a little, over weeks it would learn the fault, and badly.
WEIGHT, OFFSET_SD, GAIN_SD, VOLTAGE_SD, RESISTANCE_SD = range(5)
MODE_TABLE = np.array(
    [
        [0.49, 0.0, 0.0, 0.0, 0.03],  # All is as in training.
        [0.16, 0.02, 0.0, 0.0, 0.03],  # The current sensor has an offset.
        [0.25, 0.0, 0.06, 0.0, 0.1],  # The cell has aged.
        [0.07, 0.0, 0.0, 0.005, 0.03],  # The voltage sensor has an offset.
        [0.03, 0.02, 0.07, 0.01, 0.3],  # All three.
    ]
)
_START_EDGES = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 22), 0.975, 0.99, 1]
# Logs often begin just full, and charges just empty.
_END_WEIGHT = 0.3
_DROPPED_BELOW = -11.0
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
    least_variance: float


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


def _starts(model: Model, rate: float) -> tuple[Floats, Floats, Floats]:
    """The x, P and weight of a start at every SOC, both in use and rested, and of one that is just full."""
    low, high = np.r_[np.tile(_START_EDGES[:-1], 2), 0.999], np.r_[np.tile(_START_EDGES[1:], 2), 1.001]
    n_spans, n_states = len(_START_EDGES) - 1, PAST + model.in_use.shape[1]
    x, variances = np.zeros((len(low), n_states)), np.zeros((len(low), n_states))
    x[:, SOC], variances[:, SOC] = (low + high) / 2, ((high - low) / 2) ** 2
    variances[:, DRIFTS + MISFIT : PAST] = model.drifts[MISFIT:, SIZE] ** 2
    x[n_spans:, PAST], variances[n_spans:, PAST], variances[n_spans:, PAST + 1 :] = -0.5, 0.5, 0.02**2
    x[-1, PAST], variances[-1, PAST] = 1.0, 0.01
    P = variances[:, :, None] * np.eye(n_states)
    x[:n_spans, PAST:], P[:n_spans, PAST:, PAST:] = model.in_use[0] + rate * model.in_use[1], model.in_use[2:]
    rested_share = 0.6 if abs(rate) < 0.05 else 0.1
    weight = high - low + _END_WEIGHT * ((high > 1) | ((low == 0) & (rate > -0.05)))
    return x, P, weight * np.where(np.arange(len(low)) < n_spans, 1 - rested_share, rested_share)


def seed(old: Bank, model: Model, rate: float, reach: float, doubt: float) -> Bank:
    """Add every start to each mode, with what that mode knows of the sensors and the cell's health.

    The new filters share the weight `doubt`, mostly within `reach` of the old SOC.
    """
    x, P, weight = _starts(model, rate)
    known = np.isin(np.arange(x.shape[1]), range(OFFSET, DRIFTS + MISFIT))
    parts = [old._replace(log_weight=old.log_weight + np.log(1 - doubt))] if doubt < 1 else []
    for mode in range(len(model.modes)):
        h = np.where(old.mode == mode, old.log_weight, -np.inf).argmax()
        near = 1 / min(1.6 * reach, 1.0) / (1 + ((x[:, SOC] - old.x[h, SOC]) / reach) ** 2) ** 2
        inherited = x + old.x[h] * known, P + old.P[h] * np.outer(known, known)
        parts.append(
            Bank(*inherited, old.log_weight[h] + np.log(doubt * weight * near), np.full(len(x), mode))
        )
        if doubt < 1:
            # If logging resumed just after driving did, the SOC is as it was but the cell is not at rest.
            resumed = Bank(*(column[:1].copy() for column in parts[-1]))
            resumed.x[0, SOC], resumed.P[0, SOC, SOC] = old.x[h, SOC], old.P[h, SOC, SOC] + 0.002**2
            resumed.log_weight[0] = old.log_weight[h] + np.log(doubt)
            parts.append(resumed)
    return Bank(*map(np.concatenate, zip(*parts, strict=True)))


@helper
def first_filters(bank: Bank, size: int) -> Bank:
    return Bank(bank.x[:size], bank.P[:size], bank.log_weight[:size], bank.mode[:size])


@helper
def _merge_twins(bank: Bank) -> None:
    weights = bank.log_weight
    for h in range(len(weights)):
        for other in range(h):
            if bank.mode[h] == bank.mode[other] and min(weights[h], weights[other]) > -np.inf:
                one, two = bank.P[h, SOC, SOC], bank.P[other, SOC, SOC]
                apart = (bank.x[h, SOC] - bank.x[other, SOC]) ** 2
                if apart < 0.2 * min(one, two) and max(one, two) < 1.3 * min(one, two):
                    kept, dropped = (h, other) if weights[h] > weights[other] else (other, h)
                    weights[kept], weights[dropped] = np.logaddexp(weights[h], weights[other]), -np.inf


@helper
def thin(bank: Bank, best: Floats, merge: bool) -> int:
    """Normalise the weights, and move to the front the filters that are neither hopeless nor twins.

    Return their number. Each mode keeps its best filter and some weight, since a fault may appear later.
    `best` is scratch, with a place for each mode.
    """
    weights, top, size = bank.log_weight, -np.inf, 0
    best[:] = -np.inf
    for h in range(len(weights)):
        best[bank.mode[h]], top = max(best[bank.mode[h]], weights[h]), max(top, weights[h])
    for h in range(len(weights)):
        behind = weights[h] - best[bank.mode[h]]
        weights[h] = behind + max(best[bank.mode[h]] - top, _LEAST_MODE_WEIGHT)
        if behind < 0 and weights[h] < _DROPPED_BELOW:
            weights[h] = -np.inf
    if merge:
        _merge_twins(bank)
    for h in range(len(weights)):
        if weights[h] > -np.inf:
            for i in range(bank.x.shape[1] if size < h else 0):
                bank.x[size, i] = bank.x[h, i]
                for j in range(bank.x.shape[1]):
                    bank.P[size, i, j] = bank.P[h, i, j]
            weights[size], bank.mode[size] = weights[h], bank.mode[h]
            size += 1
    return size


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
