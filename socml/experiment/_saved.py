"""Saving a model, loading it again, and running it on a user's file."""

import warnings
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._files import atomic_path
from socml._model_file import SUFFIX, is_model_file, load, save
from socml.estimators import BaseSOC, PackSOC, cell_columns
from socml.experiment._cells import gaps_in
from socml.io import read_log


def save_model(model: Any, path: Path) -> None:
    """Write a .socml file, or under any other suffix a joblib file."""
    if path.suffix.lower() == SUFFIX:
        save(model, path)
        return
    with atomic_path(path) as scratch:
        joblib.dump(model, scratch, compress=("zlib", 1))


def _unpickle(path: Path) -> Any:
    with path.open("rb") as file:
        try:
            return joblib.load(file)
        except Exception as error:  # unpickling can raise anything
            raise ValueError(
                f"{path} does not load as a model ({type(error).__name__}: {error}). The first argument is a "
                "file that socml fit or socml compare wrote."
            ) from None


def load_model(path: Path) -> Any:
    """Load an estimator, or the best one of a saved search, from either kind of file."""
    model = load(path) if is_model_file(path) else _unpickle(path)
    model = getattr(model, "best_estimator_", model)
    if isinstance(model, type) or not hasattr(model, "predict"):
        raise ValueError(f"{path} holds a {type(model).__name__}, not a model. Make one with socml fit.")
    if isinstance(model, BaseSOC | PackSOC):
        check_is_fitted(
            model, msg=f"{str(path).replace('%', '%%')} holds a %(name)s that was saved before fit."
        )
    return model


def estimate_table(model: Any, X: pd.DataFrame) -> pd.DataFrame:
    """What the model knows of each row. A regressor that is not one of ours knows only `soc`."""
    if hasattr(model, "estimate"):
        return model.estimate(X)
    return pd.DataFrame({"soc": model.predict(X)}, index=getattr(X, "index", None))


def suited_to(model: Any, n_cells: int, whole_v: float) -> Any:
    """A pack of the model for a log with cell voltages, unless it was fitted on the whole's voltage."""
    model = model.estimator_ if isinstance(model, PackSOC) else model
    if n_cells < 2 or not isinstance(model, BaseSOC) or whole_v < 1.2 * model._envelope["highest_v"]:
        return model
    return PackSOC.from_fitted(model)


def estimate_file(model: Any, path: Path, **reading: Any) -> pd.DataFrame:
    """`time`, the model's estimates, `run` if the file holds several, and `gap`, which is for plots."""
    log = read_log(path, **reading)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            table = estimate_table(suited_to(model, len(cell_columns(log)), log["voltage"].median()), log)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=2)
    several_runs = "run" in log and log["run"].nunique() > 1
    return pd.concat([log[["run", "time"] if several_runs else ["time"]], table], axis=1).assign(
        gap=gaps_in(log)
    )
