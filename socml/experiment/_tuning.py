"""Searching a model's settings within the training runs of one fold."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import make_scorer

from socml import metrics
from socml.experiment._catalogue import Candidate
from socml.experiment._cells import Cells
from socml.experiment._splits import validation_fold
from socml.search._budget import make_searcher

# Optuna proposes this many at once, whatever the number of workers, so that results do not depend on it.
_OPTUNA_BATCH = 4


class Tuning(NamedTuple):
    """The best settings, the lowest validation RMSE by number of evaluations, and every candidate tried."""

    best_params: dict[str, Any]
    convergence: pd.Series
    candidates: pd.DataFrame


def tune(candidate: Candidate, cells: Cells, train: pd.DataFrame, budget: int, n_jobs: int | None) -> Tuning:
    fold = validation_fold(train)
    X, y = cells.take(pd.concat(fold))
    fitted_on = X["run"].to_numpy() < len(fold.train)
    search = make_searcher(
        str(candidate.search),
        candidate.estimator,
        candidate.space,
        budget,
        cv=[(np.flatnonzero(fitted_on), np.flatnonzero(~fitted_on))],
        scoring=make_scorer(metrics.rmse, greater_is_better=False),
        refit=False,
        n_jobs=n_jobs,
        random_state=0,
    )
    if candidate.search == "optuna":
        search.set_params(batch_size=_OPTUNA_BATCH)
    with warnings.catch_warnings(action="ignore"):  # a failed candidate shows as an empty score
        search.fit(X, y)
    found, history = search.cv_results_, search.history_
    return Tuning(
        search.best_params_,
        pd.Series(-history["best_score"], index=history["n_evaluations"]).dropna(),
        pd.DataFrame(found["params"]).assign(
            validation_rmse=-found["mean_test_score"],
            generation=found["generation"],
            fit_s=found["mean_fit_time"],
        ),
    )
