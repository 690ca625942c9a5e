"""scikit-learn's checks feed random tables, so a thin subclass turns each table into a cell's log."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted, validate_data

import socml
from socml.experiment._catalogue import CATALOGUE

pytestmark = pytest.mark.filterwarnings("ignore")
ORDER_MATTERS = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"], "rows are a time series"
)
SMALL = {"RandomForestSOC": {"n_estimators": 3}, "RBFNetworkSOC": {"n_hidden": 5}}


def as_log(X):
    current = -1 + 0.5 * np.tanh(np.nan_to_num(X[:, 0].astype(float)))
    soc = 0.9 + np.cumsum(current) * 10 / 3600
    return pd.DataFrame(
        {"time": 10.0 * np.arange(len(X)), "current": current, "voltage": 3.3 + soc + 0.05 * current}
    ), soc


class OnAnyTable:
    def fit(self, X, y=None):
        X, _ = validate_data(self, X, y, ensure_all_finite="allow-nan")
        super().fit(*as_log(X))
        self.n_features_in_ = X.shape[1]
        return self

    def _read(self, X):
        check_is_fitted(self)
        return as_log(validate_data(self, X, reset=False, ensure_all_finite="allow-nan"))[0]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if tags.regressor_tags:
            tags.regressor_tags.poor_score = True
        return tags


def adapted(name, method):
    base = getattr(socml, name)
    methods = {method: lambda self, X: getattr(base, method)(self, self._read(X)), "__module__": __name__}
    globals()[name] = type(name, (OnAnyTable, base), methods)
    return globals()[name](**SMALL.get(name, {}))


@pytest.mark.parametrize("name", [entry.class_name for entry in CATALOGUE.values()])
def test_estimators(name):
    check_estimator(adapted(name, "predict"), expected_failed_checks=ORDER_MATTERS)


def test_history_features():
    check_estimator(adapted("HistoryFeatures", "transform"), expected_failed_checks=ORDER_MATTERS)


def test_moving_average():
    check_estimator(socml.MovingAverage(3), expected_failed_checks=ORDER_MATTERS)


def test_rbf_network():
    check_estimator(socml.RBFNetworkRegressor())
