import numpy as np
import pytest
from sklearn import metrics as reference

from socml import metrics


def test_errors_are_scikit_learns_in_points():
    true, estimated = np.random.default_rng(0).uniform(0.05, 1, (2, 100))
    assert metrics.summary(true, estimated) == pytest.approx(
        {
            "rmse": 100 * reference.root_mean_squared_error(true, estimated),
            "mae": 100 * reference.mean_absolute_error(true, estimated),
            "mape": 100 * reference.mean_absolute_percentage_error(true, estimated),
            "max_error": 100 * reference.max_error(true, estimated),
        }
    )


@pytest.mark.parametrize("true", [0.05, 0.01, 0.0, -0.03])
def test_mape_divides_by_at_least_five_percent(true):
    assert metrics.mape([true], [true + 0.01]) == pytest.approx(20)


@pytest.mark.parametrize(
    ("true", "estimated", "message"),
    [
        ([0.5, 0.4], [[0.5], [0.4]], "shape"),
        ([], [], "at least one"),
        ([0.5], [np.nan], "y_pred holds NaN"),
        ([50], [0.5], "percent"),
    ],
)
def test_bad_input_is_named(true, estimated, message):
    with pytest.raises(ValueError, match=message):
        metrics.rmse(true, estimated)
