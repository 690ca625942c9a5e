"""Ranking models by their held-out errors, so that a lead counts only if it stands out from the noise.

Every model meets the same held-out runs, so two are compared by their differences, run for run.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

CONFIDENCE = 0.95


def paired_interval(differences: pd.Series, weights: pd.Series) -> tuple[float, float]:
    """The weighted mean and the half-width of its interval. Equal weights give Student's paired interval."""
    fractions = weights / weights.sum()
    mean, n_effective = float(fractions @ differences), 1 / float(fractions @ fractions)
    if len(fractions) < 2:
        return mean, np.inf
    variance = float(fractions @ (differences - mean) ** 2) / (n_effective - 1)
    return mean, float(stats.t.ppf((1 + CONFIDENCE) / 2, n_effective - 1) * np.sqrt(variance))


def rank(errors: pd.DataFrame, weights: pd.Series, worst: Mapping[str, float]) -> pd.DataFrame:
    """Order the models, the columns of `errors`, from its row for each held-out case.

    The lowest mean comes first. The next ones tie with it until one is clearly worse, which starts a new
    group. Tied models share a `rank`, and are ordered by their `worst` figure.
    """
    by_mean = list((weights @ errors).sort_values(kind="stable").index)
    rows, first_of_group, place = {}, by_mean[0], 1
    for position, name in enumerate(by_mean, 1):
        behind, margin = paired_interval(errors[name] - errors[first_of_group], weights)
        if behind > margin:
            first_of_group, place = name, position
        behind, margin = paired_interval(errors[name] - errors[by_mean[0]], weights)
        rows[name] = {"rank": place, "behind": behind, "behind_margin": margin if position > 1 else 0.0}
    order = sorted(by_mean, key=lambda name: (rows[name]["rank"], worst[name]))
    return pd.DataFrame([rows[name] for name in order], order)
