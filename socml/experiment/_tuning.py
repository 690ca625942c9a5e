"""Searching a model's settings within the training runs of one fold."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml import metrics
from socml._utils.jit import Floats
from socml.experiment._catalogue import Candidate
from socml.experiment._faults import score_faults
from socml.experiment._plan import Plan
from socml.experiment._splits import validation_fold
from socml.search import make_searcher

# Optuna proposes this many at once, whatever the number of workers, so that results do not depend on it.
_OPTUNA_BATCH = 4


class Tuning(NamedTuple):
    """The best settings, the lowest validation RMSE by number of evaluations, and every candidate tried."""

    best_params: dict[str, Any]
    convergence: pd.Series
    candidates: pd.DataFrame


def _score(capacity_ah: float | None, model: Any, X: pd.DataFrame, y: Floats) -> float:
    """Minus what the ranking goes by: the mean RMSE of the runs, with faults if a capacity sizes them."""
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for rows in X.groupby("run").indices.values():
            rmse = metrics.rmse(y[rows], model.predict(X.iloc[rows]))
            if capacity_ah is not None:
                rmse = score_faults(model, X.iloc[rows], y[rows], capacity_ah, rmse)["rmse_all_conditions"]
            errors.append(rmse)
    return -float(np.mean(errors))


def tune(candidate: Candidate, train: pd.DataFrame, plan: Plan) -> Tuning:
    fold = validation_fold(plan.cells, train)
    X, y = plan.cells.take(pd.concat(fold))
    fitted_on = X["run"].to_numpy() < len(fold.train)
    search = make_searcher(
        str(candidate.search),
        candidate.estimator,
        candidate.space,
        plan.budget,
        cv=[(np.flatnonzero(fitted_on), np.flatnonzero(~fitted_on))],
        scoring=partial(_score, plan.cells.capacity_ah if plan.faults else None),
        refit=False,
        n_jobs=plan.n_jobs,
        random_state=0,
    )
    if candidate.search == "optuna":
        search.set_params(batch_size=_OPTUNA_BATCH)
    try:
        with warnings.catch_warnings(action="ignore"):  # a failed candidate shows as an empty score
            search.fit(X, y)
    except ValueError as error:  # it quotes a traceback, whose last line is the cause
        raise ValueError(
            f"The search could fit no candidate. {str(error).strip().splitlines()[-1]}"
        ) from error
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
