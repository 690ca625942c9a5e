"""The steps of one extended Kalman filter of the bank, over a block of rows: predict and update."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml.cell import Place
from socml.estimators._kalman_update import correct, project
from socml.estimators.auto.filter._measurement import growth, linearise
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_INITIAL,
    N_STATES,
    Block,
    Filter,
    Track,
    Work,
    X,
)

# Every working battery lies within these bounds. They stop a filter that has diverged.
_MAX_OFFSET_C_RATE = 0.3
_MIN_INV_SOH_EXCESS, _MAX_INV_SOH_EXCESS = -0.5, 1.5
_MIN_GROWTH = 0.15
# Cap the effective throughput of one step, so that a long gap cannot make the resistance unknown.
_MAX_STEP_THROUGHPUT = 2.0
_BELOW_TABLE_SOC, _ABOVE_FULL_SOC = 0.05, 0.02
# SOC may exceed full by the slack. Beyond that, a pseudo-measurement with this standard deviation applies.
_FULL_SLACK_SOC, _FULL_SD = 0.002, 0.001


@helper
def _effective_throughput(model: Model, block: Block) -> float:
    return block.throughput + model.tuning.idle_c_rate * block.seconds / 3600


@helper
def _discretise(work: Work, state: int, sd: float, n_lengths: float) -> None:
    """Write F and Q for a Gauss-Markov state, over this many of its correlation lengths."""
    work.F[state] = np.exp(-n_lengths)
    work.Q[state] = sd**2 * (1 - work.F[state] ** 2)


@helper
def write_process_noise(model: Model, block: Block, work: Work) -> None:
    """The diagonals of F and Q that all the filters share."""
    tuning = model.tuning
    for i in range(N_STATES):
        work.F[i], work.Q[i] = 1.0, 0.0
    throughput = _effective_throughput(model, block)
    work.Q[X.SOC] = model.cell.counting_variance * block.throughput + block.count_variance
    _discretise(work, X.MODEL_ERROR, tuning.model_error_sd, throughput / tuning.model_error_length)
    _discretise(work, X.KNEE_SHIFT, tuning.knee_sd, throughput / tuning.knee_length)
    _discretise(
        work, X.TEMPERATURE_ERROR, tuning.temperature_error_sd, throughput / tuning.temperature_error_length
    )
    _discretise(work, X.LOAD_ERROR, tuning.load_sd, throughput / tuning.load_length)


@helper
def predict(ekf: Filter, model: Model, block: Block, work: Work, n: int) -> None:
    """x = f(x) and P = F P Fᵀ + Q, for the first n states. F is diagonal except in the row of SOC."""
    x, P, mode = ekf.x, ekf.P, model.modes[ekf.mode]
    by_offset = -(1 + x[X.INV_SOH_EXCESS]) * block.counted_h
    by_inv_soh = block.charge - x[X.CURRENT_OFFSET] * block.counted_h
    x[X.SOC] += (1 + x[X.INV_SOH_EXCESS]) * by_inv_soh
    for j in range(n):
        P[X.SOC, j] += by_offset * P[X.CURRENT_OFFSET, j] + by_inv_soh * P[X.INV_SOH_EXCESS, j]
    P[X.SOC, X.SOC] += by_offset * P[X.SOC, X.CURRENT_OFFSET] + by_inv_soh * P[X.SOC, X.INV_SOH_EXCESS]
    for i in range(n):
        P[i, X.SOC] = P[X.SOC, i]
    for i in range(FIRST_ERROR, FIRST_INITIAL):
        x[i] *= work.F[i]
        for j in range(n):
            P[i, j] *= work.F[i]
        P[i, i] *= work.F[i]
        for j in range(n):
            P[j, i] = P[i, j]
        P[i, i] += work.Q[i]
    P[X.SOC, X.SOC] += work.Q[X.SOC]
    offset_lengths = min(block.seconds / 3600 / model.tuning.offset_correlation_h, 1.0)
    P[X.CURRENT_OFFSET, X.CURRENT_OFFSET] += mode.current_offset_sd**2 * offset_lengths
    P[X.INV_SOH_EXCESS, X.INV_SOH_EXCESS] += mode.inv_soh_walk**2 * block.throughput
    P[X.RESISTANCE, X.RESISTANCE] += mode.resistance_walk**2 * min(
        _effective_throughput(model, block), _MAX_STEP_THROUGHPUT
    )


@in_place
def innovate(
    ekf: Filter, model: Model, place: Place, track: Track, white_variance: float, work: Work, n: int
) -> tuple[float, float, float]:
    """The innovation z - h(x), the measurement's variance R, and S = H P Hᵀ + R. It leaves PH in `work`."""
    tuning, block, monitor = model.tuning, track.block, track.monitor
    expected_v, curvature_variance = linearise(ekf, model, place, block, work)
    white_fraction = max(tuning.block_s / max(block.seconds, tuning.first_block_s), tuning.min_white_fraction)
    white_fraction *= min(tuning.first_white_fraction + monitor.age_s / tuning.settling_s, 1.0)
    R = (white_variance + curvature_variance) * white_fraction
    R += block.unsampled_variance + monitor.noise_variance / block.n_rows
    return block.volts - expected_v, R, project(ekf.P, work.H, work.PH[:n]) + R


@helper
def update(ekf: Filter, model: Model, innovation: float, S: float, work: Work, n: int) -> None:
    """The Kalman update. S is inflated for an outlier, so that the outlier moves the state little."""
    correct(ekf.x, ekf.P, work.PH[:n], max(S, (innovation / model.tuning.outlier_sigmas) ** 2), innovation)


@helper
def constrain(ekf: Filter, model: Model, n: int) -> None:
    """Keep the state within physical bounds.

    An SOC above full is projected back along P, which also corrects the states that caused the excess.
    """
    x, P, highest = ekf.x, ekf.P, model.cell.highest_soc
    over = x[X.SOC] - highest - _FULL_SLACK_SOC
    for i in range(n if over > 0 else 0):
        x[i] -= over * P[i, X.SOC] / (P[X.SOC, X.SOC] + _FULL_SD**2)
    x[X.SOC] = min(max(x[X.SOC], model.tables.knots[0] - _BELOW_TABLE_SOC), highest + _ABOVE_FULL_SOC)
    x[X.CURRENT_OFFSET] = min(max(x[X.CURRENT_OFFSET], -_MAX_OFFSET_C_RATE), _MAX_OFFSET_C_RATE)
    x[X.INV_SOH_EXCESS] = min(max(x[X.INV_SOH_EXCESS], _MIN_INV_SOH_EXCESS), _MAX_INV_SOH_EXCESS)
    x[X.RESISTANCE] += max(_MIN_GROWTH - growth(ekf, model), 0.0)
    x[X.OHMIC] = max(x[X.OHMIC], -growth(ekf, model))
