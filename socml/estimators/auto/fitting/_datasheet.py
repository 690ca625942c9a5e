"""A model from a battery's datasheet alone."""

import numpy as np
from scipy.linalg import eigh

from socml._data.full_charge import LFP_MIN_FULL_V
from socml._utils.jit import Floats
from socml.cell import CHARGE, HYSTERESIS, OCV, Datasheet, Tables, soc_knots
from socml.estimators.auto.filter._model import (
    INITIAL_SOC_EDGES,
    LOAD_SPREAD,
    LOG_ERROR_PER_DISCHARGE,
    LOG_MODEL_ERROR,
    Cell,
    Model,
)
from socml.estimators.auto.filter._state import N_PAIRS, N_SHAPES
from socml.estimators.auto.filter._tuning import Tuning
from socml.estimators.auto.fitting._labelled import blank_circuit
from socml.estimators.auto.fitting._priors import priors_of

KNOTS_C = np.array([-20.0, 0.0, 25.0, 45.0])
# No load was fitted, so no load counts as extrapolation.
_ANY_LOAD_C_RATE = 10.0
# A typical cell's model error as a fraction of its polarisation, at rest and after a hard discharge.
_MODEL_ERROR_FRACTIONS = 0.06, 0.2
_SOC_SD_SCALE = 1.2
# This is low because most gaps in the field are rests, and a generic circuit's voltage is weak evidence.
_GAP_USE_PRIOR = 0.1
_COUNTING_SD, _FULL_SD, _TYPICAL_TAPER_H, _FULL_C_RATE = 0.003, 0.005, 0.25, 0.03
# The relative standard deviation of the series resistance, if the datasheet gives it.
_RATED_OHMIC_SD = 0.3


def principal_shapes(covariance: Floats, knots: Floats, ocv_v: Floats) -> tuple[Floats, Floats]:
    """The principal components of the OCV curve's error, and the standard deviation that they leave out.

    Each voltage error is weighted by the SOC error that it would cause, so the steep ends do not dominate.
    """
    weight = np.sqrt(np.gradient(knots)) / (0.3 + np.abs(np.gradient(ocv_v, knots)))
    variances, vectors = eigh(
        covariance * np.outer(weight, weight), subset_by_index=[len(knots) - N_SHAPES, len(knots) - 1]
    )
    shapes = vectors * np.sqrt(variances.clip(0)) / weight[:, None]
    shapes *= np.where(shapes.sum(axis=0) < 0, -1, 1)
    return np.ascontiguousarray(shapes), np.sqrt((np.diag(covariance) - (shapes**2).sum(axis=1)).clip(0))


def prior_errors(tables: Tables, unshaped_v: Floats) -> Floats:
    """The error tables of a circuit that has not been validated on a log."""
    polarisation_v = (
        tables.coefficients[..., CHARGE:].sum(axis=2)
        - tables.coefficients[..., CHARGE]
        - tables.coefficients[..., HYSTERESIS]
    )
    idle_v, discharged_v = (
        np.hypot(unshaped_v[:, None], fraction * polarisation_v) for fraction in _MODEL_ERROR_FRACTIONS
    )
    errors = np.zeros((*polarisation_v.shape, LOAD_SPREAD + 1))
    errors[..., LOG_MODEL_ERROR], errors[..., LOG_ERROR_PER_DISCHARGE] = (
        np.log(idle_v),
        np.log(discharged_v / idle_v),
    )
    errors[..., LOAD_SPREAD] = _ANY_LOAD_C_RATE
    return errors


def full_anchor(datasheet: Datasheet) -> dict[str, float]:
    full_v = datasheet.max_voltage - datasheet.typical.taper_margin_v
    if (
        datasheet.chemistry == "lfp"
    ):  # Its curve is so steep at the top that any of the usual chargers fills it.
        full_v = LFP_MIN_FULL_V + Tuning.anchor_v
    return {"full_v": full_v, "full_rate": _FULL_C_RATE, "taper_h": _TYPICAL_TAPER_H, "full_sd": _FULL_SD}


def from_datasheet(datasheet: Datasheet, capacity_ah: float) -> Model:
    """The model of one cell."""
    knots = soc_knots(np.array([0.0, 1.0]))
    tables = datasheet.tables(blank_circuit(knots, KNOTS_C))
    shapes, unshaped_v = principal_shapes(
        datasheet.ocv_prior(knots)[1], knots, tables.coefficients[:, 0, OCV]
    )
    errors = prior_errors(tables, unshaped_v)
    # A cell in use has recently carried a current between zero and its present one.
    together = np.r_[0.0, np.full(N_PAIRS, 0.22)]
    cell = Cell.new(
        capacity_ah=capacity_ah,
        gap_use_prior=_GAP_USE_PRIOR,
        soc_sd_scale=_SOC_SD_SCALE,
        counting_variance=_COUNTING_SD**2,
        in_use_mean=np.r_[-0.5, np.full(N_PAIRS, -0.15)],
        in_use_per_rate=np.r_[0.3, np.linspace(0.8, 0.2, N_PAIRS)],
        in_use_covariance=np.outer(together, together)
        + np.diag(np.r_[0.6, np.linspace(0.3, 0.06, N_PAIRS)] ** 2),
        **full_anchor(datasheet),
    )
    tables = tables._replace(log_error=errors[..., :1].copy())
    modes, tuning = priors_of("datasheet")
    if datasheet.resistance_v is not None:
        modes["ohmic_sd"] = _RATED_OHMIC_SD
    return Model(tables, errors, shapes, INITIAL_SOC_EDGES, modes, cell, tuning)
