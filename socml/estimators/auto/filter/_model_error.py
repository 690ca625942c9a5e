"""The model of the circuit's voltage error on runs that it was not fitted on.

The error is white noise plus one term for each model-error state. Each term is a Gauss-Markov state times its
entry of H, which is in volts.
"""

import numpy as np

from socml._utils.jit import Floats, helper, in_place
from socml.cell import HYSTERESIS, OCV, Place, between, locate
from socml.estimators.auto.filter._measurement import (
    ageing,
    look_up,
    polarisation,
    soc_in_block,
    write_filter_terms,
)
from socml.estimators.auto.filter._model import (
    LOAD_SPREAD,
    LOG_ERROR_PER_DISCHARGE,
    LOG_MODEL_ERROR,
    TYPICAL_LOAD,
    Model,
)
from socml.estimators.auto.filter._state import N_TERMS, TERM_200_S, TERM_800_S, Block, Filter, Track, Work, X

# The error tables are fitted with this value, so it is part of their definition and cannot be tuned.
_DISCHARGE_SCALE_C_RATE = 0.4


@helper
def recent_discharge(slow_rate: float) -> float:
    """The recent discharge rate, scaled to 0..1. The circuit's error grows with it."""
    return np.tanh(np.maximum(-slow_rate, 0.0) / _DISCHARGE_SCALE_C_RATE)


@helper
def _polarisation_at(model: Model, place: Place, soc: float, work: Work) -> float:
    look_up(model, place, soc, work)
    return polarisation(work, N_TERMS)


@helper
def _temperature_error_v(
    model: Model, place: Place, soc: float, celsius: float, polarisation_v: float, work: Work
) -> float:
    cold, warm, fraction = place
    if cold == warm:
        return polarisation_v * model.tuning.resistance_per_c * (celsius - model.tables.knots_c[0])
    change_v = _polarisation_at(model, (warm, warm, 0.0), soc, work) + work.coefficients[OCV]
    change_v -= _polarisation_at(model, (cold, cold, 0.0), soc, work) + work.coefficients[OCV]
    apart = (model.tables.knots_c[warm] - model.tables.knots_c[cold]) / model.tuning.temperature_span_c
    return change_v * fraction * (1 - fraction) * min(apart * apart, 1.0)


@in_place
def write_error_jacobian(ekf: Filter, model: Model, place: Place, block: Block, work: Work) -> float:
    """Write the entries of H for the model-error states. Return the variance of the white noise."""
    tuning, errors, H, soc = model.tuning, model.errors, work.H, soc_in_block(ekf.x, block)
    aged = ageing(ekf, model)
    write_filter_terms(ekf.x, model, block.terms, block.decay, work.terms)
    knot, along = locate(model.tables.knots, soc)
    log_error = between(errors, place, knot, along, LOG_MODEL_ERROR)
    log_error += recent_discharge(work.terms[TERM_200_S]) * between(
        errors, place, knot, along, LOG_ERROR_PER_DISCHARGE
    )

    above = _polarisation_at(model, place, soc + tuning.knee_half_span, work)
    ocv_above = work.coefficients[OCV]
    below = _polarisation_at(model, place, soc - tuning.knee_half_span, work)
    H[X.KNEE_SHIFT] = (above - below) / (2 * tuning.knee_half_span)
    slope = (ocv_above - work.coefficients[OCV]) / (2 * tuning.knee_half_span)
    aged_v = aged * (tuning.model_error_per_ageing_v + tuning.soc_shift_per_ageing * slope)
    hysteresis_v = tuning.model_error_per_hysteresis * work.coefficients[HYSTERESIS]
    H[X.MODEL_ERROR] = np.sqrt(np.exp(2 * min(log_error, 0.0)) + aged_v**2 + hysteresis_v**2)
    polarisation_v = _polarisation_at(model, place, soc, work)
    H[X.TEMPERATURE_ERROR] = _temperature_error_v(model, place, soc, block.celsius, polarisation_v, work)

    spreads = work.terms[TERM_800_S] - between(errors, place, knot, along, TYPICAL_LOAD)
    spreads /= max(between(errors, place, knot, along, LOAD_SPREAD), tuning.min_load_spread)
    H[X.LOAD_ERROR] = H[X.MODEL_ERROR] * min(max(spreads, -tuning.max_load_spreads), tuning.max_load_spreads)
    white_v = (
        tuning.white_per_model_error * H[X.MODEL_ERROR],
        tuning.white_per_polarisation * polarisation_v,
        H[X.TEMPERATURE_ERROR],
    )
    return white_v[0] ** 2 + white_v[1] ** 2 + white_v[2] ** 2


@helper
def update_extrapolation_score(track: Track, model: Model, H: Floats) -> None:
    """Update the extrapolation score, a running mean from 0 to 1.

    It measures how far the temperature, the load or the sampling period lies from those of training.
    """
    tuning, monitor, apart_c = model.tuning, track.monitor, np.inf
    for knot_c in model.tables.knots_c:
        apart_c = min(apart_c, abs(track.block.celsius - knot_c))
    by_temperature = (apart_c - tuning.extrapolation_start_c) / (
        tuning.extrapolation_full_c - tuning.extrapolation_start_c
    )
    by_load = (abs(H[X.LOAD_ERROR]) / H[X.MODEL_ERROR] - 1) / (tuning.extrapolation_load_spreads - 1)
    by_sampling = tuning.slow_sampling_score if track.block.unsampled_variance > 0 else 0.0
    smoothing = max(1 / (monitor.n_updates + 1), tuning.extrapolation_smoothing)
    monitor.extrapolation_score += smoothing * (
        min(max(by_temperature, by_load, by_sampling), 1.0) - monitor.extrapolation_score
    )
