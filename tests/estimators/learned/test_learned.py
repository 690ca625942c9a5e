import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

import socml


def test_history_means_match_pandas(unseen):
    rows = unseen.assign(time=np.arange(len(unseen)))
    features = socml.HistoryFeatures([30]).fit(rows)
    found = pd.DataFrame(features.transform(rows), columns=features.get_feature_names_out())
    inner = rows["voltage"] - features.resistance_ohm_ * rows["current"]
    np.testing.assert_allclose(found["inner_voltage_30s"], inner.ewm(alpha=1 - np.exp(-1 / 30)).mean())
    np.testing.assert_allclose(found["current_30s"], rows["current"].ewm(alpha=1 - np.exp(-1 / 30)).mean())


def test_history_follows_time_and_not_rows():
    def after_a_step(step_s):
        time = np.arange(0, 1030 + step_s / 2, step_s)
        rows = pd.DataFrame({"time": time, "current": np.where(time > 1000, -1.0, 0.0), "voltage": 3.7})
        return socml.HistoryFeatures([30]).fit_transform(rows)[-1, -1]

    assert [after_a_step(0.5), after_a_step(10)] == pytest.approx([np.exp(-1) - 1] * 2)


def test_the_network_is_ridge_regression_on_gaussians():
    rng = np.random.default_rng(0)
    X, y, centers = rng.random((80, 2)), rng.random(80), rng.random((6, 2))
    network = socml.RBFNetworkRegressor(centers=centers, alpha=1e-3).fit(X, y)
    hidden = np.exp(-cdist(X, centers, "sqeuclidean") / (2 * network.width_**2))
    np.testing.assert_allclose(network.predict(X), Ridge(80e-3).fit(hidden, y).predict(hidden))


def test_the_moving_average_restarts_with_each_run():
    rows = pd.DataFrame({"x": [1.0, 3, 5, 10, 20, 7], "run": list("aaabba")})
    assert socml.MovingAverage(2).fit_transform(rows).ravel().tolist() == [1, 2, 4, 10, 15, 7]


@pytest.mark.parametrize("n_copies", [1, 8], ids=["all rows", "drawn rows"])
def test_the_forest_is_scikit_learns_bit_for_bit(coarse, n_copies):
    rows = pd.concat([coarse.assign(run=coarse["run"].astype(str) + str(copy)) for copy in range(n_copies)])
    model = socml.RandomForestSOC(3, min_samples_leaf=20, n_jobs=2).fit(rows, rows["soc"])
    features, rebuilt = model.features_.transform(rows), model.regressor_
    peer = RandomForestRegressor(**rebuilt.get_params() | {"n_jobs": 1}).fit(features, rows["soc"])
    assert (peer.max_samples is None) == (n_copies == 1)
    np.testing.assert_array_equal(model.predict(rows), peer.predict(features).clip(0, 1))
    np.testing.assert_array_equal(rebuilt.set_params(n_jobs=1).predict(features), peer.predict(features))
    np.testing.assert_array_equal(rebuilt.feature_importances_, peer.feature_importances_)
    np.testing.assert_array_equal(rebuilt.estimators_samples_, peer.estimators_samples_)
    assert [tree.get_depth() for tree in rebuilt] == [tree.get_depth() for tree in peer]


def test_the_forests_regressor_follows_a_refit_and_can_be_replaced(unseen):
    model = socml.RandomForestSOC(2)
    assert not hasattr(model, "regressor_")
    assert len(model.fit(unseen, unseen["soc"]).regressor_) == 2
    assert len(model.set_params(n_estimators=3).fit(unseen, unseen["soc"]).regressor_) == 3
    features = model.features_.transform(unseen)
    model.regressor_ = own = RandomForestRegressor(4, max_leaf_nodes=9).fit(features, unseen["soc"])
    np.testing.assert_array_equal(model.predict(unseen), own.predict(features).clip(0, 1))
