"""Logging a model or a search that the user has fitted in Python."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from socml._utils.autolog import without_autolog
from socml._utils.diagnostic import Diagnostic, emit
from socml._utils.notices import collected
from socml.experiment._cells import Cells, load_source
from socml.experiment._comparison import one_of_each
from socml.experiment._evaluate import draw_cases, mean_metrics, score_fitted
from socml.experiment._own_models import is_estimator, is_searcher, name_of, searcher_name
from socml.experiment._plan import sized_for_faults
from socml.experiment._store import open_active_store
from socml.experiment._tracking import Entry, data_tags, log_entry, logging_to, source_tags
from socml.experiment._tuning import tuning_of

_NOT_REFITTED = (
    "The model was scored as it was given, without a refit. The errors are held-out errors only if it was "
    "fitted on other runs."
)


@without_autolog()
def log_run(model: Any, data: Any = None, name: str | None = None) -> str:
    """Log a fitted model or search to MLflow, with the same keys as `compare` uses.

    The run gets the settings and the model. For a search, it also gets the candidates and the convergence
    curve, and the model is the refitted best one.

    Inside ``mlflow.start_run()``, all of this goes to the active run. If that run already holds a model of
    socml's, or other values of these settings, it gets a child run. Otherwise a new run is made, in the
    experiment and the store that you have set in MLflow, or by default in ``socml`` in ``./mlruns``.

    Parameters
    ----------
    model : fitted estimator or searcher
        One of socml's, or any that predicts SOC from a log. scikit-learn's searchers work too.
    data : Bunch, "sample", "calce" or path, optional
        Labelled runs on which to score the model, clean and with sensor faults. Each temperature and drive
        cycle gets a child run. The model is not refitted, so give runs that it was not fitted on.
    name : str, optional
        The run's name. By default it is made from the model's class.

    Returns
    -------
    str
        The run's id. The model's URI is ``f"runs:/{run_id}/model"``.

    See Also
    --------
    compare : Cross-validates several models, and logs each of them.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> model = socml.RBFNetworkSOC(30).fit(cells.data, cells.target)
    >>> run_id = socml.log_run(model, name="small network")  # doctest: +SKIP
    """
    if not is_estimator(model):
        raise ValueError(f"model is a {type(model).__name__}. Give a fitted estimator or searcher.")
    check_is_fitted(model, msg="This %(name)s is not fitted. Call fit before log_run.")
    searched = is_searcher(model)
    if searched and data is not None and not hasattr(model, "best_estimator_"):
        raise ValueError(
            "This search has no model to score on data. Leave data out, or search with refit=True."
        )
    store, active_run_id = open_active_store()
    tags = {
        "model": name_of(model.estimator if searched else model),
        "search": searcher_name(model) if searched else "none",
        **source_tags("socml.log_run"),
    }
    saved = getattr(model, "best_estimator_", None) if searched else model
    entry = Entry(name or name_of(model), saved, {}, tags, tuning_of(model))
    if data is not None:
        cells, faults = sized_for_faults(Cells.from_bunch(load_source(data)))
        found: list[Diagnostic] = []
        with collected(found):
            cases = score_fitted(saved, cells, faults)
        emit(*one_of_each(found))
        entry = entry._replace(
            metrics=mean_metrics(cases),
            tags=tags | data_tags(cells),
            parent_tags={"split": _NOT_REFITTED, "labels": " ".join(cells.notes)},
            cases=list(zip(cases, draw_cases(entry.name, cases, f"on {cells.title}"), strict=True)),
        )
    run_name = name or entry.title
    with logging_to(store, entry, run_name, active_run_id, rename=name is not None) as run_id:
        log_entry(store, run_id, entry)
    return run_id
