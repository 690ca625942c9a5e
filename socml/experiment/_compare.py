"""The main job: score models on held-out runs, then save, log and report them."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sklearn.utils import Bunch

from socml._persistence.either_file import save_model
from socml._persistence.model_file import SUFFIX, UnsupportedValue
from socml._utils.cluster import on_cluster
from socml._utils.diagnostic import emit, error
from socml._utils.files import atomic_path
from socml._utils.text import printable, spreadsheet_text
from socml.experiment._catalogue import Candidate, Models, Names, list_candidates
from socml.experiment._cells import load_source
from socml.experiment._comparison import Comparison, explain
from socml.experiment._evaluate import count_steps, draw_cases, evaluate
from socml.experiment._folder import REPORT, SCORES, Folder
from socml.experiment._plan import Plan, make_plan
from socml.experiment._report import write_report
from socml.experiment._splits import check_hold_out
from socml.experiment._store import check_server, open_store
from socml.experiment._tracking import log_comparison
from socml.experiment._workers import progress_bar


def compare(
    data: Any = "sample",
    models: Models = None,
    *,
    out: str | os.PathLike[str] = "results",
    capacity_ah: float | None = None,
    faults: bool = True,
    search: Names | None = None,
    budget: int = 30,
    scheduler: str | None = None,
    n_jobs: int | None = None,
    verbose: bool = True,
    hold_out: str = "cycle",
    spaces: Mapping[str, Any] | None = None,
) -> Bunch:
    """Score models on held-out drive cycles, refit them on everything, and save, log and report them.

    Runs go to the MLflow store that ``MLFLOW_TRACKING_URI`` names, or else to ``./mlruns``.

    Parameters
    ----------
    data : "sample", "calce", path, list of paths or Bunch, default="sample"
        The sample is simulated. For the reader's options, pass what `datasets.load_logs` returns.
    models : str, estimator, list or dict, optional
        Names as for ``socml compare --models``, ``"all"``, or your own estimators and searchers. A list may
        mix them, and a dict gives each a name of your choice. By default auto, ekf, forest, rbf and coulomb.
        A general-purpose regressor is wrapped in `RegressorSOC`, with a warning that says so. Any other
        estimator gets the log as it is.
    out : path, default="results"
        Folder for ``<model>.joblib``, ``<model>.socml``, ``scores.csv`` and ``report.html``. Other
        models of an earlier comparison there are moved to ``earlier/``.
    capacity_ah : float, optional
        Rated capacity in Ah, which labels the logs that `data` names.
    faults : bool, default=True
        Also score late starts, a dropout, sensor errors and capacity loss; rank and tune by the mean.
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
    hold_out : {"cycle", "temperature"}, default="cycle"
        What is left out of the fit in turn.
    spaces : dict, optional
        For a model's name, the settings that `search` may change, as a searcher's ``param_distributions``.
        The name of an estimator in a list is that of its class, or of the regressor inside it.

    Returns
    -------
    sklearn.utils.Bunch
        ``ranking`` (a DataFrame with a row per model, best first) and ``scores`` (a row per model,
        temperature and drive cycle), with errors in percentage points; by name, the fitted ``models``,
        their MLflow ``model_uris`` and the reasons for any ``failures``; the path of the ``report``; the
        name of the ``recommended`` model and the ``reason``; the ``split`` in words; and whether the data
        were ``simulated``. In the ranking, tied models share a ``rank``.

    See Also
    --------
    log_run : Logs one model or search that you have fitted yourself.

    Examples
    --------
    >>> import socml
    >>> result = socml.compare("sample", {"small": socml.RBFNetworkSOC(30)}, verbose=False)  # doctest: +SKIP
    >>> result.ranking[["rmse", "max_error"]]  # doctest: +SKIP
    """
    candidates = list_candidates(models, search, spaces)
    check_hold_out(hold_out)
    check_server()
    plan = make_plan(load_source(data, capacity_ah=capacity_ah), faults, budget, n_jobs, hold_out)
    done = run_comparison(candidates, plan, Path(out), scheduler, verbose)
    ranking = done.ranking()
    return Bunch(
        ranking=ranking,
        recommended=done.recommended(),
        reason=done.reason(),
        scores=done.scores(),
        models={name: done.results[name].model for name in ranking.index},
        model_uris=done.model_uris,
        failures={name: printable(reason) for name, reason in done.failures.items()},
        report=done.report_path,
        split=plan.split.description,
        simulated=plan.cells.simulated,
    )


def run_comparison(
    candidates: list[Candidate], plan: Plan, out: Path, scheduler: str | None, verbose: bool
) -> Comparison:
    emit(*(one.notice for one in candidates if not one.search))
    folder = Folder(out)
    done = Comparison(replace(plan, n_jobs=plan.n_jobs or -1) if scheduler else plan, out)
    try:
        with on_cluster(scheduler), progress_bar(verbose) as bar:
            task = bar.add_task("Opening MLflow", total=sum(count_steps(one, plan) for one in candidates))
            store, steps = open_store(), 0
            try:
                for candidate in candidates:
                    bar.update(task, description=f"Fitting {candidate.name}", completed=steps)
                    news = _add(done, candidate, folder, lambda: bar.advance(task))
                    bar.console.print(f"  {candidate.name}: {news}", style="dim", soft_wrap=True)
                    steps += count_steps(candidate, plan)
            finally:  # An interruption does not lose the models that are done.
                bar.update(task, description="Logging to MLflow")
                log_comparison(store, done, candidates)
        if not done.results:
            reasons = {f"reason_{n}": one.about(name) for n, (name, one) in enumerate(done.failures.items())}
            template = "No model could be fitted." + "".join(f"\n{{{key}}}" for key in reasons)
            emit(error("no_model_fitted", template, **reasons))
        for name, write in (SCORES, _write_scores), (REPORT, write_report):
            write(done, path := folder.claim(name))
            folder.note(path)
    finally:
        folder.set_aside_leftovers()
    done.earlier = folder.earlier
    return done


def _write_scores(done: Comparison, path: Path) -> None:
    scores = done.scores().assign(data=done.plan.cells.title)
    for column in "drive_cycle", "data":
        scores[column] = scores[column].map(spreadsheet_text)
    with atomic_path(path) as scratch:
        scores.to_csv(scratch, index=False, float_format="%.6g")


def _save(model: Any, name: str, folder: Folder) -> list[Path]:
    """Write a joblib file and, unless the model is not socml's own, a .socml file."""
    saved = []
    for suffix in ".joblib", SUFFIX:
        with suppress(UnsupportedValue):
            save_model(model, path := folder.claim(name + suffix))
            folder.note(path)
            saved.append(path)
    return saved


def _add(done: Comparison, candidate: Candidate, folder: Folder, advance: Callable[[], None]) -> str:
    """Evaluate, save and draw one candidate, and say how it went. No failure loses what was done before."""
    name, started, title = candidate.name, time.time(), done.plan.cells.title
    try:
        result = evaluate(candidate, done.plan, advance)
        done.files[name] = _save(result.model, name, folder)
    except Exception as failure:
        done.failures[name] = explain(failure)
        return "failed"
    result.metrics["size_mb"] = done.files[name][0].stat().st_size / 1e6
    done.plots[name] = draw_cases(name, result.cases, f"held out from {title}", done.plan.n_jobs)
    done.results[name] = result
    conditions = " over all conditions" if done.plan.faults else ""
    return f"RMSE {result.metrics[done.ranked_by]:.2f} points{conditions} ({time.time() - started:.0f} s)"
