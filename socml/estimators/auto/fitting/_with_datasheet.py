"""Fitting a model to a log with the datasheet as the prior, with labels or without."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from socml._data.contract import Log
from socml._utils.jit import Floats
from socml.cell import OCV, Datasheet, nearest_knot, soc_knots, temperature_knots
from socml.cell.identification import Prior, ProblemWithPrior, identify_with_soc
from socml.estimators.auto.filter._model import LOG_ERROR_PER_DISCHARGE, LOG_MODEL_ERROR
from socml.estimators.auto.filter._tuning import Tuning
from socml.estimators.auto.fitting._datasheet import (
    KNOTS_C,
    from_datasheet,
    full_anchor,
    principal_shapes,
    prior_errors,
)
from socml.estimators.auto.fitting._labelled import BLOCK_S, Learned, blank_circuit, learn
from socml.estimators.auto.fitting._smoother import smoothed_soc

# The log's temperatures get at most this many knots. The datasheet's knots are added if they lie at least
# this far outside them.
_MAX_OWN_KNOTS, _BEYOND_C = 4, 15.0
# The second round starts from the first round's model, which finds the initial SOC far better.
N_ROUNDS = 2
UNLABELLED_STEPS = 2 * N_ROUNDS
# A load on either side of a gap may have lasted this long into it. The capacity's relative standard deviation
# is this multiple of the fraction of all charge that gaps may hide in that way.
_MAX_HIDDEN_LOAD_S, _CAPACITY_SD_PER_HIDDEN = 900.0, 0.35
# The capacity below the log's lowest SOC rests on the chemistry's curve, and is uncertain by this fraction.
_CAPACITY_SD_PER_UNSEEN = 0.13
# A log with no full charge gets the datasheet's anchor, unless its highest SOC is this far from full.
_MAX_SOC_FROM_FULL = 0.5


def _problem(
    log: Log, soc: Floats, capacity_ah: float, datasheet: Datasheet, knots: Floats
) -> ProblemWithPrior:
    own_c = temperature_knots(log.rows.temperature, _MAX_OWN_KNOTS)
    beyond = (own_c[0] - _BEYOND_C > KNOTS_C) | (own_c[-1] + _BEYOND_C < KNOTS_C)
    knots_c = np.sort(np.r_[own_c, KNOTS_C[beyond]]) if log.has_temperature else own_c
    prior = Prior.of(datasheet, blank_circuit(knots, knots_c))
    return ProblemWithPrior(
        log, soc, capacity_ah, knots, knots_c, True, True, None, True, prior, np.zeros(len(prior.precision))
    )


def _with_prior_uncertainty(
    learned: Learned, problem: ProblemWithPrior, datasheet: Datasheet, ocv_covariance: Floats
) -> Learned:
    """Add uncertainty for the parts of the OCV curve and the temperatures that the log did not determine."""
    model, tables = learned.model, learned.model.tables
    shapes, unshaped_v = principal_shapes(ocv_covariance, tables.knots, tables.coefficients[:, 0, OCV])
    errors, from_prior = model.errors.copy(), prior_errors(tables, 2 * unshaped_v)
    errors[..., LOG_MODEL_ERROR] = np.log(np.hypot(np.exp(errors[..., LOG_MODEL_ERROR]), unshaped_v[:, None]))
    visits = np.bincount(
        nearest_knot(tables.knots_c, problem.log.rows.temperature), minlength=len(tables.knots_c)
    )
    unvisited = np.ix_(np.arange(len(errors)), visits == 0, np.r_[LOG_MODEL_ERROR, LOG_ERROR_PER_DISCHARGE])
    errors[unvisited] = np.maximum(errors[unvisited], from_prior[unvisited])
    if np.isinf(model.cell["full_v"]).all() and abs(problem.soc.max() - 1) < _MAX_SOC_FROM_FULL:
        for name, value in full_anchor(datasheet).items():
            model.cell[name] = value
    return learned._replace(model=model._replace(errors=errors, shapes=shapes))


def learn_labelled(
    log: Log, soc: Floats, capacity_ah: float, datasheet: Datasheet, voltage_trust: float
) -> Learned:
    problem = _problem(log, soc, capacity_ah, datasheet, soc_knots(soc))
    unknowns, precision = problem.fit(problem.samples(problem.prior.tables, BLOCK_S)[0], n_steps=12)
    n_ocv_knots, problem = problem.prior.n_ocv_knots, replace(problem, start=unknowns)
    return _with_prior_uncertainty(
        learn(problem, voltage_trust), problem, datasheet, linalg.inv(precision)[:n_ocv_knots, :n_ocv_knots]
    )


def _capacity_sd_from_gaps(log: Log) -> float:
    """Gaps under load bias the fitted capacity, and the posterior does not show that."""
    rows = log.rows
    loads_a = np.maximum(np.abs(rows.current[:-1]), np.abs(rows.current[1:]))
    hidden_ah = loads_a @ np.minimum(rows.gap_s[1:], _MAX_HIDDEN_LOAD_S) / 3600
    return _CAPACITY_SD_PER_HIDDEN * hidden_ah / (hidden_ah + np.abs(rows.charge_ah).sum())


def learn_unlabelled(
    log: Log, capacity_ah: float, datasheet: Datasheet, voltage_trust: float, on_step: Callable[[], object]
) -> tuple[Learned, int]:
    """Fit a model and the log's SOC in turn. Return the model and the number of full charges in the log.

    Each round estimates the SOC by running the last model and smoothing backwards, refines that SOC together
    with the circuit, and then fits a model as if the SOC were labels. The first model is the datasheet's.
    `on_step` is called `UNLABELLED_STEPS` times.
    """
    model, anchor = from_datasheet(datasheet, capacity_ah), full_anchor(datasheet)
    problem = _problem(log, np.empty(0), capacity_ah, datasheet, model.tables.knots)
    ends = np.array(
        [held.stop - 1 for held in log.full_charges(capacity_ah, anchor["full_v"] - Tuning.anchor_v)], int
    )
    full_soc = 1 - anchor["taper_h"] * (log.rows.current[ends] / capacity_ah - anchor["full_rate"]).clip(0)
    for _ in range(N_ROUNDS):
        with_soc = identify_with_soc(replace(problem, soc=smoothed_soc(model, log)), ends, full_soc)
        on_step()
        problem = replace(problem, start=with_soc.problem.start)
        learned = _with_prior_uncertainty(
            learn(with_soc.problem, voltage_trust, "unlabelled"),
            with_soc.problem,
            datasheet,
            with_soc.ocv_covariance,
        )
        model = learned.model
        model.cell["highest_soc"] = 1.0
        # Validation against the fit's own SOC cannot show the error of that SOC, so add it here.
        model.cell["min_soc_variance"] += with_soc.soc_variance
        unseen_sd = _CAPACITY_SD_PER_UNSEEN * max(with_soc.problem.soc.min(), 0.0)
        model.cell["capacity_sd"] = np.hypot(
            max(with_soc.capacity_sd, unseen_sd), _capacity_sd_from_gaps(log)
        )
        on_step()
    return learned, len(ends)
