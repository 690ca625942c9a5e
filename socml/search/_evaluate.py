"""Cross-validating candidates, each at most once."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from socml.exceptions import ExtrapolationWarning
from socml.search import _sklearn
from socml.search._folds import Fold
from socml.search._forests import growing
from socml.search._plan import Fit, Planner
from socml.search._space import Candidate

# What scikit-learn records of one fit on one fold: test_scores, fit_time, fit_error, ...
Outcome = dict[str, Any]


def _score_each_size(
    model: Any, X: Any, y: Any, sizes: list[int], scorer: Any, **options: Any
) -> list[Outcome]:
    scored_rows = []

    def note_rows(fitted: Any, X: Any, y: Any = None, **params: Any) -> float:
        scored_rows.append((fitted, X, y, params))
        return 0.0

    whole = _sklearn.fit_and_score(model, X, y, scorer=note_rows, **options | {"verbose": 0})
    outcomes = [whole | {"fit_time": whole["fit_time"] * size / sizes[-1]} for size in sizes]
    for part, (fitted, X, y, params) in zip(("test_scores", "train_scores"), scored_rows, strict=False):
        for outcome, smaller in zip(outcomes, growing(fitted, sizes), strict=True):
            started = time.perf_counter()
            outcome[part] = _sklearn.score(smaller, X, y, scorer, params, options["error_score"])
            if part == "test_scores":
                outcome["score_time"] = time.perf_counter() - started
    return outcomes


def _run_fit(model: Any, X: Any, y: Any, sizes: list[int] | None, **options: Any) -> list[Outcome]:
    # Under Dask, a model with n_jobs=None would use every worker, and add up its trees in any order.
    with joblib.parallel_config(n_jobs=1), warnings.catch_warnings():
        # The score already shows what extrapolating to a held-out fold costs, and each candidate would warn.
        warnings.simplefilter("ignore", ExtrapolationWarning)
        if sizes is None or len(sizes) == 1:
            return [_sklearn.fit_and_score(model, X, y, **options)]
        return _score_each_size(model, X, y, sizes, **options)


class Evaluator:
    """Keeps the outcome on each fold of every candidate that has been scored."""

    def __init__(
        self, planner: Planner, X: Any, y: Any, folds: list[Fold], parallel: Parallel, **options: Any
    ) -> None:
        self.planner, self.X, self.y, self.folds = planner, X, y, folds
        self.parallel, self.options = parallel, options
        self.outcomes: dict[Candidate, list[Outcome]] = {}

    def evaluate(self, candidates: list[Candidate], deadline: float) -> None:
        """Score those that are new. Once there is a result, no fit starts after the deadline."""
        fits = self.planner.plan([c for c in dict.fromkeys(candidates) if c not in self.outcomes])
        if not fits:
            return
        done = self.parallel(self._tasks(fits, deadline))
        n_folds = len(self.folds)
        for fit, first in zip(fits, range(0, len(done), n_folds), strict=False):
            for candidate, *outcomes in zip(fit.candidates, *done[first : first + n_folds], strict=True):
                self.outcomes.setdefault(candidate, outcomes)

    def _tasks(self, fits: list[Fit], deadline: float) -> Iterator[Any]:
        for index, fit in enumerate(fits):
            if (index or self.outcomes) and time.monotonic() >= deadline:
                return
            for train, test in self.folds:
                yield delayed(_run_fit)(
                    clone(self.planner.estimator),
                    self.X,
                    self.y,
                    fit.sizes,
                    train=train,
                    test=test,
                    parameters=self.planner.space.params(fit.candidates[-1]),
                    return_times=True,
                    **self.options,
                )

    def mean_score(self, candidate: Candidate, metric: Any) -> float:
        """The mean over the folds. Of several metrics it takes the one named, or else the first."""
        scores = [outcome["test_scores"] for outcome in self.outcomes[candidate]]
        return float(np.mean([_pick(score, metric) for score in scores]))


def _pick(scores: Any, metric: Any) -> float:
    if not isinstance(scores, dict):
        return scores
    return scores[metric] if isinstance(metric, str) and metric in scores else next(iter(scores.values()))
