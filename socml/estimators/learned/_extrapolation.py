"""Noticing history features that lie far outside the range of training."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.diagnostic import Diagnostic, warning
from socml._utils.jit import Floats, jit
from socml.estimators.learned._features import CURRENTS, VOLTAGES
from socml.exceptions import ExtrapolationWarning

# How far a feature may pass each end of its range, as a fraction of the range. A held-out drive cycle of the
# same kind goes up to a third beyond.
_MARGIN = 0.4
# A steady load in training would leave no margin, so a range counts as at least this wide.
_MIN_CURRENT_RANGE_C, _MIN_VOLTAGE_RANGE_FRACTION = 0.5, 0.05
# After a start or a gap, a slow average covers only a few rows and swings like a fast one. It is judged
# once this many of its time constants have been logged.
_SETTLING_TIME_CONSTANTS = 2.3


def limits_of(feature_range: Floats, capacity_ah: float) -> Floats:
    """The lowest and the highest value of each feature that gets no warning, as two rows."""
    low, high = feature_range
    # Every estimator checks the temperature itself, so that feature has no limit here.
    min_width = np.full(len(low), np.inf)
    min_width[VOLTAGES] = _MIN_VOLTAGE_RANGE_FRACTION * high[VOLTAGES]
    min_width[CURRENTS] = _MIN_CURRENT_RANGE_C * capacity_ah
    margin = _MARGIN * np.maximum(high - low, min_width)
    return np.array([low - margin, high + margin])


@jit
def first_outside(
    logged_s: Floats, rows: Rows, features: Floats, taus_s: Floats, limits: Floats
) -> tuple[int, int]:
    """The row and the column of the first feature that is beyond its limits, or -1 and -1.

    `logged_s` holds the time since the run's start or its last gap, and is moved through all of the rows.
    """
    low, high, found = limits[0], limits[1], (-1, -1)
    for row in range(len(features)):
        logged_s[0] = 0.0 if rows.gap_s[row] > 0 else logged_s[0] + rows.step_s[row]
        for column in range(1, features.shape[1]):
            if found[0] < 0 and not low[column] <= features[row, column] <= high[column]:
                pair = (column - 1) // 2
                if pair == 0 or logged_s[0] >= _SETTLING_TIME_CONSTANTS * taus_s[pair - 1]:
                    found = row, column
    return found


def describe(
    features: Floats, column: int, feature_range: Floats, taus_s: Floats, layout: tuple[float, float]
) -> Diagnostic:
    """The warning about one row's feature, in the units of the pack to which the model is scaled."""
    pair, is_current = divmod(column - 1, 2)
    series, parallel = layout
    signal, unit, scale = ("current", "A", parallel) if is_current else ("inner voltage", "V", series)
    low, high = scale * feature_range[:, column]
    return warning(
        ExtrapolationWarning,
        "features_outside_training",
        "The {feature} reaches {value:.3g} {unit}, and in training it was {low:.3g} to {high:.3g} {unit}. "
        "The regressor has seen nothing like this, so its estimates may be far off. Fit on logs that cover "
        "such a load, or use SOCEstimator.",
        feature=f"{taus_s[pair - 1]:g} s average of the {signal}" if pair else signal,
        value=scale * features[column],
        low=low,
        high=high,
        unit=unit,
    )
