"""Labels for a log from a fitted `SOCEstimator`."""

from typing import Any

from socml._utils.jit import Floats
from socml.estimators.auto._estimator import SOCEstimator


def smoothed_soc(model: Any, X: Any) -> Floats:
    """The model's estimates, smoothed backwards from the end of each run."""
    if not isinstance(model, SOCEstimator):
        raise ValueError(f"model must be a fitted SOCEstimator, not a {type(model).__name__}.")
    return model._smoothed_soc(X).clip(0, 1)
