"""Fitting one candidate on each fold and scoring it on the held-out runs."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object

from socml import metrics
from socml._utils.autolog import without_autolog
from socml._utils.diagnostic import Diagnostic, diagnostic_of
from socml.estimators import estimate_table
from socml.experiment._catalogue import Candidate
from socml.experiment._cells import Cells, case_name
from socml.experiment._faults import score_faults
from socml.experiment._own_models import best_of, check_no_clock_feature, is_searcher
from socml.experiment._plan import Plan
from socml.experiment._splits import Fold
from socml.experiment._tuning import Tuning, tune, tuning_of
from socml.io import gaps_in
from socml.reporting import case_png

ERRORS = ("rmse", "mae", "mape", "max_error")


class Case(NamedTuple):
    """The held-out results for one drive cycle at one temperature."""

    cycle: str
    temperature: float
    metrics: dict[str, float]
    params: dict[str, Any]
    traces: list[pd.DataFrame]
    # Each run's own errors, in the order of `traces`.
    runs: pd.DataFrame


@dataclass(frozen=True)
class Result:
    """A candidate's held-out cases and their means, with the model and search from all of the data."""

    candidate: Candidate
    cases: list[Case]
    metrics: dict[str, float]
    model: Any
    tuning: Tuning | None
    warnings: list[Diagnostic]


class _Scored(NamedTuple):
    """One held-out run: `time`, `reference` and the estimate, and what else was measured on it."""

    cycle: str
    temperature: float
    trace: pd.DataFrame
    measures: dict[str, float]
    params: dict[str, Any]


@without_autolog()
def evaluate(candidate: Candidate, plan: Plan, advance: Callable[[], None]) -> Result:
    """Score on every fold, then fit on everything. `advance` is called `count_steps` times."""
    cells = plan.cells
    folds = [*plan.split.folds, Fold(cells.runs, cells.runs[:0])]
    tuning, tasks = None, []
    for fold in folds:
        estimator = clone(candidate.estimator)
        if candidate.search:
            tuning = tune(candidate, fold.train, plan)
            estimator.set_params(**tuning.best_params)
            advance()
        tasks.append(joblib.delayed(_run_fold)(estimator, cells, fold, plan.faults))
    scored, messages = [], []
    for outcome in joblib.Parallel(plan.n_jobs, return_as="generator", batch_size=1)(tasks):
        model, runs, warned = outcome
        scored += runs
        messages += warned
        advance()
    cases = _gather(scored)
    messages += filter(None, [check_no_clock_feature(best_of(model))])
    return Result(candidate, cases, mean_metrics(cases), model, tuning or tuning_of(model), messages)


def mean_metrics(cases: list[Case]) -> dict[str, float]:
    table = pd.DataFrame([case.metrics for case in cases])
    # The first fit in a process also compiles the kernels, so the shortest fit time is reported.
    return {**table.mean(), **table.filter(["max_error"]).max(), **table.filter(["fit_s"]).min()}


def score_fitted(model: Any, cells: Cells, faults: bool) -> list[Case]:
    """Score a model on every run, as it is."""
    return _gather(_score_runs(model, cells, cells.runs, faults, {}))


def draw_cases(name: str, cases: list[Case], source: str, n_jobs: int | None = None) -> list[bytes]:
    return joblib.Parallel(n_jobs)(
        joblib.delayed(case_png)(
            case.traces,
            f"{name}: {case_name(case.cycle, case.temperature)}",
            f"RMSE {case.metrics['rmse']:.2f} points, {source}",
        )
        for case in cases
    )


def count_steps(candidate: Candidate, plan: Plan) -> int:
    return (len(plan.split.folds) + 1) * (2 if candidate.search else 1)


def fit_on_runs(estimator: Any, X: pd.DataFrame, y: np.ndarray) -> Any:
    """A searcher whose splitter needs groups gets the runs."""
    if is_searcher(estimator) and get_routing_for_object(estimator.cv).consumes("split", ["groups"]):
        return estimator.fit(X, y, groups=X["run"])
    return estimator.fit(X, y)


def _run_fold(
    estimator: Any, cells: Cells, fold: Fold, faults: bool
) -> tuple[Any, list[_Scored], list[Diagnostic]]:
    """Return the model only if nothing was held out from it, so that the others need not leave the worker."""
    with warnings.catch_warnings(record=True) as caught, joblib.parallel_config(n_jobs=1):
        warnings.simplefilter("always", UserWarning)
        X, y = cells.take(fold.train)
        started = time.perf_counter()
        model = fit_on_runs(estimator, X, y)
        fit_s = time.perf_counter() - started
        n_from_fit = len(caught)
        scored = _score_runs(best_of(model), cells, fold.test, faults, {"fit_s": fit_s})
    found = [
        diagnostic_of(one.message).about("On a held-out run")
        if index >= n_from_fit
        else diagnostic_of(one.message)
        for index, one in enumerate(caught)
        if isinstance(one.message, UserWarning)
    ]
    return None if scored else model, scored, found


def _score_runs(
    model: Any, cells: Cells, runs: pd.DataFrame, faults: bool, known: dict[str, float]
) -> list[_Scored]:
    """`known` holds what was measured of the model already."""
    scored = []
    for number, (cycle, temperature) in enumerate(runs[["cycle", "temperature"]].to_numpy()):
        X, y = cells.take(runs.iloc[[number]])
        trace, measures = _score_run(model, X, y)
        if faults:
            measures |= score_faults(model, X, y, cells.capacity_ah, measures["rmse"])
        scored.append(_Scored(cycle, temperature, trace, measures | known, model.get_params()))
    return scored


def _score_run(model: Any, X: pd.DataFrame, y: np.ndarray) -> tuple[pd.DataFrame, dict[str, float]]:
    with warnings.catch_warnings(action="ignore"):
        estimate_table(model, X[:50])  # compiles, so that the clock below does not count that
    started = time.perf_counter()
    estimate = estimate_table(model, X)
    microseconds = 1e6 * (time.perf_counter() - started) / len(X)
    trace = estimate.filter(["soc", "soc_std"]).assign(time=X["time"], reference=y, gap=gaps_in(X))
    return trace, {"rmse": metrics.rmse(y, trace["soc"]), "predict_us_per_row": microseconds}


def _gather(scored: list[_Scored]) -> list[Case]:
    """Pool the runs that share a temperature and a drive cycle."""
    keys = pd.DataFrame([(one.temperature, one.cycle) for one in scored], columns=["temperature", "cycle"])
    cases = []
    for (temperature, cycle), group in keys.groupby(["temperature", "cycle"], dropna=False):
        runs = sorted((scored[n] for n in group.index), key=lambda one: one.trace["time"].min())
        rows = pd.concat([one.trace for one in runs])
        found = metrics.summary(rows["reference"], rows["soc"])
        if "soc_std" in rows:
            found["coverage"] = 100 * float(
                ((rows["soc"] - rows["reference"]).abs() <= 2 * rows["soc_std"]).mean()
            )
        measures, traces = pd.DataFrame([one.measures for one in runs]), [one.trace for one in runs]
        found |= measures.drop(columns="rmse").mean().to_dict()
        cases.append(Case(cycle, temperature, found, runs[0].params, traces, measures))
    return cases
