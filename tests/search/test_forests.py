import numpy as np
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn.base import clone
from sklearn.datasets import make_regression
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier, RandomForestRegressor
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import socml
from socml.estimators.learned._trees import add_trees
from socml.search._budget import SEARCHERS, make_searcher

X, y = make_regression(60, 3, noise=20, random_state=0)
FOREST = RandomForestRegressor(random_state=0)
SPACE = {"n_estimators": IntDistribution(1, 6), "min_samples_leaf": [1, 4]}


@pytest.fixture
def calls(monkeypatch):
    """How many regression trees have been grown, and how often one has been read."""
    calls = {"_fit": 0, "predict": 0}

    def counted(name):
        method = getattr(DecisionTreeRegressor, name)

        def count(*args, **kwargs):
            calls[name] += 1
            return method(*args, **kwargs)

        return count

    for name in calls:
        monkeypatch.setattr(DecisionTreeRegressor, name, counted(name))
    return calls


def assert_scores_of_separate_fits(search, X, y, **params):
    results = search.cv_results_
    assert len(results["params"]) >= 3
    for row, candidate in enumerate(results["params"]):
        model = clone(search.estimator).set_params(**candidate)
        settings = {
            "cv": search.cv,
            "scoring": search.scoring,
            "return_train_score": search.return_train_score,
        }
        for column, scores in cross_validate(model, X, y, **settings, **params).items():
            if not column.endswith("_time"):
                assert [results[f"split{k}_{column}"][row] for k in range(len(scores))] == scores.tolist()


def search_of(estimator, space, name="gsa", **settings):
    defaults = {"cv": 2, "refit": False, "random_state": 0, "error_score": "raise"}
    return make_searcher(name, estimator, space, 12, **defaults | settings)


@pytest.mark.parametrize("name", SEARCHERS)
def test_every_searcher_grows_one_forest_per_leaf_size_and_fold(name, calls):
    search = search_of(FOREST, SPACE, name).fit(X, y)
    assert calls == {"_fit": 2 * 2 * 6, "predict": 2 * 2 * 6}
    assert_scores_of_separate_fits(search, X, y)


def test_last_in_a_pipeline_that_scales_in_place(calls):
    pipeline = make_pipeline(StandardScaler(copy=False), make_pipeline(StandardScaler(), FOREST))
    space = {f"pipeline__randomforestregressor__{name}": values for name, values in SPACE.items()}
    search = search_of(pipeline, space).fit(X, y)
    assert calls == {"_fit": 2 * 2 * 6, "predict": 2 * 2 * 6}
    assert_scores_of_separate_fits(search, X, y)


@pytest.mark.parametrize(
    "forest, target, scoring",
    [
        (RandomForestClassifier(random_state=0), y > 0, ["accuracy", "neg_brier_score"]),
        (RandomForestClassifier(random_state=0), np.c_[y > 0, y > 50], "accuracy"),
        (ExtraTreesRegressor(random_state=0), np.c_[y, -y], "r2"),
        (FOREST, y, lambda model, X, y: model.feature_importances_[0]),
        (clone(FOREST).set_params(oob_score=True), y, lambda model, X, y: model.oob_score_),
    ],
)
@pytest.mark.filterwarnings("ignore:Some inputs do not have OOB")
def test_other_forests_and_scorers(forest, target, scoring):
    search = search_of(forest, {"n_estimators": [5, 1, 3, 2]}, scoring=scoring, return_train_score=True)
    assert_scores_of_separate_fits(search.fit(X, target), X, target)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_forest_soc_reads_each_tree_once_per_run(calls, monkeypatch):
    def counted(trees, first, end, *arrays):
        calls["predict"] += end - first
        add_trees(trees, first, end, *arrays)

    monkeypatch.setattr("socml.estimators.learned._forest.add_trees", counted)
    cells = socml.datasets.load_sample()
    log, soc = cells.data[::40], cells.target[::40]
    search = search_of(socml.RandomForestSOC(), {"n_estimators": IntDistribution(1, 4)}, cv=GroupKFold(2))
    search.fit(log, soc)
    assert calls == {"_fit": 2 * 4, "predict": log["run"].nunique() * 4}
    assert_scores_of_separate_fits(search, log, soc, groups=log["run"])


def test_a_family_that_will_not_return_grows_only_the_trees_asked_for(calls):
    space = {"n_estimators": IntDistribution(1, 9), "max_samples": FloatDistribution(0.5, 0.9)}
    search = search_of(FOREST, space, "optuna").fit(X, y)
    assert calls["_fit"] == 2 * search.cv_results_["param_n_estimators"].sum()


@pytest.mark.filterwarnings("ignore")
def test_an_impossible_size_or_forest_fails_alone():
    space = {"n_estimators": [0, 1, 2], "min_samples_leaf": [0, 1]}
    search = socml.GASearchCV(FOREST, space, population_size=60, cv=2, random_state=0).fit(X, y)
    results = search.cv_results_
    impossible = [0 in params.values() for params in results["params"]]
    assert len(impossible) == 6 and np.isnan(results["mean_test_score"]).tolist() == impossible
