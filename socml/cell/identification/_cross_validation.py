"""Cross-validation within the training log: circuits fitted without one fold, and trial runs on that fold."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from socml._utils.jit import Floats
from socml.cell._model import Tables
from socml.cell._tables import nearest_knot
from socml.cell.identification._least_squares import Problem, residuals
from socml.cell.identification._smoothing import Samples

_N_FOLDS = 3
_STRETCH_S = 300.0
# A run that holds this fraction of a temperature's samples cannot be held out whole.
_MAIN_RUN_FRACTION = 0.75
_MAX_TRIAL_RUNS, _MAX_TRIAL_ROWS = 20, 20_000


class CrossFit(NamedTuple):
    """The circuit without each fold, and each sample's error under the circuit that did not see it."""

    circuits: dict[int, Tables]
    errors_v: Floats


class Trial(NamedTuple):
    """Rows to estimate in one go, as pieces that each have a circuit that was not fitted on them."""

    rows: slice
    pieces: list[tuple[slice, Tables]]


def make_folds(problem: Problem, samples: Samples, first_rows: np.ndarray) -> np.ndarray:
    """Hold out whole runs where a temperature has several, and else stretches of its main run."""
    run = np.searchsorted(problem.log.edges, first_rows, "right")
    fold = (problem.log.rows.step_s.cumsum()[first_rows] // _STRETCH_S).astype(int) % _N_FOLDS
    nearest = nearest_knot(problem.knots_c, samples.temperature)
    for j in np.unique(nearest):
        _, rank, counts = np.unique(run[nearest == j], return_inverse=True, return_counts=True)
        if counts.max() < _MAIN_RUN_FRACTION * counts.sum():
            fold[nearest == j] = rank % _N_FOLDS
    return fold


def cross_fit(
    problem: Problem, blank: Tables, samples: Samples, fold: np.ndarray, smoothing: float
) -> CrossFit:
    circuits, errors_v = {}, np.empty(len(fold))
    for n in np.unique(fold):
        held = fold == n
        circuits[n] = problem.solve(blank, samples.take(held if held.all() else ~held), smoothing)
        errors_v[held] = residuals(circuits[n], samples.take(held))
    return CrossFit(circuits, errors_v)


def trials(
    problem: Problem, fitted: CrossFit, fold: np.ndarray, first_rows: np.ndarray, n_starts: int
) -> Iterator[Trial]:
    """Trials over a selection of the runs, from `n_starts` evenly spaced rows of each."""
    runs = list(problem.log.runs())
    for run in runs[:: len(runs) // _MAX_TRIAL_RUNS + 1]:
        for first in np.linspace(run.start, run.stop, n_starts + 1).astype(int)[:-1]:
            rows = np.arange(first, min(run.stop, first + _MAX_TRIAL_ROWS))
            folds = fold[np.searchsorted(first_rows[1:], rows, "right")]
            edges = [0, *np.flatnonzero(np.diff(folds)) + 1, len(rows)]
            pieces = [(slice(start, stop), fitted.circuits[folds[start]]) for start, stop in pairwise(edges)]
            yield Trial(slice(first, first + len(rows)), pieces)
