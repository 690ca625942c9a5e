"""The innovation monitor. It tests the filter, asks for reinitialisations and sets the status."""

import numpy as np

from socml._data.status import Status
from socml._utils.jit import helper
from socml.cell import CHARGE, DISCHARGE
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import (
    FLAT_PRIOR_SPREAD,
    N_SHAPES,
    N_SOC_BINS,
    Block,
    InnovationMonitor,
    Track,
    X,
)
from socml.estimators.auto.filter._tuning import Tuning

# The first innovations mostly reflect the initial error, so the noise estimate skips them. Its prior has the
# weight of a few blocks.
_BLOCKS_BEFORE_NOISE, _PRIOR_NOISE_BLOCKS = 3, 5
# However long or far off one block is, it moves the running means only so much. One step can show a
# resistance that differs from the estimate by at most the factor.
_MAX_SMOOTHING, _MAX_NIS, _MAX_STEP_FACTOR = 0.07, 25.0, 4.0
# Outside this range the curve is so steep that its own steps would pass for a change of resistance.
_MIN_STEP_SOC, _MAX_STEP_SOC = 0.25, 0.9
# The long-term mean of the resistance covers this many times as many steps as the recent one.
_LONG_TERM_WEIGHT = 30.0
# Both means restart when the temperature has changed by this much, since that changes the resistance too.
_MAX_STEP_APART_C = 5.0
# The current follows a swing of the voltage if it steps the same way by at least this C-rate.
_MIN_FOLLOWING_C_RATE = 0.002
# The smoothing factor, per swing, of `current_fault`, the time in which it decays without swings, and the
# value above which the current is not trusted.
_SWING_SMOOTHING, _CURRENT_FAULT_DECAY_S, _CURRENT_FAULT_LIMIT = 0.2, 1800.0, 0.6
# A battery whose SOH is likely to be outside this range is more likely not the one that the model is for.
MIN_SOH, MAX_SOH = 0.5, 1.3
# No working sensor has an offset as large as these.
_MAX_PLAUSIBLE_OFFSET_C_RATE, _MAX_PLAUSIBLE_OFFSET_V = 0.08, 0.045
# No cell of the chemistry has an OCV curve that lies this far from the model's.
_MAX_PLAUSIBLE_SHAPE_SIGMAS = 4.0
_VOLTAGE_MISMATCH, _CURRENT_FAULT = Status.VOLTAGE_MISMATCH.value, Status.CURRENT_FAULT.value
_WRONG_BATTERY, _CELL_LIMIT = Status.WRONG_BATTERY.value, Status.CELL_LIMIT.value


@helper
def count_passes(monitor: InnovationMonitor, soc: float, throughput: float, tuning: Tuning) -> float:
    """Count a block's part of a pass through its SOC bin. Return the factor on the measurement noise.

    The model's error returns on each pass, so it must not count as new evidence. The factor grows with the
    square of the passes, which bounds the information that all of them give together.
    """
    decay = np.exp(-throughput / tuning.repeat_length)
    for j in range(N_SOC_BINS):
        monitor.passes[j] *= decay
    here = int(min(soc * N_SOC_BINS, N_SOC_BINS - 1.0)) if soc > 0 else 0
    monitor.passes[here] += throughput * N_SOC_BINS
    return 1 + (tuning.repeat_inflation * max(monitor.passes[here] - 1, 0.0)) ** 2


@helper
def restart_tests(monitor: InnovationMonitor) -> None:
    """The battery may be another one now, so its next passes are new evidence."""
    monitor.step_weight, monitor.long_term_growth = 0.0, monitor.recent_growth
    for j in range(N_SOC_BINS):
        monitor.passes[j] = 0.0


@helper
def request_reinitialisation(track: Track, tuning: Tuning) -> None:
    pending = track.pending
    pending.probability = max(pending.probability, tuning.divergence_prior)
    pending.spread, pending.has_diverged = FLAT_PRIOR_SPREAD, True


@helper
def _estimate_noise(
    monitor: InnovationMonitor, innovation_v: float, R: float, S: float, n_rows: int, tuning: Tuning
) -> None:
    """Estimate the sensor's noise from differences of successive innovations, where slow errors cancel."""
    monitor.n_updates += 1
    if monitor.n_updates > _BLOCKS_BEFORE_NOISE:
        seen = min((innovation_v - monitor.last_innovation_v) ** 2 / 2, tuning.outlier_sigmas**2 * S)
        smoothing = max(1 / (monitor.n_updates + _PRIOR_NOISE_BLOCKS), tuning.noise_smoothing)
        monitor.noise_variance = max(monitor.noise_variance + smoothing * (seen - R) * n_rows, 0.0)
    monitor.last_innovation_v = innovation_v


