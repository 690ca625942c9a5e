"""scikit-learn's checks feed random tables, so a thin subclass turns each table into a cell's log.

The subclass validates nothing. A table or a target that it cannot convert reaches the estimator as it is, and
NaN and infinity stay in place, so the errors that the checks expect are the estimator's own.
"""

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import validate_data

import socml
from socml.experiment._catalogue import CATALOGUE

pytestmark = pytest.mark.filterwarnings("ignore")
ORDER_MATTERS = dict.fromkeys(
    [
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_sample_weight_equivalence_on_dense_data",
    ],
    "rows are a time series, so they cannot be reordered, left out or repeated",
)
SMALL = {
    "RandomForestSOC": {"n_estimators": 3},
    "RBFNetworkSOC": {"n_hidden": 5},
    "RegressorSOC": {"regressor": DecisionTreeRegressor(random_state=0)},
}


def bounded(values):
    values = values.astype(complex if values.dtype.kind == "c" else float)
    return np.where(np.isfinite(values), np.tanh(values), values)


def as_log(X, y=None):
    """A discharge whose current depends on every column of X, with labels that depend on y."""
    table = np.asarray(X)
    if table.ndim != 2 or not table.size:
        return X, y
    ripple = bounded(table).mean(axis=1)
    current = -1 + 0.5 * ripple
    soc = 0.9 + np.cumsum(np.where(np.isfinite(current), current.real, -1)) * 10 / 3600
    log = {"time": 10.0 * np.arange(len(soc)), "current": current, "voltage": 3.3 + soc + 0.05 * current}
    if y is not None and len(target := np.asarray(y)) == len(soc):
        y = (soc + 1e-5 * bounded(target).T).T
    return pd.DataFrame(log), y


def adapted(name, method):
    """A log always has three columns here, so the subclass keeps count of the table's."""
    base = getattr(socml, name)

    def fit(self, X, y=None, **weights):
        base.fit(self, *as_log(X, y), **weights)
        validate_data(self, X, skip_check_array=True)
        return self

    def weighted_fit(self, X, y=None, sample_weight=None):
        return fit(self, X, y, sample_weight=sample_weight)

    def answer(self, X):
        found = getattr(base, method)(self, as_log(X)[0])
        validate_data(self, X, reset=False, skip_check_array=True)
        return found

    def tags(self):
        found = base.__sklearn_tags__(self)
        if found.regressor_tags:
            found.regressor_tags.poor_score = True
        return found

    methods = {"fit": weighted_fit if name in SMALL else fit, method: answer, "__sklearn_tags__": tags}
    globals()[name] = type(name, (base,), methods | {"__module__": __name__})
    return globals()[name](**SMALL.get(name, {}))


@pytest.mark.parametrize("name", [*(entry.class_name for entry in CATALOGUE.values()), "RegressorSOC"])
def test_estimators(name):
    check_estimator(adapted(name, "predict"), expected_failed_checks=ORDER_MATTERS)


def test_history_features():
    check_estimator(adapted("HistoryFeatures", "transform"), expected_failed_checks=ORDER_MATTERS)


def test_moving_average():
    check_estimator(socml.MovingAverage(3), expected_failed_checks=ORDER_MATTERS)


def test_rbf_network():
    check_estimator(socml.RBFNetworkRegressor())
