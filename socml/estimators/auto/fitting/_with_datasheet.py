"""Learning from a log with the datasheet as the prior, with labels or without."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from socml._data.contract import Log
from socml._utils.jit import Floats
from socml.cell import LEVEL, Datasheet, nearest_knot, soc_knots, temperature_knots
from socml.cell.identification import Prior, ProblemWithPrior, blank_tables, locate_runs
from socml.estimators.auto.filter._model import LOG_MISFIT, LOG_MISFIT_PER_STRAIN, widened
from socml.estimators.auto.filter._state import TIME_CONSTANTS_S
from socml.estimators.auto.filter._tuning import Tuning
from socml.estimators.auto.fitting._anchors import finished_charges
from socml.estimators.auto.fitting._datasheet import (
    KNOTS_C,
    from_datasheet,
    full_anchor,
    guessed_errors,
    leading_shapes,
)
from socml.estimators.auto.fitting._labelled import Learned, learn
from socml.estimators.auto.fitting._smoother import hindsight

# The log's own temperatures get at most this many knots. The datasheet's join them from this far off.
_MOST_OWN_KNOTS, _BEYOND_C = 4, 15.0
# The second round starts from the first one's model, which tells a start far better than the datasheet does.
N_ROUNDS = 2
UNLABELLED_STEPS = 2 * N_ROUNDS
# A fit has bent its own labels to suit its circuit. So its errors look too small, above all at a start.
_LEAST_BAND_SCALE = 1.5
_WARIER_TUNING = {"white_misfits": 7.0, "first_white_share": 0.06, "settling_s": 800.0}


class Unlabelled(NamedTuple):
    learned: Learned
    soc: Floats
    n_full_charges: int


def _problem(
    log: Log, soc: Floats, capacity_ah: float, datasheet: Datasheet, knots: Floats
) -> ProblemWithPrior:
    own_c = temperature_knots(log.rows.temperature, _MOST_OWN_KNOTS)
    beyond = (own_c[0] - _BEYOND_C > KNOTS_C) | (own_c[-1] + _BEYOND_C < KNOTS_C)
    knots_c = np.sort(np.r_[own_c, KNOTS_C[beyond]]) if log.has_temperature else own_c
    prior = Prior.of(datasheet, blank_tables(knots, knots_c, np.array(TIME_CONSTANTS_S), True, True))
    return ProblemWithPrior(
        log, soc, capacity_ah, knots, knots_c, True, True, None, True, prior, np.zeros(len(prior.precision))
    )


def _with_doubts(
    learned: Learned, problem: ProblemWithPrior, datasheet: Datasheet, ocv_covariance: Floats
) -> Learned:
    """Let the filter go on learning the OCV where the log left it open, and doubt unvisited temperatures."""
    model, tables = learned.model, learned.model.tables
    shapes, unshaped_v = leading_shapes(ocv_covariance, tables.knots, tables.gains[:, 0, LEVEL])
    errors, guessed = model.errors.copy(), guessed_errors(tables, 2 * unshaped_v)
    errors[..., LOG_MISFIT] = np.log(np.hypot(np.exp(errors[..., LOG_MISFIT]), unshaped_v[:, None]))
    visits = np.bincount(
        nearest_knot(tables.knots_c, problem.log.rows.temperature), minlength=len(tables.knots_c)
    )
    unvisited = np.ix_(np.arange(len(errors)), visits == 0, np.r_[LOG_MISFIT, LOG_MISFIT_PER_STRAIN])
    errors[unvisited] = np.maximum(errors[unvisited], guessed[unvisited])
    if np.isinf(model.cell["full_v"]).all() and abs(problem.soc.max() - 1) < 0.5:
        for name, value in full_anchor(datasheet).items():
            model.cell[name] = value
    return learned._replace(
        model=model._replace(errors=errors, shapes=shapes, modes=widened(model.modes, shape_sd=1.0))
    )


def learn_labelled(
    log: Log, soc: Floats, capacity_ah: float, datasheet: Datasheet, voltage_trust: float
) -> Learned:
    problem = _problem(log, soc, capacity_ah, datasheet, soc_knots(soc))
    unknowns, precision = problem.fit(problem.samples(problem.prior.tables, Tuning.block_s)[0], n_steps=12)
    n_levels, problem = problem.prior.n_levels, replace(problem, start=unknowns)
    return _with_doubts(
        learn(problem, voltage_trust), problem, datasheet, linalg.inv(precision)[:n_levels, :n_levels]
    )


def learn_unlabelled(
    log: Log, capacity_ah: float, datasheet: Datasheet, voltage_trust: float, on_step: Callable[[], object]
) -> Unlabelled:
    """`on_step` is called `UNLABELLED_STEPS` times."""
    model, anchor = from_datasheet(datasheet, capacity_ah), full_anchor(datasheet)
    problem = _problem(log, np.empty(0), capacity_ah, datasheet, model.tables.knots)
    ends = np.array([held.stop - 1 for held in finished_charges(log, capacity_ah, anchor["full_v"])], int)
    full_soc = 1 - anchor["taper_h"] * (log.rows.current[ends] / capacity_ah - anchor["full_rate"]).clip(0)
    for _ in range(N_ROUNDS):
        located = locate_runs(replace(problem, soc=hindsight(model, log)), ends, full_soc)
        on_step()
        problem = replace(problem, start=located.problem.start)
        learned = _with_doubts(
            learn(located.problem, voltage_trust), located.problem, datasheet, located.ocv_covariance
        )
        model = learned.model
        model.cell["highest_soc"] = 1.0
        # Validation against its own labels cannot show how far those are off.
        model.cell["least_variance"] += located.soc_variance
        model.cell["band_scale"] = np.maximum(model.cell["band_scale"], _LEAST_BAND_SCALE)
        for name, value in _WARIER_TUNING.items():
            model.tuning[name] = value
        on_step()
    return Unlabelled(learned, located.problem.soc, len(ends))
