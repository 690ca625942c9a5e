"""Saving a model, loading it again, and running it on a user's log."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._persistence.model_file import SUFFIX, is_model_file, load, save
from socml._utils.files import atomic_path
from socml._utils.notices import collected
from socml.estimators import BaseSOC, PackSOC, Question, can_stream, check_log, follow_log, suited_to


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
                "file that socml fit or socml compare wrote. Without one, give --chemistry and --capacity."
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


def estimate_log(model: Any, log: pd.DataFrame, name: str, forecast: Question) -> Iterator[pd.DataFrame]:
    """Chunks of `run` if the log holds several, `time`, the model's estimates, and the log's `timestamp`."""
    messages: list[Any] = []
    try:
        with collected(messages):
            suited, series = suited_to(model, log)
            if can_stream(suited):
                check_log(suited, log, forecast)
            chunks = (
                follow_log(suited, log, forecast) if can_stream(suited) else [estimate_table(suited, log)]
            )
        for message in [series, *messages] if series and not model.series else messages:
            warnings.warn(f"{name}: {message}", stacklevel=2)
        several_runs = "run" in log and log["run"].nunique() > 1
        before, after = log[["run", "time"] if several_runs else ["time"]], log.filter(["timestamp"])
        for chunk in chunks:
            rows = slice(chunk.index[0], chunk.index[-1] + 1)
            yield pd.concat([before[rows], chunk, after[rows]], axis=1)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
