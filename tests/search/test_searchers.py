"""One suite for every searcher. Where scikit-learn's own searchers can give the answer, they do."""

import pickle
import pickletools
import warnings
from functools import cache
from itertools import count
from types import SimpleNamespace

import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, RandomizedSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import socml
from socml.search._budget import SEARCHERS, make_searcher

X, y = make_regression(48, 3, noise=20, random_state=0)
ALPHA = {"alpha": FloatDistribution(1e-2, 1e2, log=True)}
ONE_FOLD = [(np.arange(24), np.arange(24, 48))]
BOWL = dict.fromkeys("abcd", FloatDistribution(-5, 5))


class Bowl(BaseEstimator):
    """Scores its own parameters, and fails to fit where `a` is above `fails_above`."""

    def __init__(self, a=0, b=0, c=0, d=0, fails_above=np.inf):
        self.a, self.b, self.c, self.d, self.fails_above = a, b, c, d, fails_above

    def fit(self, X, y=None):
        if self.a > self.fails_above:
            raise ArithmeticError("a is too large")
        return self

    def score(self, X, y=None):
        return -((self.a - 1.3) ** 2 + (self.b + 2.7) ** 2 + (self.c - 3.1) ** 2 + (self.d + 0.6) ** 2)


@pytest.fixture(params=SEARCHERS)
def build(request):
    def build(estimator, space, budget=9, **settings):
        return make_searcher(
            request.param, estimator, space, budget, **{"cv": 2, "random_state": 0} | settings
        )

    return build


def assert_matches_grid_search(search, *data, **fit_params):
    """Fit the search, then have scikit-learn score the same candidates."""
    search.fit(*data, **fit_params)
    names = ("scoring", "cv", "refit", "error_score", "return_train_score")
    grid = [{name: [value] for name, value in params.items()} for params in search.cv_results_["params"]]
    peer = GridSearchCV(search.estimator, grid, **{name: getattr(search, name) for name in names})
    peer.fit(*data, **fit_params)
    assert set(search.cv_results_) == {*peer.cv_results_, "generation", "n_proposals"}
    for column, expected in peer.cv_results_.items():
        if not column.endswith("_time"):
            np.testing.assert_array_equal(search.cv_results_[column], expected, err_msg=column)
    for name in ("best_index_", "best_score_", "best_params_", "n_splits_", "multimetric_"):
        assert getattr(search, name, None) == getattr(peer, name, None)
    assert hasattr(search, "predict") == hasattr(peer, "predict")
    if hasattr(peer, "predict"):
        np.testing.assert_array_equal(search.predict(data[0]), peer.predict(data[0]))
    return peer


def two_metrics(model, X, y):
    return {"r2": model.score(X, y), "worst": -np.abs(model.predict(X) - y).max()}


@pytest.mark.parametrize(
    "settings",
    [
        {"return_train_score": True},
        {"refit": False},
        {"refit": lambda results: int(results["mean_test_score"].argmin())},
        {"scoring": ["r2", "neg_max_error"], "refit": "neg_max_error", "return_train_score": True},
        {"scoring": ["r2", "neg_max_error"], "refit": False},
        {"scoring": two_metrics, "refit": "worst"},
    ],
)
def test_results_are_scikit_learns(build, settings):
    assert_matches_grid_search(build(Ridge(), ALPHA, 4, **settings), X, y)


def test_groups_weights_and_no_target(build):
    extras = {"groups": np.arange(48) % 3, "sample_weight": np.linspace(0.1, 3, 48)}
    assert_matches_grid_search(build(Ridge(), ALPHA, 4, cv=GroupKFold(3)), X, y, **extras)
    assert_matches_grid_search(build(KMeans(n_init=1, random_state=0), {"n_clusters": [2, 3]}, 4), X)
    with sklearn.config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight=True)
        scoring = make_scorer(r2_score).set_score_request(sample_weight=False)
        assert_matches_grid_search(build(ridge, ALPHA, 4, cv=GroupKFold(3), scoring=scoring), X, y, **extras)


