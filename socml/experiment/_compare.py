"""The main job: score models on held-out runs, then save, log and report them."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
from sklearn.utils import Bunch

from socml._files import atomic_path
from socml._text import printable, spreadsheet_text
from socml.experiment._catalogue import Candidate, Names, list_candidates
from socml.experiment._cells import case_name, load_source
from socml.experiment._comparison import Comparison
from socml.experiment._evaluate import count_steps, evaluate
from socml.experiment._plan import Plan, make_plan
from socml.experiment._plots import case_png
from socml.experiment._report import write_report
from socml.experiment._saved import save_both
from socml.experiment._store import open_store
from socml.experiment._tracking import Tracker
from socml.experiment._workers import on_cluster, progress_bar


def compare(
    data: Any = "sample",
    models: Names | Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] = "results",
    capacity_ah: float | None = None,
    faults: bool = False,
    search: Names | None = None,
    budget: int = 30,
    scheduler: str | None = None,
    n_jobs: int | None = None,
    verbose: bool = True,
) -> Bunch:
    """Score models on held-out drive cycles, refit them on everything, and save, log and report them.

    Runs go to the MLflow store that ``MLFLOW_TRACKING_URI`` names, or else to ``./mlruns``.

    Parameters
    ----------
    data : "sample", "calce", path, list of paths or Bunch, default="sample"
        The sample is simulated. For the reader's options, pass what `datasets.load_logs` returns.
    models : str, list of str or dict, optional
        Names as for ``socml compare --models``, ``"all"``, or a dict of your own names and estimators.
        By default auto, ekf, forest, rbf and coulomb.
    out : path, default="results"
        Folder for ``<model>.joblib``, ``<model>.socml``, ``scores.csv`` and ``report.html``.
    capacity_ah : float, optional
        Rated capacity in Ah, which labels the logs that `data` names.
    faults : bool, default=False
        Also score late starts, sensor offsets, noise and capacity loss; rank and tune by the mean.
    search : str or list of str, optional
        Of gsa, pso, ga, mfo and optuna. Each adds ``<model>-<searcher>``, tuned within the training runs.
    budget : int, default=30
        Evaluations in each search. There is one search for each fold, and one for the saved model.
    scheduler : str, optional
        Address of a Dask scheduler to do the fits.
    n_jobs : int, optional
        Fits to run at once. By default one, or as many as the scheduler has workers for.
    verbose : bool, default=True
        Show progress on standard error.

    Returns
    -------
    sklearn.utils.Bunch
        ``ranking`` (a DataFrame with a row per model, best first) and ``scores`` (a row per model,
        temperature and drive cycle), with errors in percentage points; by name, the fitted ``models``,
        their MLflow ``model_uris`` and the reasons for any ``failures``; the path of the ``report``; the
        name of the ``recommended`` model; the ``split`` in words; and whether the data were ``simulated``.

    Examples
    --------
    >>> import socml
    >>> result = socml.compare("sample", {"small": socml.RBFNetworkSOC(30)}, verbose=False)  # doctest: +SKIP
    >>> result.ranking[["rmse", "max_error"]]  # doctest: +SKIP
    """
    candidates = list_candidates(models, search)
    plan = make_plan(load_source(data, capacity_ah=capacity_ah), faults, budget, n_jobs)
    done = run_comparison(candidates, plan, Path(out), scheduler, verbose)
    ranking = done.ranking()
    return Bunch(
        ranking=ranking,
        recommended=done.recommended(),
        scores=done.scores(),
        models={name: done.results[name].model for name in ranking.index},
        model_uris=done.model_uris,
        failures=done.failures,
        report=done.report_path,
        split=plan.split.description,
        simulated=plan.cells.simulated,
    )


def run_comparison(
    candidates: list[Candidate], plan: Plan, out: Path, scheduler: str | None, verbose: bool
) -> Comparison:
    out.mkdir(parents=True, exist_ok=True)
    done = Comparison(replace(plan, n_jobs=plan.n_jobs or -1) if scheduler else plan, out)
    with on_cluster(scheduler), progress_bar(verbose) as bar:
        task = bar.add_task("Opening MLflow", total=sum(count_steps(one, plan) for one in candidates))
        tracker, steps = Tracker(open_store(), plan), 0
        for candidate in candidates:
            bar.update(task, description=f"Fitting {candidate.name}", completed=steps)
            news = _add(done, candidate, tracker, lambda: bar.advance(task))
            bar.console.print(f"  {candidate.name}: {news}", style="dim", soft_wrap=True)
            steps += count_steps(candidate, plan)
    if not done.results:
        reasons = "\n".join(f"{name}: {reason}" for name, reason in done.failures.items())
        raise ValueError(f"No model could be fitted.\n{reasons}")
    scores = done.scores().assign(data=plan.cells.title)
    for column in "drive_cycle", "data":
        scores[column] = scores[column].map(spreadsheet_text)
    with atomic_path(out / "scores.csv") as scratch:
        scores.to_csv(scratch, index=False, float_format="%.6g")
    write_report(done)
    return done


def _reason(error: Exception) -> str:
    return printable(error if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}")


def _add(done: Comparison, candidate: Candidate, tracker: Tracker, advance: Callable[[], None]) -> str:
    """Evaluate, save and log one candidate, and say how it went. No failure loses what was done before."""
    name, started, title = candidate.name, time.time(), done.plan.cells.title
    try:
        result = evaluate(candidate, done.plan, advance)
        done.files[name] = save_both(result.model, done.out, name)
    except Exception as error:
        done.failures[name] = _reason(error)
        with suppress(Exception):
            tracker.log_failure(candidate, done.failures[name], started)
        return "failed"
    result.metrics["size_mb"] = done.files[name][0].stat().st_size / 1e6
    done.results[name] = result
    done.plots[name] = joblib.Parallel(done.plan.n_jobs)(
        joblib.delayed(case_png)(
            case.traces,
            f"{name}: {case_name(case.cycle, case.temperature)}",
            f"RMSE {case.metrics['rmse']:.2f} points, held out from {title}",
        )
        for case in result.cases
    )
    try:
        done.model_uris[name] = tracker.log_result(result, done.plots[name], started)
    except Exception as error:
        done.failures[name] = f"It is scored and saved, but MLflow did not take its runs. {_reason(error)}"
    return f"RMSE {result.metrics['rmse']:.2f} points ({time.time() - started:.0f} s)"
