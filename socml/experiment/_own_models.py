"""A user's own models: importing one, naming it, and making sure that it can read a battery log."""

import re
from collections.abc import Container, Iterator, Mapping
from importlib import import_module
from operator import attrgetter
from typing import Any

from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from socml._utils.diagnostic import Diagnostic, warning
from socml._utils.imports import working_folder_importable
from socml.estimators import BaseSOC, HistoryFeatures, RBFNetworkRegressor, RegressorSOC
from socml.exceptions import FitWarning
from socml.search import SEARCHERS

# The estimators of these libraries take every column as a feature, so they must not be given a log.
_GENERAL_LIBRARIES = frozenset({"sklearn", "xgboost", "lightgbm", "catboost", "cuml", "skorch", "scikeras"})
# A model with one of these parts chooses its columns itself.
_LOG_READERS = BaseSOC, HistoryFeatures, ColumnTransformer, FunctionTransformer, FrozenEstimator
_SPACE_SETTINGS = "param_distributions", "param_grid"


def is_estimator(model: Any) -> bool:
    return not isinstance(model, type) and hasattr(model, "fit") and hasattr(model, "get_params")


def _space_setting(model: Any) -> str | None:
    return next((name for name in _SPACE_SETTINGS if hasattr(model, name)), None)


def is_searcher(model: Any) -> bool:
    return _space_setting(model) is not None and hasattr(model, "estimator")


def searcher_name(searcher: Any) -> str:
    """Such as gsa, or gridsearchcv for a searcher that is not socml's."""
    kind = type(searcher)
    return next((name for name, known in SEARCHERS.items() if known is kind), kind.__name__.lower())


def best_of(model: Any) -> Any:
    """The refitted winner of a search, which has `estimate` and `stream`, or else the model itself."""
    return getattr(model, "best_estimator_", model)


def name_of(model: Any) -> str:
    """The class that a user would call the model by, followed by its searcher if it has one."""
    if is_searcher(model):
        return f"{name_of(model.estimator)}-{searcher_name(model)}"
    if isinstance(model, RegressorSOC) and model.regressor is not None:
        return name_of(model.regressor)
    return name_of(model.steps[-1][1]) if hasattr(model, "steps") else type(model).__name__


def import_model(reference: str) -> Any:
    """The estimator that `module:name` is, or that it returns when called. This runs the module's code."""
    module, _, name = reference.partition(":")
    if not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", reference) or module.endswith(".py"):
        raise ValueError(
            f"{reference!r} is no module:name. For make_model in the file mine.py of this folder, write "
            "mine:make_model."
        )
    try:
        with working_folder_importable():
            found = attrgetter(name)(import_module(module))
            model = found() if callable(found) and not is_estimator(found) else found
    except Exception as error:  # the user's code can raise anything
        is_missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        cure = (
            f"Run this in the folder that holds {module.replace('.', '/')}.py, or install that module."
            if is_missing
            else f"{name} must be an estimator, or a function that takes no arguments and returns one."
        )
        raise ValueError(
            f"The model {reference} does not load ({type(error).__name__}: {error}). {cure}"
        ) from error
    if not is_estimator(model):
        raise ValueError(
            f"{reference} gives a {type(model).__name__}. Make it give a scikit-learn estimator."
        )
    return clone(model)


def _parts(model: Any) -> Iterator[Any]:
    """The model, and every estimator among its settings."""
    yield model
    for value in model.get_params(deep=False).values():
        for item in value if isinstance(value, list | tuple) else [value]:
            for part in item if isinstance(item, tuple) else [item]:
                yield from _parts(part) if is_estimator(part) else ()


def _is_general_purpose(model: Any) -> bool:
    def is_general(part: Any) -> bool:
        """A subclass that keeps a library's `fit` is as general as that library's class."""
        author = next(kind for kind in type(part).__mro__ if "fit" in vars(kind))
        is_known = author.__module__.partition(".")[0] in _GENERAL_LIBRARIES or author is RBFNetworkRegressor
        return (is_known or is_searcher(part)) and not isinstance(part, _LOG_READERS)

    return all(map(is_general, _parts(model)))


def _prefixed(space: Any, kept: Container[str] = ()) -> Any:
    """A regressor's search space as that of a RegressorSOC around it, but for the settings in `kept`."""
    if isinstance(space, list | tuple):
        return [_prefixed(branch, kept) for branch in space]
    return {key if key.partition("__")[0] in kept else f"regressor__{key}": one for key, one in space.items()}


def space_for(name: str, model: Any, space: Any) -> Any:
    """Check a user's search space. A setting of a RegressorSOC's regressor may go by its short name."""
    branches = space if isinstance(space, list | tuple) else [space]
    if not branches or not all(isinstance(branch, Mapping) and branch for branch in branches):
        raise ValueError(
            f"spaces[{name!r}] is {space!r}. Give a dict from settings to lists or distributions."
        )
    if isinstance(model, RegressorSOC):
        branches = _prefixed(branches, model.get_params(deep=False))
    known = model.get_params()
    for branch in branches:
        # A space that replaces a step may also name the settings of the new step.
        if unknown := [key for key in branch if key not in known and key.rpartition("__")[0] not in branch]:
            raise ValueError(f"{name} has no setting {unknown[0]!r} to search. It has {', '.join(known)}.")
    return branches


def able_to_read_logs(name: str, model: Any) -> tuple[Any, Diagnostic | None]:
    """Wrap a general-purpose regressor, or the one inside a searcher, in RegressorSOC and say so."""
    if not is_estimator(model):
        raise ValueError(f"The model {name} is {model!r}. Give an instance of an estimator, such as Ridge().")
    if not _is_general_purpose(model):
        return model, None
    if is_searcher(model):
        inner, setting = RegressorSOC(model.estimator), str(_space_setting(model))
        wrapped = clone(model).set_params(estimator=inner, **{setting: _prefixed(getattr(model, setting))})
    else:
        wrapped = RegressorSOC(model)
    template = (
        "It is a general-purpose regressor, so it is wrapped in socml.RegressorSOC. It is fitted on "
        "history features, and never on time or run."
    )
    return wrapped, warning(FitWarning, "regressor_wrapped", template).about(name)


def check_no_clock_feature(model: Any) -> Diagnostic | None:
    """A fitted model of the user's own may still have taken the whole log as its features."""
    if "time" not in getattr(model, "feature_names_in_", ()):
        return None
    if any(isinstance(part, _LOG_READERS) for part in _parts(model)):
        return None
    template = (
        "{kind} was given the log as it is, with time and run. If it takes every column as a feature, its "
        "errors mean little: wrap it in socml.RegressorSOC."
    )
    return warning(FitWarning, "clock_as_feature", template, kind=name_of(model))
