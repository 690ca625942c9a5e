"""Learning the circuit, its errors and the width of the band, by validation within the training runs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from socml._utils.jit import Floats
from socml.cell import CHARGE, DISCHARGE, HYSTERESIS, LEVEL, PAIRS, Tables, read_table, trace_terms
from socml.cell.identification import (
    Problem,
    Samples,
    Trial,
    cross_fit,
    error_table,
    make_folds,
    reweighted,
    smooth_map,
    trials,
)
from socml.diagnostics import labelled_change
from socml.estimators.auto.filter._model import LOG_MISFIT, START_EDGES, Cell, Model, make_modes, widened
from socml.estimators.auto.filter._model_error import strain
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import follow, start
from socml.estimators.auto.filter._state import N_SHAPES, TERM_200_S, TERM_800_S, TIME_CONSTANTS_S, Work
from socml.estimators.auto.filter._tuning import Tuning
from socml.estimators.auto.fitting._anchors import learn_anchors

# A few runs can agree by luck. Labels and true capacity still vary by about this much from run to run.
_LEAST_SOC_ERROR = 0.002
# Counting is never taken to be more exact than this, over one capacity of throughput.
_LEAST_COUNTING_ERROR = 4e-4
_COUNTED_STRETCH = 0.5
_USUAL_VOLTS_PER_C_RATE = 0.15
_JUMP_SOC, _PRIOR_GAPS = 0.025, 2
# Wide enough that tracking does not widen it further.
_TRIAL_SCALE = 2.0
_COVERED, _BAND_SCALES = 0.93, (0.3, 3.0)


def _error_tables(tables: Tables, samples: Samples, held_out_errors_v: Floats) -> Floats:
    """The columns of `Model.errors`, over SOC and temperature."""
    knots, knots_c = tables.knots, tables.knots_c
    misfit = error_table(tables, samples, held_out_errors_v, strain.py_func(samples.terms[:, TERM_200_S]))
    for j, level in enumerate(tables.gains[..., LEVEL].T):
        slope = (np.interp(knots + 0.03, knots, level) - np.interp(knots - 0.03, knots, level)) / 0.06
        least_v = _LEAST_SOC_ERROR * slope.clip(0, 1.5)
        misfit[:, j, LOG_MISFIT] = np.log(np.hypot(np.exp(misfit[:, j, LOG_MISFIT]), least_v))
    load = samples.terms[:, TERM_800_S].copy()
    usual = smooth_map(samples, load, knots, knots_c).clip(load.min(), load.max())
    apart = np.abs(load - read_table(usual, knots, knots_c, samples.soc, samples.temperature)[:, 0])
    # A normal deviation is 1.25 times the mean distance.
    return np.concatenate([misfit, usual, smooth_map(samples, 1.25 * apart, knots, knots_c)], axis=2)


def memory_in_use(terms: Floats) -> dict[str, Floats]:
    rate = terms[:, CHARGE] + terms[:, DISCHARGE]
    memory = np.column_stack([terms[:, HYSTERESIS], terms[:, PAIRS::2]])
    design = np.column_stack([np.ones(len(rate)), rate])
    mean = np.linalg.lstsq(design, memory, rcond=0.01)[0]
    left, n_pairs = memory - design @ mean, memory.shape[1] - 1
    # Another run may be harder or gentler than these, which moves all the pairs together.
    harder = np.r_[0, np.full(n_pairs, 0.5 * np.abs(rate).mean())]
    floor = np.r_[0.3, np.full(n_pairs, 0.03)]
    covariance = left.T @ left / len(rate) + np.outer(harder, harder) + np.diag(floor**2)
    return {
        "memory_mean": mean[0],
        "memory_per_rate": mean[1],
        "memory_covariance": (covariance + covariance.T) / 2,
    }


def _counting_variance(problem: Problem) -> float:
    """How far counted charge strays from the labels, per unit of throughput."""
    gained = problem.log.rows.charge_ah / problem.capacity_ah
    swung, ends = np.abs(gained).cumsum(), []
    for run in problem.log.runs():
        n_stretches = max(int((swung[run.stop - 1] - swung[run.start]) / _COUNTED_STRETCH), 3)
        marks = np.linspace(run.start, run.stop - 1, n_stretches + 1).astype(int)
        ends.append([marks[:-1], marks[1:]])
    first, last = np.concatenate(ends, axis=1)
    apart = gained.cumsum() - labelled_change(problem.log.rows, problem.soc)
    variances = (apart[last] - apart[first]) ** 2 / (swung[last] - swung[first] + 1e-3)
    return max(float(np.minimum(variances, 0.01**2).mean()), _LEAST_COUNTING_ERROR**2)


def _gap_doubt(problem: Problem) -> float:
    """The share of gaps across which the labels jump. The default counts as a few gaps more."""
    jumps = np.abs(np.diff(problem.soc))[problem.log.rows.gap_s[1:] > 0] > _JUMP_SOC
    return (jumps.sum() + _PRIOR_GAPS * Cell.gap_doubt) / (len(jumps) + _PRIOR_GAPS)


def _band_scale(problem: Problem, held_out: Iterable[Trial], model: Model, least_variance: float) -> float:
    """Run the bank over held-out rows, from early and late starts, and see how wide its band must be.

    Tracking widens the band for strange runs.
    """
    needed, work = [], Work.new()
    for trial in held_out:
        rows, state = problem.log.rows.take(trial.rows), start(model, np.nan)
        out = np.empty((len(rows.current), len(OUTPUTS)))
        for piece, tables in trial.pieces:
            follow(
                state["bank"],
                state["track"],
                model._replace(tables=tables),
                work,
                rows.take(piece),
                out[piece],
            )
        soc, deviation = out[:, :2].T
        error = soc.clip(0, 1) - problem.soc[trial.rows].clip(0, 1)
        # The scale at which two deviations, with the floor in them, would just cover each row.
        needed.append(_TRIAL_SCALE * np.sqrt(((error / 2) ** 2 - least_variance).clip(0)) / deviation)
    return float(np.clip(np.quantile(np.concatenate(needed), _COVERED), *_BAND_SCALES))


class Learned(NamedTuple):
    model: Model
    # Block means of the log, the row at which each begins, and its error under a circuit that did not see it.
    samples: Samples
    first_rows: np.ndarray
    errors_v: Floats


def learn(problem: Problem, voltage_trust: float) -> Learned:
    """Learn a model of one cell."""
    tuning, blank = Tuning.new(), problem.blank(np.array(TIME_CONSTANTS_S))
    samples, first_rows = problem.samples(blank, Tuning.block_s)
    samples = reweighted(problem.solve(blank, samples), samples)
    fold = make_folds(problem, samples, first_rows)
    fits = {
        smoothing: cross_fit(problem, blank, samples, fold, smoothing) for smoothing in problem.smoothings
    }
    smoothing = min(fits, key=lambda value: np.log(np.abs(fits[value].errors_v) + 1e-3).mean())
    errors_v, tables = fits[smoothing].errors_v, problem.solve(blank, samples, smoothing)

    errors = _error_tables(tables, samples, errors_v)
    errors[..., LOG_MISFIT] -= np.log(voltage_trust)
    step_s = problem.log.rows.step_s
    cell = Cell.new(
        capacity_ah=problem.capacity_ah,
        usual_step_s=np.median(step_s[step_s > 0]) if step_s.any() else 1.0,
        highest_soc=max(problem.soc.max(), 1.0),
        counting_variance=_counting_variance(problem),
        gap_doubt=_gap_doubt(problem),
        band_scale=_TRIAL_SCALE,
        **memory_in_use(samples.terms),
        **learn_anchors(
            problem, trace_terms(blank, problem.log, problem.soc, problem.capacity_ah)[:, TERM_200_S]
        ),
    )
    tables = tables._replace(log_error=error_table(tables, samples, errors_v))
    model = Model(
        tables, errors, np.zeros((len(tables.knots), N_SHAPES)), START_EDGES, make_modes(), cell, tuning
    )
    # Where the labels stray from the counted charge, no estimate can be surer than they are.
    least_variance = 2 * (cell["counting_variance"].item() - _LEAST_COUNTING_ERROR**2)
    scale = _band_scale(problem, trials(problem, fits[smoothing], fold, first_rows, 3), model, least_variance)
    # Stretches of a single run are too alike to vouch for a band narrower than the bank's own.
    cell["band_scale"] = scale if len(list(problem.log.runs())) > 1 else max(scale, 1.0)
    cell["least_variance"] = least_variance
    return Learned(model, samples, first_rows, errors_v)


def allow_for_steady_load(learned: Learned) -> Learned:
    """Under any other load, the learned voltage is off by about the polarisation under this one."""
    model, terms = learned.model, learned.samples.terms
    unknown_v = _USUAL_VOLTS_PER_C_RATE * np.abs(terms[:, CHARGE] + terms[:, DISCHARGE]).mean()
    shapes, errors = model.shapes.copy(), model.errors.copy()
    shapes[:, 0] = unknown_v
    errors[..., LOG_MISFIT] = np.log(np.hypot(np.exp(errors[..., LOG_MISFIT]), unknown_v / 4))
    model.cell["band_scale"] = np.maximum(model.cell["band_scale"], 1.5)
    modes = widened(model.modes, shape_sd=1.0, resistance_sd=1.0)
    return learned._replace(model=model._replace(shapes=shapes, errors=errors, modes=modes))