def test_pipeline_steps_and_their_parameters_in_several_dicts(build):
    scalers = [StandardScaler(), MinMaxScaler(), "passthrough"]
    space = [
        {"scale": scalers, "model__alpha": ALPHA["alpha"]},
        {"model": [KNeighborsRegressor()], "model__n_neighbors": IntDistribution(1, 9)},
    ]
    search = build(Pipeline([("scale", StandardScaler()), ("model", Ridge())]), space)
    assert_matches_grid_search(search, X, y)
    assert {frozenset(params) for params in search.cv_results_["params"]} == set(map(frozenset, space))
    assert not hasattr(scalers[0], "n_features_in_") and space[1]["model"][0].n_neighbors == 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator, name", [(Ridge(), "alpha"), (LogisticRegression(), "C")])
def test_passes_the_checks_that_randomized_search_passes(build, estimator, name):
    search = build(estimator, {name: [0.1]}, 2, error_score="raise", cv=2)
    expected = checks_passed_by_randomized_search(type(estimator), name)
    assert len(expected) > 40 and expected <= checks_passed(search)


def checks_passed(search):
    results = check_estimator(search, on_fail=None, on_skip=None)
    names = {result["check_name"] for result in results}
    return names - {result["check_name"] for result in results if result["status"] != "passed"}


@cache
def checks_passed_by_randomized_search(kind, name):
    return checks_passed(RandomizedSearchCV(kind(), {name: [0.1]}, cv=2, error_score="raise", random_state=0))


@cache
def median_bowl_loss(name):
    settings = {"cv": ONE_FOLD, "refit": False}
    if name == "random":
        space = dict.fromkeys(BOWL, stats.uniform(-5, 10))
        search = RandomizedSearchCV(Bowl(), space, n_iter=600, **settings)
    else:
        search = SEARCHERS[name](Bowl(), BOWL, population_size=20, n_generations=30, **settings)
    return np.median([-search.set_params(random_state=seed).fit(X).best_score_ for seed in range(3)])


@pytest.mark.parametrize("name", ["gsa", "pso", "ga", "mfo"])
def test_beats_random_search_fivefold_on_a_shifted_bowl(name):
    assert median_bowl_loss(name) < median_bowl_loss("random") / 5


def test_the_metric_named_by_refit_steers(build):
    scoring = {"down": lambda model, X: -model.a, "up": lambda model, X: model.a}
    search = build(Bowl(), BOWL, 16, scoring=scoring, refit="up").fit(X)
    up, down = (build(Bowl(), BOWL, 16, scoring=scoring[name]).fit(X) for name in ("up", "down"))
    assert search.cv_results_["params"] == up.cv_results_["params"] != down.cv_results_["params"]
    assert search.history_["best_score"][-1] == search.best_score_


def test_values_come_from_their_distributions(build):
    space = {
        "a": IntDistribution(2, 20, step=3),
        "b": FloatDistribution(1e-9, 1e-1, log=True),
        "c": CategoricalDistribution([True, 1.0, 7]),
        "d": stats.randint(3, 6),
        "fails_above": SimpleNamespace(rvs=lambda random_state: 50 + random_state.rand()),
    }
    tried = build(Bowl(), space, 25, cv=ONE_FOLD).fit(X).cv_results_["params"]
    assert all(type(p["a"]) is type(p["d"]) is int and p["a"] in range(2, 21, 3) for p in tried)
    assert all(1e-9 <= p["b"] <= 0.1 and p["d"] in (3, 4, 5) and 50 < p["fails_above"] < 51 for p in tried)
    assert min(p["b"] for p in tried) < 1e-6
    assert {type(p["c"]) for p in tried} == {bool, float, int}


