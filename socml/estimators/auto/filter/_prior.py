"""The prior of a new filter: its model error, its health, its SOC and its initial polarisation."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml.estimators.auto.filter._measurement import growth
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_HEALTH,
    FIRST_INITIAL,
    N_CIRCUIT_STATES,
    N_SHAPES,
    N_STATES,
    Filter,
    X,
)

# The kinds of initial polarisation.
IN_USE, RESTED, JUST_FULL = range(3)
# A rested cell was more likely last discharged, but one that is just full was surely last charged.
_RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE, _FULL_HYSTERESIS_VARIANCE = -0.5, 0.5, 0.01
_SIZE_STATES = int(X.SOC), int(X.INV_SOH_EXCESS), int(X.RESISTANCE)
# When a change in size is found, about this fraction of the charge was drawn after it.
_DRAWN_SINCE_CHANGE = 0.75
# Relative to that change, SOC and the resistance are also uncertain by this much on their own.
_UNRELATED_FRACTION = 0.5


@helper
def clear(ekf: Filter, mode: int, model: Model) -> None:
    """Zero a filter, and give its model-error states their stationary variances."""
    tuning, P = model.tuning, ekf.P
    for i in range(N_STATES):
        ekf.x[i] = 0.0
        for j in range(N_STATES):
            P[i, j] = 0.0
    ekf.mode, ekf.is_most_probable = mode, False
    P[X.MODEL_ERROR, X.MODEL_ERROR] = tuning.model_error_sd**2
    P[X.KNEE_SHIFT, X.KNEE_SHIFT] = tuning.knee_sd**2
    P[X.TEMPERATURE_ERROR, X.TEMPERATURE_ERROR] = tuning.temperature_error_sd**2
    P[X.LOAD_ERROR, X.LOAD_ERROR] = tuning.load_sd**2


@helper
def add_size_prior(ekf: Filter, model: Model) -> None:
    """Allow that the battery has changed in size, as when one of two parallel packs is disconnected.

    Its resistance then changes in proportion to 1 / SOH. The resistance may also have changed alone.
    """
    x, P, variance = ekf.x, ekf.P, model.tuning.changed_size_sd**2
    inv_soh, resistance, drawn = 1 + x[X.INV_SOH_EXCESS], growth(ekf, model), 1 - x[X.SOC]
    # The derivatives of three states by the relative change of 1 / SOH.
    slopes = -_DRAWN_SINCE_CHANGE * drawn, inv_soh, resistance - model.modes[ekf.mode].ages * inv_soh
    for i in range(len(_SIZE_STATES)):
        for j in range(len(_SIZE_STATES)):
            P[_SIZE_STATES[i], _SIZE_STATES[j]] += variance * slopes[i] * slopes[j]
    P[X.SOC, X.SOC] += variance * (_UNRELATED_FRACTION * drawn) ** 2
    P[X.RESISTANCE, X.RESISTANCE] += variance * (_UNRELATED_FRACTION * resistance) ** 2


@in_place
def set_soc_and_polarisation(
    ekf: Filter, model: Model, polarisation_kind: int, rate: float, soc: float, variance: float
) -> None:
    """Set the SOC, and the initial polarisation of a cell that is IN_USE, RESTED or JUST_FULL."""
    x, P, cell, is_in_use = ekf.x, ekf.P, model.cell, polarisation_kind == IN_USE
    x[X.SOC], P[X.SOC, X.SOC] = soc, variance
    for i in range(N_CIRCUIT_STATES):
        x[FIRST_INITIAL + i] = cell.in_use_mean[i] + rate * cell.in_use_per_rate[i] if is_in_use else 0.0
        for j in range(N_CIRCUIT_STATES):
            rested = model.tuning.rested_pair_sd**2 if i == j else 0.0
            P[FIRST_INITIAL + i, FIRST_INITIAL + j] = cell.in_use_covariance[i, j] if is_in_use else rested
    hysteresis = X.INITIAL_HYSTERESIS
    if polarisation_kind == RESTED:
        x[hysteresis], P[hysteresis, hysteresis] = _RESTED_HYSTERESIS, _RESTED_HYSTERESIS_VARIANCE
    elif polarisation_kind == JUST_FULL:
        x[hysteresis], P[hysteresis, hysteresis] = 1.0, _FULL_HYSTERESIS_VARIANCE


@in_place
def write_prior(ekf: Filter, mode_index: int, model: Model, soc: float, variance: float) -> None:
    """Write a filter with this SOC, and with a mode's prior weight and prior health."""
    mode, P = model.modes[mode_index], ekf.P
    clear(ekf, mode_index, model)
    set_soc_and_polarisation(ekf, model, np.int64(IN_USE), 0.0, soc, variance)
    ekf.log_weight, ekf.x[X.INV_SOH_EXCESS] = np.log(mode.weight), mode.inv_soh_excess
    P[X.CURRENT_OFFSET, X.CURRENT_OFFSET] = mode.current_offset_sd**2
    P[X.INV_SOH_EXCESS, X.INV_SOH_EXCESS] = mode.inv_soh_sd**2
    P[X.VOLTAGE_OFFSET, X.VOLTAGE_OFFSET] = mode.voltage_offset_sd**2
    P[X.RESISTANCE, X.RESISTANCE] = mode.resistance_sd**2
    P[X.OHMIC, X.OHMIC] = mode.ohmic_sd**2
    for j in range(N_SHAPES):
        P[X.SHAPE_1 + j, X.SHAPE_1 + j] = model.tuning.shape_sd**2


@helper
def inherit(ekf: Filter, parent: Filter, model: Model) -> None:
    """Start a new filter from its parent's mode and health states."""
    clear(ekf, parent.mode, model)
    for i in range(FIRST_HEALTH, FIRST_ERROR):
        ekf.x[i] = parent.x[i]
        for j in range(FIRST_HEALTH, FIRST_ERROR):
            ekf.P[i, j] = parent.P[i, j]
