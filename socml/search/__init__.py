"""Hyperparameter searchers for any scikit-learn estimator."""

from socml.search._optuna import OptunaSearchCV
from socml.search._population import GASearchCV, GSASearchCV, MFOSearchCV, PSOSearchCV

__all__ = ["GASearchCV", "GSASearchCV", "MFOSearchCV", "OptunaSearchCV", "PSOSearchCV"]
