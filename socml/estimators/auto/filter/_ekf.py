"""The steps of one extended Kalman filter of the bank, over a block of rows: predict and update."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml.cell import Place
from socml.estimators._kalman_update import correct, project
from socml.estimators.auto.filter._measurement import growth, linearise
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import DRIFTS, N_STATES, PAST, Block, Filter, Track, Work, X

# Bounds that no working battery passes. They keep a filter that is far off from running away.
_MOST_OFFSET_C_RATE = 0.3
_LEAST_FADE, _MOST_FADE = -0.5, 1.5
_LEAST_GROWTH = 0.15
# However long a gap, the resistance wanders no more than over this much throughput.
_MOST_WEAR = 2.0
_BELOW_TABLE_SOC, _ABOVE_FULL_SOC = 0.05, 0.02
# SOC may pass full by the first of these before it counts as a measurement, whose error is the second.
_FULL_SLACK_SOC, _FULL_SD = 0.002, 0.001


@helper
def _wear(model: Model, block: Block) -> float:
    return block.throughput + model.tuning.idle_c_rate * block.seconds / 3600


@helper
def _renew(work: Work, state: int, deviation: float, lives: float) -> None:
    """A Gauss-Markov process, over this many of its lives."""
    work.keep[state] = np.exp(-lives)
    work.Q[state] = deviation**2 * (1 - work.keep[state] ** 2)


@helper
def write_process_noise(model: Model, block: Block, work: Work) -> None:
    """The diagonals of F and Q that all the filters share."""
    tuning = model.tuning
    for i in range(N_STATES):
        work.keep[i], work.Q[i] = 1.0, 0.0
    wear = _wear(model, block)
    work.Q[X.SOC] = model.cell.counting_variance * block.throughput + block.count_variance
    _renew(work, X.MISFIT, tuning.misfit_sd, wear / tuning.misfit_life)
    _renew(work, X.KNEE, tuning.knee_sd, wear / tuning.knee_life)
    _renew(work, X.WARMTH, tuning.warmth_sd, wear / tuning.warmth_life)
    _renew(work, X.LOAD, tuning.load_sd, wear / tuning.load_life)


@helper
def predict(one: Filter, model: Model, block: Block, work: Work, n: int) -> None:
    """x = f(x) and P = F P Fᵀ + Q, for the first n states. F is diagonal but for the row of SOC."""
    x, P, mode = one.x, one.P, model.modes[one.mode]
    by_offset = -(1 + x[X.FADE]) * block.counted_h
    by_fade = block.charge - x[X.CURRENT_OFFSET] * block.counted_h
    x[X.SOC] += (1 + x[X.FADE]) * by_fade
    for j in range(n):
        P[X.SOC, j] += by_offset * P[X.CURRENT_OFFSET, j] + by_fade * P[X.FADE, j]
    P[X.SOC, X.SOC] += by_offset * P[X.SOC, X.CURRENT_OFFSET] + by_fade * P[X.SOC, X.FADE]
    for i in range(n):
        P[i, X.SOC] = P[X.SOC, i]
    for i in range(DRIFTS, PAST):
        x[i] *= work.keep[i]
        for j in range(n):
            P[i, j] *= work.keep[i]
        P[i, i] *= work.keep[i]
        for j in range(n):
            P[j, i] = P[i, j]
    for i in range(PAST):
        P[i, i] += work.Q[i]
    offset_lives = min(block.seconds / 3600 / model.tuning.offset_life_h, 1.0)
    P[X.CURRENT_OFFSET, X.CURRENT_OFFSET] += mode.current_offset_sd**2 * offset_lives
    P[X.FADE, X.FADE] += mode.fade_walk**2 * block.throughput
    P[X.RESISTANCE, X.RESISTANCE] += mode.resistance_walk**2 * min(_wear(model, block), _MOST_WEAR)


@in_place
def innovate(
    one: Filter, model: Model, place: Place, track: Track, white_variance: float, work: Work, n: int
) -> tuple[float, float, float]:
    """The innovation z - h(x), the measurement's variance R, and S = H P Hᵀ + R. It leaves PH in `work`."""
    tuning, block, watch = model.tuning, track.block, track.watch
    expected_v, bend_variance = linearise(one, model, place, block, work)
    white_share = max(tuning.block_s / max(block.seconds, tuning.first_block_s), tuning.least_white_share)
    white_share *= min(tuning.first_white_share + watch.age_s / tuning.settling_s, 1.0)
    R = (white_variance + bend_variance) * white_share
    R += block.unseen_variance + watch.noise_variance / block.n_rows
    return block.volts - expected_v, R, project(one.P, work.H, work.PH[:n]) + R


@helper
def update(one: Filter, model: Model, innovation: float, S: float, work: Work, n: int) -> None:
    """The Kalman update, with S raised for an outlier so that it moves the state little."""
    correct(one.x, one.P, work.PH[:n], max(S, (innovation / model.tuning.outlier_sigmas) ** 2), innovation)


@helper
def confine(one: Filter, model: Model, n: int) -> None:
    """A cell is never more than full. The states that counted it there are moved back too."""
    x, P, highest = one.x, one.P, model.cell.highest_soc
    over = x[X.SOC] - highest - _FULL_SLACK_SOC
    for i in range(n if over > 0 else 0):
        x[i] -= over * P[i, X.SOC] / (P[X.SOC, X.SOC] + _FULL_SD**2)
    x[X.SOC] = min(max(x[X.SOC], model.tables.knots[0] - _BELOW_TABLE_SOC), highest + _ABOVE_FULL_SOC)
    x[X.CURRENT_OFFSET] = min(max(x[X.CURRENT_OFFSET], -_MOST_OFFSET_C_RATE), _MOST_OFFSET_C_RATE)
    x[X.FADE] = min(max(x[X.FADE], _LEAST_FADE), _MOST_FADE)
    x[X.RESISTANCE] += max(_LEAST_GROWTH - growth(one, model), 0.0)
    x[X.OHMIC] = max(x[X.OHMIC], -growth(one, model))