def test_a_repeat_is_counted_and_not_refitted(build):
    scored = []
    scoring = lambda model, X: scored.append(model.a) or model.score(X)  # noqa: E731
    search = build(Bowl(), {"a": IntDistribution(-15, 15)}, 36, scoring=scoring, cv=ONE_FOLD).fit(X)
    results, history = search.cv_results_, pd.DataFrame(search.history_)
    assert scored == results["param_a"].tolist() and len(set(scored)) == len(scored) < 31
    assert results["n_proposals"].sum() == history["n_evaluations"].iloc[-1] == 36
    for row in history.itertuples():
        so_far = results["mean_test_score"][results["generation"] <= row.generation]
        assert (row.n_candidates, row.best_score) == (len(so_far), so_far.max())


def test_the_seed_decides_the_search(build):
    first, again, other = (build(Bowl(), BOWL, random_state=seed).fit(X) for seed in (1, 1, 2))
    assert first.cv_results_["params"] == again.cv_results_["params"] != other.cv_results_["params"]


def test_a_shuffling_splitter_splits_once(build):
    search = build(Ridge(), {"tol": FloatDistribution(1e-5, 1e-4)}, cv=KFold(2, shuffle=True)).fit(X, y)
    assert len(search.history_["generation"]) > 1 and np.ptp(search.cv_results_["mean_test_score"]) == 0


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("error_score", [np.nan, -1e3])
def test_failed_candidates_do_not_end_the_search(build, error_score):
    search = build(Bowl(fails_above=0), BOWL, error_score=error_score)
    with pytest.warns(FitFailedWarning, match="a is too large"):
        assert_matches_grid_search(search, X)
    assert search.best_params_["a"] <= 0 and search.history_["n_evaluations"][-1] == 9
    with pytest.raises(ArithmeticError):
        search.set_params(error_score="raise").fit(X)


@pytest.mark.filterwarnings("ignore")
def test_a_generation_may_fail_whole_but_not_the_search(build, monkeypatch):
    with pytest.raises(ValueError, match=r"All the \d+ fits failed"):
        build(Bowl(fails_above=-9), BOWL).fit(X)
    calls = count()
    monkeypatch.setattr(Bowl, "fit", lambda self, X: 1 / (next(calls) >= 3))
    scoring = lambda model, X: {"bowl": model.score(X)}  # noqa: E731
    search = build(Bowl(), BOWL, cv=ONE_FOLD, scoring=scoring, refit="bowl").fit(X)
    assert np.isnan(search.history_["best_score"][0]) and np.isfinite(search.best_score_)


def test_stops_when_stalled_exhausted_or_out_of_time(build):
    stalled = build(Bowl(), BOWL, 100, stall_generations=2, tolerance=1e9).fit(X)
    assert stalled.history_["generation"].tolist() == [1, 2, 3]
    exhausted = build(Bowl(), {"a": [0, 1]}, 100).fit(X)
    assert exhausted.history_["n_evaluations"][-1] < 100 and exhausted.best_params_ == {"a": 1}
    hurried = build(Bowl(), BOWL, 100, max_time_s=0).fit(X)
    assert hurried.cv_results_["params"] == [hurried.best_params_]


def test_shows_progress_only_when_asked(build, capfd):
    build(Bowl(), BOWL).fit(X)
    assert capfd.readouterr() == ("", "")
    build(Bowl(), BOWL, verbose=1).fit(X)
    assert "9/9" in capfd.readouterr().err


