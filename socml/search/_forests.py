"""Scoring a fitted forest as each of the smaller forests that its first trees make."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy, deepcopy
from functools import wraps
from typing import Any

import joblib
import numpy as np
from sklearn.base import is_classifier
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.pipeline import Pipeline

from socml.estimators import RandomForestSOC

# Exact types: a subclass may use its trees in another way.
_FORESTS = (
    RandomForestRegressor,
    RandomForestClassifier,
    ExtraTreesRegressor,
    ExtraTreesClassifier,
    RandomForestSOC,
)


def size_parameter(model: Any) -> str | None:
    """The name of the parameter that counts the model's trees, if its forest can be shared."""
    if type(model) is Pipeline:
        step, last = model.steps[-1]
        inner = size_parameter(last)
        return inner and f"{step}__{inner}"
    # A scorer may read `oob_score_`, which would be that of the whole forest.
    return "n_estimators" if type(model) in _FORESTS and not getattr(model, "oob_score", False) else None


class _Cache:
    """Results by input. Inputs are told apart by content, since a scorer may change one in place."""

    def __init__(self) -> None:
        self.recent: dict[Any, Any] = {}
        self.older: dict[Any, Any] = {}

    def cached(self, compute: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(compute)
        def look_up(X: Any, **params: Any) -> Any:
            key = look_up, joblib.hash((X, params))
            if key not in self.recent:
                self.recent[key] = self.older[key] if key in self.older else compute(deepcopy(X), **params)
            return self.recent[key]

        return look_up

    def forget_unused(self) -> None:
        """Keep only what was asked for since the last call: a scorer may make up new inputs for each size."""
        self.recent, self.older = {}, self.recent


def _growing_forest(whole: Any, sizes: Sequence[int]) -> Iterator[Any]:
    forest, one_tree = copy(whole), copy(whole)
    one_tree.n_estimators = 1
    method = "predict_proba" if is_classifier(whole) else "predict"
    cache = _Cache()
    sum_for = cache.cached(lambda X: {"n_trees": 0, "total": 0.0})

    @wraps(getattr(whole, method))
    def mean_of_trees(X: Any) -> Any:
        """Add the trees in the forest's own order, so that even the rounding is the same."""
        so_far = sum_for(X)
        for tree in forest.estimators_[so_far["n_trees"] :]:
            one_tree.estimators_ = [tree]
            so_far["total"] += getattr(one_tree, method)(X)
            so_far["n_trees"] += 1
        return so_far["total"] / forest.n_estimators

    if method == "predict" or whole.n_outputs_ == 1:
        setattr(forest, method, mean_of_trees)
    for size in sizes:
        forest.n_estimators, forest.estimators_ = size, whole.estimators_[:size]
        yield forest
        cache.forget_unused()


def _growing_soc_forest(forest: Any, sizes: Sequence[int]) -> Iterator[Any]:
    cache = _Cache()
    sum_for = cache.cached(lambda features: {"n_trees": 0, "total": np.zeros(len(features))})

    def mean_of_trees(features: np.ndarray) -> np.ndarray:
        so_far = sum_for(features)
        forest._add_trees(so_far["n_trees"], features, so_far["total"])
        so_far["n_trees"] = forest.n_estimators
        return so_far["total"] / forest.n_estimators

    forest._regress = mean_of_trees
    for size in sizes:
        forest.set_params(n_estimators=size)._use_trees(size)
        yield forest
        cache.forget_unused()


def growing(model: Any, sizes: Sequence[int]) -> Iterator[Any]:
    """Yield the model as if fitted with each of the rising numbers of trees. Use each before the next.

    Every tree and transformer reads an input once, so all the sizes together cost about one prediction.
    """
    view = copy(model)
    if isinstance(model, Pipeline):
        cache = _Cache()
        view.steps = [(name, copy(step)) for name, step in model.steps]
        for _, step in view.steps[:-1]:
            if hasattr(step, "transform"):
                step.transform = cache.cached(step.transform)
        name, last = model.steps[-1]
        for smaller in growing(last, sizes):
            view.steps[-1] = name, smaller
            yield view
            cache.forget_unused()
    elif isinstance(model, RandomForestSOC):
        yield from _growing_soc_forest(view, sizes)
    else:
        yield from _growing_forest(model, sizes)
