"""Hyperparameter searchers for any scikit-learn estimator."""

from socml.search._budget import SEARCHERS, make_searcher
from socml.search._optuna import OptunaSearchCV
from socml.search._population import GASearchCV, GSASearchCV, MFOSearchCV, PSOSearchCV

__all__ = [
    "SEARCHERS",
    "GASearchCV",
    "GSASearchCV",
    "MFOSearchCV",
    "OptunaSearchCV",
    "PSOSearchCV",
    "make_searcher",
]
