"""Fitting the circuit, its error tables and the scale of the uncertainty, by cross-validation."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from socml._utils.jit import Floats
from socml.cell import CHARGE, DISCHARGE, HYSTERESIS, OCV, PAIRS, Tables, read_table, trace_terms
from socml.cell.identification import (
    Problem,
    Samples,
    Trial,
    blank_tables,
    cross_fit,
    error_table,
    make_folds,
    reweighted,
    smooth_map,
    trials,
)
from socml.diagnostics import labelled_change
from socml.estimators.auto.filter._model import (
    INITIAL_SOC_EDGES,
    LOG_MODEL_ERROR,
    Cell,
    Model,
    widened,
)
from socml.estimators.auto.filter._model_error import recent_discharge
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import initial_state, run_filter
from socml.estimators.auto.filter._state import (
    HYSTERESIS_IDLE_C_RATE,
    N_SHAPES,
    TERM_200_S,
    TERM_800_S,
    TIME_CONSTANTS_S,
    Work,
)
from socml.estimators.auto.fitting._anchors import learn_anchors
from socml.estimators.auto.fitting._priors import Route, priors_of

# The circuit is fitted to means over this many seconds.
BLOCK_S = 5.0
# A floor under the model error, as SOC. Labels and true capacity vary by about this much from run to run.
_MIN_SOC_ERROR = 0.002
# A floor under the error of Coulomb counting, over one capacity of throughput.
_MIN_COUNTING_ERROR = 4e-4
_COUNTED_STRETCH = 0.5
_TYPICAL_VOLTS_PER_C_RATE = 0.15
_JUMP_SOC, _PRIOR_GAPS = 0.025, 2
# The scale during validation. It is large enough that the extrapolation score does not raise it.
_TRIAL_SCALE = 2.0
_COVERED, _MIN_SD_SCALE, _MAX_SD_SCALE = 0.93, 0.5, 1.5


def blank_circuit(knots: Floats, knots_c: Floats) -> Tables:
    """The filter's kind of circuit, with no coefficients yet."""
    blank = blank_tables(knots, knots_c, np.array(TIME_CONSTANTS_S), hysteresis=True, kinetics=True)
    return blank._replace(idle_c_rate=HYSTERESIS_IDLE_C_RATE)


def _error_tables(tables: Tables, samples: Samples, held_out_errors_v: Floats) -> Floats:
    """The columns of `Model.errors`, over SOC and temperature."""
    knots, knots_c = tables.knots, tables.knots_c
    log_error = error_table(
        tables, samples, held_out_errors_v, recent_discharge.py_func(samples.terms[:, TERM_200_S])
    )
    for j, ocv_v in enumerate(tables.coefficients[..., OCV].T):
        slope = (np.interp(knots + 0.03, knots, ocv_v) - np.interp(knots - 0.03, knots, ocv_v)) / 0.06
        min_v = _MIN_SOC_ERROR * slope.clip(0, 1.5)
        log_error[:, j, LOG_MODEL_ERROR] = np.log(np.hypot(np.exp(log_error[:, j, LOG_MODEL_ERROR]), min_v))
    load = samples.terms[:, TERM_800_S].copy()
    typical = smooth_map(samples, load, knots, knots_c).clip(load.min(), load.max())
    apart = np.abs(load - read_table(typical, knots, knots_c, samples.soc, samples.temperature)[:, 0])
    # The standard deviation of a normal variable is 1.25 times its mean absolute deviation.
    return np.concatenate([log_error, typical, smooth_map(samples, 1.25 * apart, knots, knots_c)], axis=2)


def in_use_prior(terms: Floats) -> dict[str, Floats]:
    rate = terms[:, CHARGE] + terms[:, DISCHARGE]
    states = np.column_stack([terms[:, HYSTERESIS], terms[:, PAIRS::2]])
    design = np.column_stack([np.ones(len(rate)), rate])
    mean = np.linalg.lstsq(design, states, rcond=0.01)[0]
    residual, n_pairs = states - design @ mean, states.shape[1] - 1
    # Another run may have a heavier or a lighter load, which moves all the RC pairs together.
    harder = np.r_[0, np.full(n_pairs, 0.5 * np.abs(rate).mean())]
    floor = np.r_[0.3, np.full(n_pairs, 0.03)]
    covariance = residual.T @ residual / len(rate) + np.outer(harder, harder) + np.diag(floor**2)
    return {
        "in_use_mean": mean[0],
        "in_use_per_rate": mean[1],
        "in_use_covariance": (covariance + covariance.T) / 2,
    }


def _counting_variance(problem: Problem) -> float:
    """The variance between the counted charge and the labels, per unit of throughput."""
    gained = problem.log.rows.charge_ah / problem.capacity_ah
    swung, ends = np.abs(gained).cumsum(), []
    for run in problem.log.runs():
        n_stretches = max(int((swung[run.stop - 1] - swung[run.start]) / _COUNTED_STRETCH), 3)
        marks = np.linspace(run.start, run.stop - 1, n_stretches + 1).astype(int)
        ends.append([marks[:-1], marks[1:]])
    first, last = np.concatenate(ends, axis=1)
    apart = gained.cumsum() - labelled_change(problem.log.rows, problem.soc)
    variances = (apart[last] - apart[first]) ** 2 / (swung[last] - swung[first] + 1e-3)
    return max(float(np.minimum(variances, 0.01**2).mean()), _MIN_COUNTING_ERROR**2)


