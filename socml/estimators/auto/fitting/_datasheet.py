"""A model from a battery's label alone."""

import numpy as np
from scipy.linalg import eigh

from socml._utils.jit import Floats
from socml._utils.records import Records
from socml.cell import CHARGE, HYSTERESIS, LEVEL, Datasheet, Tables, soc_knots
from socml.cell.identification import blank_tables
from socml.estimators.auto.filter._model import (
    LOAD_SPREAD,
    LOG_MISFIT,
    LOG_MISFIT_PER_STRAIN,
    START_EDGES,
    Cell,
    Model,
    make_modes,
    widened,
)
from socml.estimators.auto.filter._state import N_PAIRS, N_SHAPES, TIME_CONSTANTS_S
from socml.estimators.auto.filter._tuning import DATASHEET_MODES, Tuning

KNOTS_C = np.array([-20.0, 0.0, 25.0, 45.0])
# No load is unusual, since none was fitted.
_ANY_LOAD_C_RATE = 10.0
# The share of its polarisation by which a middling cell's circuit errs, at no strain and at the most.
_MISFIT_SHARES = 0.06, 0.2
# A curve that is only guessed errs alike over a longer stretch than a fitted one does.
_MISFIT_LIFE, _BAND_SCALE = 0.2, 1.2
# A rough circuit would find reasons to leave the count after any gap, and most gaps in the field are parking.
_GAP_DOUBT = 0.1
_COUNTING_SD, _FULL_SD, _USUAL_TAPER_H, _FULL_C_RATE = 0.003, 0.005, 0.25, 0.03
# How far off the guess may be: in the whole polarisation, and in the series resistance if unrated or rated.
_RESISTANCE_SD, _OHMIC_SD, _RATED_OHMIC_SD = 0.4, 1.0, 0.3
# The guess at how resistance changes with temperature is poor, so it must keep being learned.
_RESISTANCE_WALK = 0.05


def leading_shapes(covariance: Floats, knots: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The ways in which an OCV curve most likely differs, and the volts that they leave out at each knot.

    A difference counts by the SOC that it would be mistaken for, so the steep ends do not take over.
    """
    weight = np.sqrt(np.gradient(knots)) / (0.3 + np.abs(np.gradient(level, knots)))
    variances, vectors = eigh(
        covariance * np.outer(weight, weight), subset_by_index=[len(knots) - N_SHAPES, len(knots) - 1]
    )
    shapes = vectors * np.sqrt(variances.clip(0)) / weight[:, None]
    shapes *= np.where(shapes.sum(axis=0) < 0, -1, 1)
    return np.ascontiguousarray(shapes), np.sqrt((np.diag(covariance) - (shapes**2).sum(axis=1)).clip(0))


def guessed_errors(tables: Tables, unshaped_v: Floats) -> Floats:
    """The error tables of a circuit that no log has checked."""
    polarisation_v = (
        tables.gains[..., CHARGE:].sum(axis=2) - tables.gains[..., CHARGE] - tables.gains[..., HYSTERESIS]
    )
    idle_v, strained_v = (np.hypot(unshaped_v[:, None], share * polarisation_v) for share in _MISFIT_SHARES)
    errors = np.zeros((*polarisation_v.shape, LOAD_SPREAD + 1))
    errors[..., LOG_MISFIT], errors[..., LOG_MISFIT_PER_STRAIN] = np.log(idle_v), np.log(strained_v / idle_v)
    errors[..., LOAD_SPREAD] = _ANY_LOAD_C_RATE
    return errors


def full_anchor(datasheet: Datasheet) -> dict[str, float]:
    full_v = datasheet.max_voltage - datasheet.usual.taper_margin_v
    return {"full_v": full_v, "full_rate": _FULL_C_RATE, "taper_h": _USUAL_TAPER_H, "full_sd": _FULL_SD}


def _modes(datasheet: Datasheet) -> Records:
    ohmic_sd = _OHMIC_SD if datasheet.resistance_v is None else _RATED_OHMIC_SD
    unknowns = {
        "resistance_sd": _RESISTANCE_SD,
        "ohmic_sd": ohmic_sd,
        "resistance_walk": _RESISTANCE_WALK,
    }
    return widened(make_modes(DATASHEET_MODES), shape_sd=1.0, **unknowns)


def from_datasheet(datasheet: Datasheet, capacity_ah: float) -> Model:
    """The model of one cell."""
    knots = soc_knots(np.array([0.0, 1.0]))
    tables = datasheet.tables(blank_tables(knots, KNOTS_C, np.array(TIME_CONSTANTS_S), True, True))
    shapes, unshaped_v = leading_shapes(datasheet.ocv_covariance(knots), knots, tables.gains[:, 0, LEVEL])
    errors = guessed_errors(tables, unshaped_v)
    # A cell in use has lately carried some current between none and its present one.
    together = np.r_[0.0, np.full(N_PAIRS, 0.35)]
    cell = Cell.new(
        capacity_ah=capacity_ah,
        gap_doubt=_GAP_DOUBT,
        band_scale=_BAND_SCALE,
        counting_variance=_COUNTING_SD**2,
        memory_mean=np.r_[-0.5, np.full(N_PAIRS, -0.15)],
        memory_per_rate=np.r_[0.3, np.linspace(0.8, 0.2, N_PAIRS)],
        memory_covariance=np.outer(together, together)
        + np.diag(np.r_[0.6, np.linspace(0.5, 0.1, N_PAIRS)] ** 2),
        **full_anchor(datasheet),
    )
    tables = tables._replace(log_error=errors[..., :1].copy())
    return Model(
        tables, errors, shapes, START_EDGES, _modes(datasheet), cell, Tuning.new(misfit_life=_MISFIT_LIFE)
    )
