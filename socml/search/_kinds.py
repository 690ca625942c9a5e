"""A search's spaces, splitters and scorers as plain values, beside the kinds that every estimator knows."""

import inspect
from typing import Any

import sklearn.metrics
import sklearn.model_selection
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats

from socml import metrics
from socml._persistence.plain import KINDS, Kind, Parts, of_type
from socml.search import _sklearn

_SPLITTERS = {
    name: kind
    for name, kind in vars(sklearn.model_selection).items()
    if inspect.isclass(kind) and hasattr(kind, "get_n_splits") and not inspect.isabstract(kind)
}
_METRICS = {f"socml.{name}": getattr(metrics, name) for name in metrics.__all__} | {
    f"sklearn.{name}": function
    for name, function in vars(sklearn.metrics).items()
    if name.endswith(("_score", "_error", "_loss")) and inspect.isfunction(function)
}
_SCIPY_FAMILIES = {
    name: family
    for name, family in vars(stats).items()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete)
}


def _name_in(known: dict[str, Any], wanted: Any) -> str | None:
    return next((name for name, one in known.items() if one is wanted), None)


def _range_parts(distribution: Any) -> Parts:
    return {name: getattr(distribution, name) for name in ("low", "high", "log", "step")}


def _is_scipy_frozen(value: Any) -> bool:
    if not isinstance(value, stats.distributions.rv_frozen):
        return False
    return type(value.dist) is type(_SCIPY_FAMILIES.get(value.dist.name))


def _splitter_parts(splitter: Any) -> Parts:
    known = vars(splitter) | getattr(splitter, "cvargs", {})  # where a repeated splitter keeps `n_splits`
    settings = {name: known[name] for name in inspect.signature(type(splitter)).parameters}
    return {"name": type(splitter).__name__, "settings": settings}


def _is_made_scorer(value: Any) -> bool:
    """From `make_scorer` and a library's metric, with no requests for metadata that would be lost."""
    is_made = type(value) is _sklearn.Scorer and not hasattr(value, "_metadata_request")
    return is_made and _name_in(_METRICS, value._score_func) is not None


def _scorer_parts(scorer: Any) -> Parts:
    settings = {"greater_is_better": scorer._sign > 0, "response_method": scorer._response_method}
    return {"metric": _name_in(_METRICS, scorer._score_func), "settings": settings | scorer._kwargs}


SEARCH_KINDS = KINDS | {
    "int_distribution": Kind(of_type(IntDistribution), _range_parts, IntDistribution),
    "float_distribution": Kind(of_type(FloatDistribution), _range_parts, FloatDistribution),
    "categorical_distribution": Kind(
        of_type(CategoricalDistribution), lambda given: {"choices": given.choices}, CategoricalDistribution
    ),
    "scipy_distribution": Kind(
        _is_scipy_frozen,
        lambda frozen: {"name": frozen.dist.name, "args": frozen.args, "settings": frozen.kwds},
        lambda name, args, settings: _SCIPY_FAMILIES[name](*args, **settings),
    ),
    "splitter": Kind(
        of_type(*_SPLITTERS.values()), _splitter_parts, lambda name, settings: _SPLITTERS[name](**settings)
    ),
    "scorer": Kind(
        _is_made_scorer,
        _scorer_parts,
        lambda metric, settings: sklearn.metrics.make_scorer(_METRICS[metric], **settings),
    ),
}
