import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import socml
from socml.exceptions import ExtrapolationWarning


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


LEARNED = [
    socml.RandomForestSOC(5),
    socml.RBFNetworkSOC(40),
    socml.RegressorSOC(make_pipeline(StandardScaler(), Ridge())),
]
each_learned = pytest.mark.parametrize("learned", LEARNED, ids=lambda model: type(model).__name__)


def test_any_regressor_sees_the_history_features_and_nothing_else(coarse):
    tree = DecisionTreeRegressor(max_depth=8, random_state=0)
    model = socml.RegressorSOC(tree).fit(coarse, coarse["soc"])
    assert not hasattr(tree, "tree_")
    peer = make_pipeline(socml.HistoryFeatures(), tree).fit(coarse, coarse["soc"])
    later = coarse.assign(time=coarse["time"] + 10**6)
    np.testing.assert_array_equal(model.predict(later), peer.predict(coarse).clip(0, 1))
    assert model.feature_importances_.to_dict() == dict(
        zip(peer[0].get_feature_names_out(), tree.feature_importances_, strict=True)
    )


@pytest.mark.parametrize(
    ("regressor", "message"), [(Ridge, "an instance"), (socml.CoulombCounter(), "reads a log itself")]
)
def test_what_is_no_regressor_is_refused(regressor, message, unseen):
    with pytest.raises(ValueError, match=message):
        socml.RegressorSOC(regressor).fit(unseen, unseen["soc"])


def test_importances_have_names_where_the_regressor_has_importances(fit_coarse):
    importances = fit_coarse("RandomForestSOC").feature_importances_
    assert importances.idxmax().startswith("inner_voltage") and importances.sum() == pytest.approx(1)
    for model in fit_coarse("RBFNetworkSOC"), socml.RandomForestSOC():
        assert not hasattr(model, "feature_importances_")


@each_learned
@pytest.mark.parametrize("low_weight", [0, 1e-6])
def test_sample_weight_decides_between_labels_that_disagree(learned, low_weight, unseen):
    both = pd.concat([unseen, unseen.assign(run="shifted", soc=unseen["soc"] - 0.2)], ignore_index=True)
    weight = np.where(both["run"] == "shifted", low_weight, 1.0)
    biases = [
        np.mean(clone(learned).fit(both, both["soc"], sample_weight=one).predict(unseen) - unseen["soc"])
        for one in (None, weight)
    ]
    assert biases == pytest.approx([-0.1, 0], abs=0.02)


def test_weights_that_cannot_be_used_are_refused(unseen):
    ones = np.ones(len(unseen))
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        socml.RegressorSOC(KNeighborsRegressor()).fit(unseen, unseen["soc"], ones)
    with pytest.raises(ValueError, match="negative"):
        socml.RBFNetworkSOC().fit(unseen, unseen["soc"], -ones)


@pytest.mark.parametrize("kind", [socml.CoulombCounter, socml.HistoryFeatures, socml.RandomForestSOC])
def test_column_names_are_noted_from_a_table_and_forgotten_after_an_array(kind, unseen):
    model = kind().fit(unseen, unseen["soc"])
    assert model.feature_names_in_.tolist() == list(unseen.columns)
    model.fit(unseen[["time", "current", "voltage"]].to_numpy(), unseen["soc"])
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize("dated", [False, True])
def test_a_moving_average_hands_an_estimator_the_runs_and_the_clock(dated, coarse):
    signals = ["current", "voltage", "temperature"]
    log = coarse[["run", *signals, "time"]]
    if dated:
        log = log.assign(time=pd.to_datetime(log["time"], unit="s"))
    by_hand = log.assign(**log.groupby("run")[signals].transform(lambda x: x.rolling(3, 1).mean()))
    found = make_pipeline(socml.MovingAverage(3), socml.RBFNetworkSOC(20)).fit(log, coarse["soc"])
    expected = socml.RBFNetworkSOC(20).fit(by_hand, coarse["soc"]).predict(by_hand)
    np.testing.assert_allclose(found.predict(log), expected, atol=1e-6)
    cached = pickle.loads(pickle.dumps(found[0].transform(log)))
    np.testing.assert_array_equal(found[1].predict(cached), found.predict(log))
    # Any other step still gets an array without the runs.
    assert make_pipeline(socml.MovingAverage(3), Ridge()).fit(log, coarse["soc"])[1].n_features_in_ == 4


@each_learned
def test_a_load_unlike_training_is_warned_of_once_in_batch_and_stream(learned, coarse):
    model = clone(learned).fit(coarse, coarse["soc"]).scaled(parallel=2)
    # No single current is new, but no drive cycle charges for a quarter of an hour.
    amperes = 2 * coarse["current"].max()
    charge = pd.DataFrame(
        {"time": 10.0 * np.arange(90), "current": amperes, "voltage": 3.9, "temperature": 25}
    )
    live = model.stream()
    for run in lambda: model.predict(charge), lambda: [live.update(*row) for row in charge.to_numpy()]:
        with pytest.warns(
            ExtrapolationWarning, match=f"average of the current reaches {amperes:.3g} A"
        ) as told:
            run()
        assert len(told) == 1 and told[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_held_out_drive_cycle_gets_no_warning_even_after_a_late_start_or_a_gap():
    cells = socml.datasets.load_sample()
    for cycle in np.unique(cells.cycle):
        held_out = cells.cycle == cycle
        model = socml.RegressorSOC(Ridge()).fit(cells.data[~held_out], cells.target[~held_out])
        time = cells.data["time"]
        assert len(model.predict(cells.data[held_out & ~time.between(700, 1500)]))
        for start_s in 0, 1000, 1500:
            assert len(model.predict(cells.data[held_out & (time >= start_s)]))