@helper
def _test_current(monitor: InnovationMonitor, block: Block, tuning: Tuning) -> None:
    """A voltage that turns round needs a step in the current. Relaxation and a falling OCV never turn."""
    rate = block.terms[CHARGE] + block.terms[DISCHARGE]
    step_v, step_rate = block.volts - monitor.last_block_v, rate - monitor.last_block_rate
    monitor.current_fault *= max(1 - block.seconds / _CURRENT_FAULT_DECAY_S, 0.0)
    if abs(step_v) > tuning.swing_v:
        is_followed = np.sign(step_v) * step_rate > _MIN_FOLLOWING_C_RATE
        if is_followed or step_v * monitor.last_step_v < 0:
            monitor.current_fault += _SWING_SMOOTHING * ((not is_followed) - monitor.current_fault)
        monitor.last_step_v = step_v
    monitor.last_block_v, monitor.last_block_rate = block.volts, rate


@helper
def _measure_resistance(track: Track, innovation_v: float, polarisation_v: float, tuning: Tuning) -> None:
    """Measure the resistance on a step of the polarisation, in which slow errors cancel."""
    monitor, block, growth = track.monitor, track.block, track.summary.growth
    step_v, monitor.last_polarisation_v = polarisation_v - monitor.last_polarisation_v, polarisation_v
    is_mid_range = _MIN_STEP_SOC < track.summary.x[X.SOC] < _MAX_STEP_SOC
    if is_mid_range and block.seconds > 0 and abs(step_v) > tuning.min_step_v:
        measured = growth + (innovation_v - monitor.last_innovation_v) / step_v
        measured = min(max(measured, growth / _MAX_STEP_FACTOR), growth * _MAX_STEP_FACTOR)
        weight = min(block.seconds / tuning.recent_resistance_s, _MAX_SMOOTHING)
        if abs(block.celsius - monitor.step_celsius) > _MAX_STEP_APART_C:
            monitor.step_weight, monitor.step_celsius = 0.0, block.celsius
        monitor.step_weight = min(monitor.step_weight + weight, _LONG_TERM_WEIGHT)
        monitor.recent_growth += weight / min(monitor.step_weight, 1.0) * (measured - monitor.recent_growth)
        monitor.long_term_growth += weight / monitor.step_weight * (measured - monitor.long_term_growth)


@helper
def has_changed_size(monitor: InnovationMonitor, tuning: Tuning) -> bool:
    """Whether the resistance has recently changed by a large factor, in either direction."""
    recent, long_term = monitor.recent_growth, monitor.long_term_growth
    return max(recent, long_term) > (1 + tuning.max_resistance_change) * min(recent, long_term)


@helper
def has_current_fault(monitor: InnovationMonitor) -> bool:
    return monitor.current_fault > _CURRENT_FAULT_LIMIT


@helper
def check_innovation(
    track: Track,
    innovation_v: float,
    R: float,
    S: float,
    polarisation_v: float,
    slope_v: float,
    tuning: Tuning,
) -> None:
    """Take the innovation of the most probable filter, its polarisation, and its voltage's slope over SOC."""
    monitor, block = track.monitor, track.block
    _measure_resistance(track, innovation_v, polarisation_v, tuning)
    _estimate_noise(monitor, innovation_v, R, S, block.n_rows, tuning)
    _test_current(monitor, block, tuning)
    # R is inflated for correlated errors, which would hide a sudden change. The recent innovations do not.
    recent = monitor.innovation_variance + block.unsampled_variance
    recent += (tuning.innovation_per_polarisation * polarisation_v) ** 2
    minimum = tuning.min_innovation_v**2 + (tuning.min_innovation_soc * slope_v) ** 2
    gate = tuning.divergence_sigmas**2 * (S - R + min(R, recent) + minimum)
    monitor.n_outliers = monitor.n_outliers + 1 if innovation_v**2 > gate else 0
    if monitor.n_outliers >= tuning.divergence_blocks:
        request_reinitialisation(track, tuning)
    smoothing = min(block.seconds / tuning.monitor_s, _MAX_SMOOTHING)
    monitor.mean_nis += smoothing * (min(innovation_v**2 / S, _MAX_NIS) - monitor.mean_nis)
    smoothing = max(smoothing, 1 / (monitor.n_updates + 1))
    monitor.innovation_variance += smoothing * (min(innovation_v**2, gate) - monitor.innovation_variance)


@helper
def status(track: Track, model: Model, soh: float, soh_sd: float) -> int:
    """The bits of `Status` at the present row."""
    is_implausible = soh + soh_sd < MIN_SOH or soh - soh_sd > MAX_SOH
    is_implausible |= abs(track.summary.x[X.CURRENT_OFFSET]) > _MAX_PLAUSIBLE_OFFSET_C_RATE
    is_implausible |= abs(track.summary.x[X.VOLTAGE_OFFSET]) > _MAX_PLAUSIBLE_OFFSET_V
    shape_squared = 0.0
    for j in range(N_SHAPES):
        shape_squared += track.summary.x[X.SHAPE_1 + j] ** 2
    is_implausible |= shape_squared > _MAX_PLAUSIBLE_SHAPE_SIGMAS**2
    return (
        _VOLTAGE_MISMATCH * (track.monitor.mean_nis > model.tuning.mismatch_nis)
        | _CURRENT_FAULT * has_current_fault(track.monitor)
        | _WRONG_BATTERY * is_implausible
        | _CELL_LIMIT * track.cells.is_at_limit
    )
