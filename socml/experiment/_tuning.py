"""Searching a model's settings within the training runs of one fold, and summing up any search."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml import metrics
from socml._utils.jit import Floats
from socml.experiment._catalogue import Candidate
from socml.experiment._faults import score_faults
from socml.experiment._own_models import is_searcher
from socml.experiment._plan import Plan
from socml.experiment._splits import validation_fold
from socml.search import make_searcher

# Optuna proposes this many at once, whatever the number of workers, so that results do not depend on it.
_OPTUNA_BATCH = 4


class Tuning(NamedTuple):
    """The best settings, the best validation result by number of evaluations, and every candidate tried."""

    best_params: dict[str, Any]
    convergence: pd.Series
    candidates: pd.DataFrame
    # The searcher's own settings.
    settings: dict[str, Any]
    # "rmse", in points, or "score" for any other scorer of the user's, where higher is better.
    measure: str = "rmse"


def _rmse_per_score(scoring: Any) -> float | None:
    """What turns a score into an RMSE in points, if the scorer is an RMSE."""
    if scoring == "neg_root_mean_squared_error":
        return -100.0
    is_ours = getattr(scoring, "_score_func", None) is metrics.rmse
    return float(scoring._sign) if is_ours else None


def _summarise(search: Any, rmse_per_score: float | None, metric: str, settings: dict[str, Any]) -> Tuning:
    found, factor = search.cv_results_, rmse_per_score or 1.0
    scores, measure = found[f"mean_test_{metric}"], "rmse" if rmse_per_score else "score"
    if history := getattr(search, "history_", None):
        curve = pd.Series(history["best_score"], history["n_evaluations"])
    else:
        curve = pd.Series(np.fmax.accumulate(scores), np.arange(1, len(scores) + 1))
    columns = {f"validation_{measure}": factor * scores}
    columns |= {"generation": found["generation"]} if "generation" in found else {}
    candidates = pd.DataFrame(found["params"]).assign(**columns, fit_s=found["mean_fit_time"])
    best_params = getattr(search, "best_params_", None) or found["params"][int(np.nanargmax(scores))]
    return Tuning(best_params, factor * curve.dropna(), candidates, settings, measure)


def tuning_of(model: Any) -> Tuning | None:
    """What a fitted searcher of the user's found. Any other model has no tuning."""
    if not is_searcher(model):
        return None
    scoring, metric = model.scoring, "score"
    if "mean_test_score" not in model.cv_results_:
        names = [key.removeprefix("mean_test_") for key in model.cv_results_ if key.startswith("mean_test_")]
        metric = model.refit if model.refit in names else names[0]
        scoring = scoring[metric] if isinstance(scoring, dict) else metric
    settings = {name: value for name, value in model.get_params(deep=False).items() if name != "estimator"}
    return _summarise(model, _rmse_per_score(scoring), metric, settings)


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
    fold = validation_fold(plan.cells, train, plan.split.hold_out)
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
    return _summarise(search, -1.0, "score", {"budget": plan.budget})
