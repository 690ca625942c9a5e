"""The folds of a search: fixed once, and made of whole runs where X has runs."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from socml._data.contract import as_frame
from socml._utils.diagnostic import emit, warning
from socml.estimators import BaseSOC
from socml.exceptions import FitWarning

Fold = tuple[np.ndarray, np.ndarray]
# A border is a training row next to a test row. A random split has at least one for each row of its smaller
# side, and a split into long stretches has almost none.
_MIXED_BORDERS_PER_ROW = 0.5
_ONE_GROUP = warning(
    FitWarning,
    "one_group",
    "X holds one run or group, so the folds must cut it, and their scores say little about another run. Add "
    "runs, or choose the folds with cv.",
)
_MIXED_NEIGHBOURS = warning(
    FitWarning,
    "folds_mix_neighbours",
    "cv puts neighbouring rows of a log on both sides of a split, as a shuffled KFold does. Such rows are "
    "almost equal, so the scores are too good, and favour settings that memorise. Leave cv out to hold out "
    "whole runs, or use GroupKFold or LeaveOneGroupOut, or TimeSeriesSplit for a single run.",
)


def _as_log(estimator: Any, X: Any) -> pd.DataFrame | None:
    table = as_frame(X) if isinstance(estimator, BaseSOC) else X
    is_log = isinstance(table, pd.DataFrame) and ("run" in table or {"current", "voltage"} <= set(table))
    return table if is_log else None


def _runs(table: pd.DataFrame | None) -> np.ndarray | None:
    if table is not None and "run" in table:
        # Sorted, so that a splitter makes the same folds as from the labels themselves.
        return pd.factorize(table["run"].to_numpy(), sort=True, use_na_sentinel=False)[0]
    return None


def _whole_group_splitter(n_folds: Any, groups: Any) -> GroupKFold | None:
    n_groups = len(np.unique(groups))
    if n_groups == 1:
        emit(_ONE_GROUP)
        return None
    if n_folds is not None and n_folds > n_groups:
        raise ValueError(f"cv is {n_folds}, but X holds only {n_groups} runs or groups. Lower cv to that.")
    return GroupKFold(min(5, n_groups) if n_folds is None else n_folds)


def _mixes_neighbours(fold: Fold, n_rows: int, runs: np.ndarray | None) -> bool:
    """Judged by the rows, not by the splitter's class, so that a list of shuffled folds is caught too."""
    train, test = np.zeros((2, n_rows), bool)
    train[fold[0]], test[fold[1]] = True, True
    borders = train[1:] & test[:-1] | test[1:] & train[:-1]
    if runs is not None:
        borders &= runs[1:] == runs[:-1]
    return borders.sum() > _MIXED_BORDERS_PER_ROW * min(train.sum(), test.sum())


def make_folds(cv: Any, estimator: Any, X: Any, y: Any, split_params: dict[str, Any]) -> list[Fold]:
    """Split once: a shuffling splitter would otherwise score each generation on other rows."""
    log = _as_log(estimator, X)
    runs, groups = _runs(log), split_params.get("groups")
    if runs is not None:
        groups = runs if groups is None else groups
        if cv is None or isinstance(cv, Integral):
            cv = _whole_group_splitter(cv, groups) or cv
        if get_routing_for_object(cv).consumes("split", ["groups"]):
            split_params = {**split_params, "groups": groups}
    folds = list(check_cv(cv, y, classifier=is_classifier(estimator)).split(X, y, **split_params))
    if not folds:
        raise ValueError("cv gave no folds. If it is a generator, it is used up: pass a list or a splitter.")
    if log is not None and any(_mixes_neighbours(fold, len(log), runs) for fold in folds):
        emit(_MIXED_NEIGHBOURS)
    return folds
