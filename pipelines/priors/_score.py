"""The score of one case under a set of priors. Lower is better."""

import copy
from typing import Any

import numpy as np
from scipy.special import ndtr

from pipelines.priors._cases import Case
from socml._utils.records import as_plain
from socml.estimators.auto.fitting._priors import priors_of

# The labels have an error of their own. The score reads about this many rows of a case.
_REFERENCE_STD, _SCORED_ROWS = 0.002, 2000
# The interval score is for ±2σ, and is about ten times the CRPS. SOH counts for less than SOC.
_MISSED_FRACTION, _INTERVAL_WEIGHT, _SOH_WEIGHT = 0.05, 0.15, 0.4
# A proper score calibrates the uncertainty for the mean cell, and so leaves the worst ones poorly covered.
# The estimator is therefore asked to report this multiple of the standard deviation that scores best.
_STD_MARGIN = 1.7


def proper_score(error: np.ndarray, std: np.ndarray) -> float:
    """The CRPS of a normal distribution plus the interval score, in points (Gneiting and Raftery, 2007).

    Both are proper, so their sum is too. The second makes a confident wrong answer cost more.
    """
    std = np.hypot(std / _STD_MARGIN, _REFERENCE_STD)
    z = error / std
    crps = std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi))
    interval = 4 * std + 2 / _MISSED_FRACTION * (np.abs(error) - 2 * std).clip(0)
    return float(100 * np.mean(crps + _INTERVAL_WEIGHT * interval))


def with_priors(case: Case, priors: dict[str, Any]) -> Any:
    """The case's model with other modes and tuning. Its circuit does not have to be fitted again."""
    model, (modes, tuning) = copy.copy(case.model), priors_of(case.route, priors)
    model._learned = model._learned | {"modes": as_plain(modes), "tuning": as_plain(tuning)}
    return model


def score(case: Case, priors: dict[str, Any]) -> tuple[float, float]:
    """The proper score, and the RMSE of SOC in points."""
    model, truth = with_priors(case, priors), case.rows
    kept = np.flatnonzero(truth["valid"]) if "valid" in truth else np.arange(len(truth))
    kept = kept[:: len(kept) // _SCORED_ROWS + 1]
    found = dict(zip(model._outputs, model._run_log(case.log)[kept].T, strict=True))
    truth = {name: truth[name].to_numpy()[kept] for name in ("soc", "soh", "valid") if name in truth}
    scale = 1.0 if case.rated_ah is None else found["capacity_ah"] / case.rated_ah
    error = 1 - scale * (1 - found["soc"]) - truth["soc"]
    total = proper_score(error, scale * found["soc_std"])
    if "valid" in truth:
        total += _SOH_WEIGHT * proper_score(found["soh"] - truth["soh"], found["soh_std"])
    return total, float(100 * np.sqrt(np.mean(error**2)))
