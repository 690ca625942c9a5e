"""Learning the circuit, its errors and the width of the band, by validation within the training runs."""

import numpy as np

from socml._jit import Floats
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    LEVEL,
    PAIRS,
    CrossFit,
    Problem,
    Samples,
    Tables,
    cross_fit,
    error_table,
    labelled_change,
    make_folds,
    read_table,
    reweighted,
    smooth_map,
    trials,
)
from socml.estimators.auto._drifts import strain
from socml.estimators.auto._model import LOG_MISFIT, START_EDGES, Cell, Model, make_modes
from socml.estimators.auto._state import TERM_200_S, TERM_800_S, TIME_CONSTANTS_S, Work
from socml.estimators.auto._track import OUTPUTS, follow, start
from socml.estimators.auto._tuning import Tuning

_SMOOTHINGS = (2.0, 10.0, 50.0)
# A few runs can agree by luck. Labels and true capacity still vary by about this much from run to run.
_LEAST_SOC_ERROR = 0.002
# Counting is never taken to be more exact than this, over one capacity of throughput.
_LEAST_COUNTING_ERROR = 4e-4
# Wide enough that tracking does not widen it further.
_TRIAL_SCALE = 2.0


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
    marks = [np.linspace(run.start, run.stop - 1, 4).astype(int) for run in problem.log.runs()]
    strayed = np.diff((gained.cumsum() - labelled_change(problem.log.rows, problem.soc))[marks]).ravel()
    swing = np.diff(np.abs(gained).cumsum()[marks]).ravel() + 1e-3
    return max(float(np.minimum(strayed**2 / swing, 0.01**2).mean()), _LEAST_COUNTING_ERROR**2)


def _band_scale(
    problem: Problem, fitted: CrossFit, fold: np.ndarray, first_rows: np.ndarray, model: Model
) -> float:
    """Run the bank over held-out rows, from early and late starts, and see how wide its band must be.

    Nine rows in ten are to be covered here. Tracking adds a floor, and widens the band for strange runs.
    """
    misses, work = [], Work.new()
    for trial in trials(problem, fitted, fold, first_rows, n_starts=3):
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
        misses.append(
            np.abs(soc.clip(0, 1) - problem.soc[trial.rows].clip(0, 1)) * _TRIAL_SCALE / (2 * deviation)
        )
    return float(np.clip(np.quantile(np.concatenate(misses), 0.9), 0.25, 3.0))


def ageing_shapes(knots: Floats) -> Floats:
    soc = knots.clip(0, 1)
    return 0.01 * np.column_stack(
        [np.sin(np.pi * soc), np.sin(2 * np.pi * soc), 10 * soc * np.exp(1 - soc / 0.07)]
    )


def learn(problem: Problem, voltage_trust: float) -> Model:
    """Learn a model of one cell."""
    tuning, blank = Tuning.new(), problem.blank(np.array(TIME_CONSTANTS_S))
    samples, first_rows = problem.samples(blank, Tuning.block_s)
    samples = reweighted(problem.solve(blank, samples), samples)
    fold = make_folds(problem, samples, first_rows)
    fits = {smoothing: cross_fit(problem, blank, samples, fold, smoothing) for smoothing in _SMOOTHINGS}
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
        band_scale=_TRIAL_SCALE,
        **memory_in_use(samples.terms),
    )
    tables = tables._replace(log_error=error_table(tables, samples, errors_v))
    model = Model(tables, errors, ageing_shapes(tables.knots), START_EDGES, make_modes(), cell, tuning)
    cell["band_scale"] = _band_scale(problem, fits[smoothing], fold, first_rows, model)
    # Where the labels stray from the counted charge, no estimate can be surer than they are.
    cell["least_variance"] = 3 * (cell["counting_variance"] - _LEAST_COUNTING_ERROR**2)
    return model