def _gap_use_prior(problem: Problem) -> float:
    """The fraction of gaps across which the labels jump. The default is a prior worth a few gaps."""
    jumps = np.abs(np.diff(problem.soc))[problem.log.rows.gap_s[1:] > 0] > _JUMP_SOC
    return (jumps.sum() + _PRIOR_GAPS * Cell.gap_use_prior) / (len(jumps) + _PRIOR_GAPS)


def _calibrate_sd_scale(
    problem: Problem, held_out: Iterable[Trial], model: Model, min_soc_variance: float
) -> float:
    """The factor with which two of the bank's standard deviations cover most of the held-out errors.

    The filter is started both at the beginning of each run and partway through it.
    """
    needed, work = [], Work.new()
    model = model._replace(tuning=model.tuning.copy())
    model.tuning["sd_scale"] = 1.0  # That factor was fitted for the scale that this function returns.
    for trial in held_out:
        rows, state = problem.log.rows.take(trial.rows), initial_state(model, np.nan)
        out = np.empty((len(rows.current), len(OUTPUTS)))
        for piece, tables in trial.pieces:
            run_filter(
                state["bank"],
                state["track"],
                model._replace(tables=tables),
                work,
                rows.take(piece),
                out[piece],
            )
        soc, sd = out[:, :2].T
        error = soc.clip(0, 1) - problem.soc[trial.rows].clip(0, 1)
        # The scale at which two standard deviations, including the floor, would just cover each row.
        needed.append(_TRIAL_SCALE * np.sqrt(((error / 2) ** 2 - min_soc_variance).clip(0)) / sd)
    return float(np.clip(np.quantile(np.concatenate(needed), _COVERED), _MIN_SD_SCALE, _MAX_SD_SCALE))


class Learned(NamedTuple):
    model: Model
    # Block means of the log, the row at which each begins, and its error under a circuit that did not see it.
    samples: Samples
    first_rows: np.ndarray
    errors_v: Floats


def learn(problem: Problem, voltage_trust: float, route: Route = "labelled") -> Learned:
    """Fit a model of one cell to a log whose SOC is known."""
    (modes, tuning), blank = priors_of(route), blank_circuit(problem.knots, problem.knots_c)
    samples, first_rows = problem.samples(blank, BLOCK_S)
    samples = reweighted(problem.solve(blank, samples), samples)
    fold = make_folds(problem, samples, first_rows)
    fits = {
        smoothing: cross_fit(problem, blank, samples, fold, smoothing) for smoothing in problem.smoothings
    }
    smoothing = min(fits, key=lambda value: np.log(np.abs(fits[value].errors_v) + 1e-3).mean())
    errors_v, tables = fits[smoothing].errors_v, problem.solve(blank, samples, smoothing)

    errors = _error_tables(tables, samples, errors_v)
    errors[..., LOG_MODEL_ERROR] -= np.log(voltage_trust)
    step_s = problem.log.rows.step_s
    cell = Cell.new(
        capacity_ah=problem.capacity_ah,
        typical_step_s=np.median(step_s[step_s > 0]) if step_s.any() else 1.0,
        highest_soc=max(problem.soc.max(), 1.0),
        counting_variance=_counting_variance(problem),
        gap_use_prior=_gap_use_prior(problem),
        soc_sd_scale=_TRIAL_SCALE,
        **in_use_prior(samples.terms),
        **learn_anchors(
            problem, trace_terms(blank, problem.log, problem.soc, problem.capacity_ah)[:, TERM_200_S]
        ),
    )
    tables = tables._replace(log_error=error_table(tables, samples, errors_v))
    model = Model(
        tables, errors, np.zeros((len(tables.knots), N_SHAPES)), INITIAL_SOC_EDGES, modes, cell, tuning
    )
    # Where the labels differ from the counted charge, no estimate can be more certain than they are.
    min_soc_variance = 2 * (cell["counting_variance"].item() - _MIN_COUNTING_ERROR**2)
    scale = _MAX_SD_SCALE  # Without labels, SOC was fitted too, so validation would underestimate the errors.
    if route == "labelled":
        held_out = trials(problem, fits[smoothing], fold, first_rows, 3)
        scale = _calibrate_sd_scale(problem, held_out, model, min_soc_variance)
    # Parts of a single run are too similar to justify less uncertainty than the bank's own.
    cell["soc_sd_scale"] = scale if len(list(problem.log.runs())) > 1 else max(scale, 1.0)
    cell["min_soc_variance"] = min_soc_variance
    return Learned(model, samples, first_rows, errors_v)


def allow_for_steady_load(learned: Learned) -> Learned:
    """Add uncertainty to a model that was fitted under one steady load.

    Under any other load, its voltage is wrong by about the polarisation under this one.
    """
    model, terms = learned.model, learned.samples.terms
    unknown_v = _TYPICAL_VOLTS_PER_C_RATE * np.abs(terms[:, CHARGE] + terms[:, DISCHARGE]).mean()
    shapes, errors = model.shapes.copy(), model.errors.copy()
    shapes[:, 0] = unknown_v
    errors[..., LOG_MODEL_ERROR] = np.log(np.hypot(np.exp(errors[..., LOG_MODEL_ERROR]), unknown_v / 4))
    model.cell["soc_sd_scale"] = _MAX_SD_SCALE
    modes = widened(model.modes, resistance_sd=1.0)
    return learned._replace(model=model._replace(shapes=shapes, errors=errors, modes=modes))