def test_clones_nests_and_pickles_under_its_public_name(build):
    search = build(Ridge(), ALPHA, 4).fit(X, y)
    assert clone(search).fit(X, y).best_params_ == search.best_params_
    assert cross_val_score(search, X, y, cv=2).min() > 0.8
    saved = pickle.dumps(search, protocol=2)
    names = {name for _, name, _ in pickletools.genops(saved) if str(name).startswith("socml")}
    assert names == {f"socml:{type(search).__name__}"}
    loaded = pickle.loads(saved)
    assert loaded.score(X, y) == search.score(X, y)
    assert pd.DataFrame(loaded.history_).equals(pd.DataFrame(search.history_))


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"param_distributions": {}}, "Give a dict"),
        ({"param_distributions": {"a": []}}, r"\['a'\].*one or more values"),
        ({"param_distributions": {"a": 3}}, r"\['a'\].*one or more values"),
        ({"param_distributions": {"a": FloatDistribution(0, np.inf)}}, "finite bounds"),
        ({"param_distributions": {"z": [1]}}, "Invalid parameter 'z'"),
        ({"stall_generations": 0}, "stall_generations is 0"),
        ({"max_time_s": -1}, "max_time_s must"),
        ({"cv": []}, "no folds"),
        ({"scoring": ["r2", "neg_max_error"]}, "refit must be set"),
    ],
)
def test_bad_settings_are_named(build, settings, message):
    with pytest.raises(ValueError, match=message):
        build(Bowl(), BOWL).set_params(**settings).fit(X)


def test_options_reach_the_optimiser():
    options = {"encoding": "binary", "n_bits": 2}
    search = socml.GASearchCV(Bowl(), {"a": FloatDistribution(0, 3)}, options=options, random_state=0).fit(X)
    assert set(search.cv_results_["param_a"]) == {0, 1, 2, 3}
    with pytest.raises(ValueError, match="lists for 'ga'"):
        search.set_params(options={"gravity": 1}).fit(X)


@pytest.mark.filterwarnings("ignore")
def test_an_exhaustive_optuna_sampler_ends_the_search():
    sampler = optuna.samplers.GridSampler({"a": [-1.5, 1.5, 4.0]})
    search = socml.OptunaSearchCV(Bowl(), {"a": BOWL["a"]}, sampler=sampler, cv=2).fit(X)
    assert search.history_["n_evaluations"][-1] == 3 and search.best_params_ == {"a": 1.5}
    with pytest.raises(ValueError, match="CategoricalDistribution"):
        search.set_params(param_distributions={"a": [-1.5, 1.5, 4.0]}).fit(X)


def test_optuna_batches_fill_the_budget_exactly():
    search = socml.OptunaSearchCV(Bowl(), BOWL, n_trials=7, batch_size=3, cv=2).fit(X)
    assert search.history_["n_evaluations"].tolist() == [3, 6, 7]


@pytest.mark.parametrize("name", SEARCHERS)
def test_a_budget_is_nearly_spent_and_never_exceeded(name):
    for budget in range(2, 300):
        assert min(0.9 * budget, budget - 2) <= make_searcher(name, Bowl(), BOWL, budget)._budget() <= budget


@pytest.mark.parametrize("name", ["gsa", "optuna"])
def test_a_scorer_that_always_gives_nan_names_no_winner(name):
    search = make_searcher(name, Ridge(), ALPHA, 4, cv=2, scoring=lambda *_: np.nan)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="none is the best"):
        search.fit(X, y)
    assert not hasattr(search, "best_params_")


def test_a_genetic_sampler_can_be_cloned_fitted_and_pickled():
    sampler = optuna.samplers.NSGAIISampler(population_size=3, seed=0)
    search = socml.OptunaSearchCV(Ridge(), ALPHA, n_trials=9, sampler=sampler, cv=2)
    expected = clone(search).fit(X, y).cv_results_["params"]
    for stored in pickle.dumps(search), pickle.dumps(search.fit(X, y)):
        loaded = pickle.loads(stored)
        assert loaded.sampler.population_size == 3
        assert loaded.fit(X, y).cv_results_["params"] == expected


@pytest.mark.parametrize("cv", [None, 2])
def test_the_default_folds_take_groups_when_metadata_is_routed(cv):
    log, groups = pd.DataFrame(X, columns=list("abc")).assign(run=np.arange(48) // 6), np.arange(48) // 16
    search = make_searcher("gsa", Ridge(), ALPHA, 4, cv=cv, random_state=0)
    expected = clone(search).fit(log, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(log, y, groups=groups)
    assert (search.n_splits_, search.best_score_) == (cv or 3, expected.best_score_)
