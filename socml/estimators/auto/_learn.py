"""Learning the circuit, its errors and the width of the band, by validation within the training runs."""

from itertools import pairwise

import numpy as np

from socml._jit import Floats
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    PAIRS,
    Problem,
    Samples,
    Tables,
    error_table,
    nearest_knot,
    residuals,
    reweighted,
)
from socml.estimators.auto._bank import MODE_TABLE, Model
from socml.estimators.auto._errors import DRIFT_TABLE, TIME_CONSTANTS_S, learn_errors
from socml.estimators.auto._track import BLOCK_S, OUTPUTS, begin, follow

_SMOOTHINGS = (2.0, 10.0, 50.0)
_N_FOLDS = 3
_STRETCH_S = 300.0
# Counting is never taken to be more exact than this, over one capacity of throughput.
_LEAST_COUNTING_ERROR = 4e-4
_MOST_TRIAL_RUNS = 20
_MOST_TRIAL_ROWS = 20_000
# Wide enough that tracking does not widen it further.
_TRIAL_SCALE = 2.0


def _folds(problem: Problem, samples: Samples, first_rows: np.ndarray) -> np.ndarray:
    """Hold out whole runs where a temperature has several, and else stretches of its main run."""
    run = np.searchsorted(problem.log.edges, first_rows, "right")
    fold = (problem.log.rows.step_s.cumsum()[first_rows] // _STRETCH_S).astype(int) % _N_FOLDS
    nearest = nearest_knot(problem.knots_c, samples.temperature)
    for j in np.unique(nearest):
        _, rank, counts = np.unique(run[nearest == j], return_inverse=True, return_counts=True)
        if counts.max() < 0.75 * counts.sum():
            fold[nearest == j] = rank % _N_FOLDS
    return fold


def _cross_fit(
    problem: Problem, blank: Tables, samples: Samples, fold: np.ndarray, smoothing: float
) -> tuple[dict[int, Tables], Floats]:
    """The circuit without each fold, and each sample's error under the circuit that did not see it."""
    circuits, errors_v = {}, np.empty(len(fold))
    for n in np.unique(fold):
        held = fold == n
        circuits[n] = problem.solve(blank, samples.take(held if held.all() else ~held), smoothing)
        errors_v[held] = residuals(circuits[n], samples.take(held))
    return circuits, errors_v


def _memory_in_use(samples: Samples) -> Floats:
    rate = samples.terms[:, CHARGE] + samples.terms[:, DISCHARGE]
    memory = np.column_stack([samples.terms[:, HYSTERESIS], samples.terms[:, PAIRS::2]])
    design = np.column_stack([np.ones(len(rate)), rate])
    mean = np.linalg.lstsq(design, memory, rcond=0.01)[0]
    left, n_pairs = memory - design @ mean, memory.shape[1] - 1
    # Another run may be harder or gentler than these, which moves all the pairs together.
    harder = np.r_[0, np.full(n_pairs, 0.5 * np.abs(rate).mean())]
    floor = np.r_[0.3, np.full(n_pairs, 0.03)]
    return np.vstack([mean, left.T @ left / len(rate) + np.outer(harder, harder) + np.diag(floor**2)])


def _counting_variance(problem: Problem) -> float:
    """How far counted charge strays from the labels, per unit of throughput."""
    gained = problem.log.rows.current * problem.log.rows.step_s / 3600 / problem.capacity_ah
    marks = [np.linspace(run.start, run.stop - 1, 4).astype(int) for run in problem.log.runs()]
    strayed = np.diff((gained.cumsum() - problem.soc)[marks]).ravel()
    swing = np.diff(np.abs(gained).cumsum()[marks]).ravel() + 1e-3
    return max(float(np.minimum(strayed**2 / swing, 0.01**2).mean()), _LEAST_COUNTING_ERROR**2)


def _band_scale(problem: Problem, circuits: dict[int, Tables], fold: np.ndarray, model: Model) -> float:
    """Run the bank over held-out rows, from early and late starts, and see how wide its band must be.

    Nine rows in ten are to be covered here. Tracking adds a floor, and widens the band for strange runs.
    """
    runs, misses = list(problem.log.runs()), []
    for run in runs[:: len(runs) // _MOST_TRIAL_RUNS + 1]:
        for first in np.linspace(run.start, run.stop, 4).astype(int)[:-1]:
            trial = slice(first, min(run.stop, first + _MOST_TRIAL_ROWS))
            rows, folds = problem.log.rows.take(trial), fold[trial]
            out = np.empty((len(folds), len(OUTPUTS)))
            bank, track = begin(circuits[folds[0]], model, None)
            for start, stop in pairwise([0, *np.flatnonzero(np.diff(folds)) + 1, len(folds)]):
                piece = slice(start, stop)
                bank = follow(bank, track, circuits[folds[start]], model, rows.take(piece), out[piece])
            misses.append(
                np.abs(out[:, 0].clip(0, 1) - problem.soc[trial].clip(0, 1))
                * model.band_scale
                / (2 * out[:, 1])
            )
    return float(np.clip(np.quantile(np.concatenate(misses), 0.9), 0.25, 3.0))


def learn(problem: Problem, voltage_trust: float) -> tuple[Tables, Model]:
    blank = problem.blank(np.array(TIME_CONSTANTS_S))
    samples, first_rows = problem.samples(blank, BLOCK_S)
    samples = reweighted(problem.solve(blank, samples), samples)
    fold = _folds(problem, samples, first_rows)
    trials = {smoothing: _cross_fit(problem, blank, samples, fold, smoothing) for smoothing in _SMOOTHINGS}
    smoothing = min(trials, key=lambda value: np.log(np.abs(trials[value][1]) + 1e-3).mean())
    circuits, errors_v = trials[smoothing]
    tables = problem.solve(blank, samples, smoothing)

    errors = learn_errors(tables, samples, errors_v)
    errors[..., 0] -= np.log(voltage_trust)
    step_s = problem.log.rows.step_s
    model = Model(
        capacity_ah=problem.capacity_ah,
        errors=errors,
        drifts=DRIFT_TABLE.copy(),
        modes=MODE_TABLE.copy(),
        in_use=_memory_in_use(samples),
        usual_step_s=float(np.median(step_s[step_s > 0])) if step_s.any() else 1.0,
        counting_variance=_counting_variance(problem),
        highest_soc=max(float(problem.soc.max()), 1.0),
        band_scale=_TRIAL_SCALE,
        least_variance=0.0,
    )
    fold_of_row = fold[np.searchsorted(first_rows[1:], np.arange(len(step_s)), "right")]
    band = _band_scale(problem, circuits, fold_of_row, model)
    # Where the labels stray from the counted charge, no estimate can be surer than they are.
    model = model._replace(
        band_scale=band, least_variance=3 * (model.counting_variance - _LEAST_COUNTING_ERROR**2)
    )
    return tables._replace(log_error=error_table(tables, samples, errors_v)), model
