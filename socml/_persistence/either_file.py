"""Saving and loading a model as the commands do: in a .socml file or in a joblib file."""

from pathlib import Path
from typing import Any, BinaryIO

import joblib
from sklearn.utils.validation import check_is_fitted

from socml._persistence.model_file import SUFFIX, is_model_file, load, save
from socml._persistence.saving import Saved
from socml._utils.diagnostic import Setting, as_exception, error
from socml._utils.files import atomic_path
from socml._utils.imports import working_folder_importable


def save_model(model: Any, path: Path) -> None:
    """Write a .socml file, or under any other suffix a joblib file."""
    if path.suffix.lower() == SUFFIX:
        save(model, path)
        return
    with atomic_path(path) as scratch:
        joblib.dump(model, scratch, compress=("zlib", 1))


def _load_with_own_modules(file: BinaryIO) -> Any:
    """A model of the user's own class names its module, which may be a file in the working folder."""
    try:
        return joblib.load(file)
    except ModuleNotFoundError:
        file.seek(0)
        with working_folder_importable():
            return joblib.load(file)


def _unpickle(path: Path) -> Any:
    with path.open("rb") as file:
        try:
            return _load_with_own_modules(file)
        except Exception as cause:  # unpickling can raise anything
            not_a_model = error(
                "not_a_model",
                "{path} does not load as a model ({cause}). The first argument is a file that socml fit or "
                "socml compare wrote. Without one, give {chemistry} and {capacity}.",
                path=path,
                cause=f"{type(cause).__name__}: {cause}",
                chemistry=Setting("chemistry"),
                capacity=Setting("capacity_ah"),
            )
            raise as_exception(not_a_model) from None


def load_model(path: Path) -> Any:
    """Load an estimator, or the best one of a saved search, from either kind of file."""
    model = load(path) if is_model_file(path) else _unpickle(path)
    model = getattr(model, "best_estimator_", model)
    if isinstance(model, type) or not hasattr(model, "predict"):
        raise ValueError(f"{path} holds a {type(model).__name__}, not a model. Make one with socml fit.")
    if isinstance(model, Saved):
        check_is_fitted(
            model, msg=f"{str(path).replace('%', '%%')} holds a %(name)s that was saved before fit."
        )
    return model
