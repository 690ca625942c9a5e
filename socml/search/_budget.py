"""Building any searcher from its short name and a number of evaluations."""

import math
from typing import Any

from socml._utils.checks import check_count
from socml.search._base import BaseSearch
from socml.search._optuna import OptunaSearchCV
from socml.search._population import GASearchCV, GSASearchCV, MFOSearchCV, PSOSearchCV

SEARCHERS: dict[str, type[BaseSearch]] = {
    "gsa": GSASearchCV,
    "pso": PSOSearchCV,
    "ga": GASearchCV,
    "mfo": MFOSearchCV,
    "optuna": OptunaSearchCV,
}


def make_searcher(
    name: str, estimator: Any, space: dict[str, Any], budget: int, **settings: Any
) -> BaseSearch:
    """A searcher that makes at most `budget` evaluations, in about as many generations as it has members."""
    if name not in SEARCHERS:
        raise ValueError(f"There is no searcher {name!r}. Choose from {', '.join(SEARCHERS)}.")
    check_count("budget", budget, 2)
    if name == "optuna":
        return OptunaSearchCV(estimator, space, n_trials=budget, **settings)
    root = math.sqrt(budget)
    sizes = range(max(2, math.ceil(root / 1.5)), math.floor(root * 1.5) + 1)
    size = min(sizes, key=lambda size: (budget % size, abs(size - root)))
    return SEARCHERS[name](estimator, space, population_size=size, n_generations=budget // size, **settings)
