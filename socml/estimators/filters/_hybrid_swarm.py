"""Identifying the OCV and five impedances on a window of samples, by particle swarm (Kim et al., 2013).

Each impedance is a multiple of the value found offline at the same SOC and temperature. The current is
low-pass filtered beforehand at a geometric series of time constants, the rungs of `LADDER`. So the modelled
voltage is a weighted sum of a window's columns, and a particle's fitness comes from their covariance without
a pass over the samples.
"""

import numpy as np
from numpy.typing import NDArray

from socml._utils.jit import Floats, helper, jit
from socml.optimize import move_swarm

# A point of the unit cube holds these impedances. 0.5 is the offline value. 0 and 1 are that value
# divided and multiplied by MAX_MULTIPLE.
R0, R_SHORT, TAU_SHORT, R_LONG, TAU_LONG = range(5)
MAX_MULTIPLE = 4.0
RUNGS = 7
LADDER = MAX_MULTIPLE ** np.linspace(-1, 1, RUNGS)
# The columns: the drop over R0, each pair's voltage at each rung, and the voltage minus the counted OCV.
SERIES, SHORT, LONG, TARGET = 0, 1, 1 + RUNGS, 1 + 2 * RUNGS
N_COLUMNS = TARGET + 1

# Table I, except for the number of iterations. With a warm start, more do not improve the result.
_PARTICLES, _ITERATIONS, _LEARNING_RATE, _INERTIA = 20, 40, 2.0, (0.7, 0.1)
MODULUS = 2**31 - 1
# A short window cannot tell a slow pair from the OCV. These weights pull each impedance to its offline value.
_PRIOR = (0.1, 0.5, 0.5, 30.0, 30.0)

_move_swarm = jit(move_swarm)


@helper
def multiple(unit: float) -> float:
    return np.exp(np.log(MAX_MULTIPLE) * (2 * unit - 1))


@helper
def _draw(seed: NDArray[np.int64], out: Floats) -> None:
    """Lehmer's generator. Its state is one integer, so that a stream can be saved and resumed."""
    number = seed[0]
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            number = number * 48271 % MODULUS
            out[i, j] = number / MODULUS
    seed[0] = number


@helper
def _weigh(point: Floats, columns: NDArray[np.int64], weights: Floats) -> None:
    """The six columns whose weighted sum is the OCV's offset from its counted value, plus model error."""
    columns[0], weights[0] = TARGET, 1.0
    columns[1], weights[1] = SERIES, -multiple(point[R0])
    for pair in range(2):
        size, height = multiple(point[R_SHORT + 2 * pair]), point[TAU_SHORT + 2 * pair] * (RUNGS - 1)
        rung, slot = min(int(height), RUNGS - 2), 2 + 2 * pair
        columns[slot], weights[slot] = SHORT + pair * RUNGS + rung, -size * (rung + 1 - height)
        columns[slot + 1], weights[slot + 1] = columns[slot] + 1, -size * (height - rung)


@helper
def _fitness(
    point: Floats,
    means: Floats,
    covariance: Floats,
    bounds_v: tuple[float, float],
    prior_weight: float,
    columns: NDArray[np.int64],
    weights: Floats,
) -> tuple[float, float]:
    """The mean square error, and the OCV's offset within its bounds that minimises it."""
    _weigh(point, columns, weights)
    mean, loss = 0.0, 0.0
    for i in range(len(columns)):
        mean += weights[i] * means[columns[i]]
        for j in range(len(columns)):
            loss += weights[i] * weights[j] * covariance[columns[i], columns[j]]
    offset_v = min(max(mean, bounds_v[0]), bounds_v[1])
    for i in range(len(point)):
        loss += prior_weight * _PRIOR[i] * (point[i] - 0.5) ** 2
    return loss + (mean - offset_v) ** 2, offset_v


@jit
def identify(
    window: Floats,
    best: Floats,
    bounds_v: tuple[float, float],
    error_v: float,
    search: bool,
    seed: NDArray[np.int64],
) -> float:
    """Improve the impedances `best` in place if `search` is set, and return the OCV's offset in V."""
    n = len(window)
    means, covariance = np.zeros(N_COLUMNS), np.zeros((N_COLUMNS, N_COLUMNS))
    for k in range(n):
        for i in range(N_COLUMNS):
            means[i] += window[k, i] / n
    for k in range(n if search else 0):
        for i in range(N_COLUMNS):
            centred = (window[k, i] - means[i]) / n
            for j in range(N_COLUMNS):
                covariance[i, j] += centred * (window[k, j] - means[j])
    columns, weights, prior_weight = np.empty(6, np.int64), np.empty(6), error_v**2
    best_loss, offset_v = _fitness(best, means, covariance, bounds_v, prior_weight, columns, weights)
    if not search:
        return offset_v

    shape = _PARTICLES, len(best)
    position, velocity = np.empty(shape), np.zeros(shape)
    own_random, swarm_random = np.empty(shape), np.empty(shape)
    # The swarm starts around the last solution, each particle closer than the one before.
    _draw(seed, position)
    for p in range(_PARTICLES):
        for i in range(len(best)):
            position[p, i] = best[i] + (position[p, i] - best[i]) * 0.85**p
    own_best, own_loss = position.copy(), np.full(_PARTICLES, np.inf)
    for iteration in range(_ITERATIONS):
        for p in range(_PARTICLES):
            loss, offset = _fitness(position[p], means, covariance, bounds_v, prior_weight, columns, weights)
            for i in range(len(best)):
                if loss < own_loss[p]:
                    own_best[p, i] = position[p, i]
                if loss < best_loss:
                    best[i] = position[p, i]
            own_loss[p] = min(own_loss[p], loss)
            if loss < best_loss:
                best_loss, offset_v = loss, offset
        inertia = _INERTIA[0] + (_INERTIA[1] - _INERTIA[0]) * iteration / (_ITERATIONS - 1)
        _draw(seed, own_random)
        _draw(seed, swarm_random)
        position, velocity = _move_swarm(
            position,
            velocity,
            own_best,
            best,
            inertia,
            _LEARNING_RATE,
            _LEARNING_RATE,
            own_random,
            swarm_random,
        )
    return offset_v
