import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import socml
from socml.exceptions import FitWarning
from socml.experiment import evaluate, list_candidates, make_plan


class FromVoltage(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.line_ = np.polyfit(X["voltage"], y, 1)
        return self

    def predict(self, X):
        return np.polyval(self.line_, X["voltage"])


class MyRidge(Ridge):
    pass


@pytest.mark.parametrize(
    ("model", "is_wrapped"),
    [
        (Ridge(), True),
        (MyRidge(), True),
        (socml.RBFNetworkRegressor(), True),
        (make_pipeline(StandardScaler(), Ridge()), True),
        (GridSearchCV(Ridge(), {"alpha": [1]}), True),
        (FromVoltage(), False),
        (socml.RegressorSOC(Ridge()), False),
        (make_pipeline(socml.HistoryFeatures(), Ridge()), False),
        (make_pipeline(make_column_transformer(("passthrough", ["voltage"])), Ridge()), False),
        (GridSearchCV(socml.RBFNetworkSOC(), {"width": [1]}), False),
    ],
)
def test_only_a_general_purpose_regressor_is_wrapped(model, is_wrapped):
    (candidate,) = list_candidates([model], None)
    assert (candidate.estimator is not model, candidate.notice is not None) == (is_wrapped, is_wrapped)


def test_a_model_that_still_takes_the_clock_as_a_feature_is_warned_of(make_cells):
    plan = make_plan(make_cells("DST_25C", "US06_25C"))
    models = [make_pipeline(socml.MovingAverage(2), Ridge()), FromVoltage()]
    found = [evaluate(one, plan, lambda: None).warnings for one in list_candidates(models, None)]
    assert [[one.code for one in own] for own in found] == [["clock_as_feature"], []]


def test_names_estimators_and_searchers_mix_and_a_temperature_is_held_out(store, make_cells):
    cells, tree = (
        make_cells("DST_25C", "US06_25C", "DST_45C", "US06_45C"),
        DecisionTreeRegressor(random_state=0),
    )
    grid = GridSearchCV(Ridge(), {"alpha": [1e5, 1e-3]}, cv=LeaveOneGroupOut())
    with pytest.warns(FitWarning, match="wrapped in socml.RegressorSOC"):
        result = socml.compare(
            cells,
            ["coulomb", tree, grid],
            search="pso",
            spaces={"DecisionTreeRegressor": {"max_depth": [1, 9]}},
            budget=2,
            hold_out="temperature",
            faults=False,
            verbose=False,
        )
    names = {"coulomb", "DecisionTreeRegressor", "DecisionTreeRegressor-pso", "Ridge-gridsearchcv"}
    assert set(result.ranking.index) == names and "2 temperatures (25, 45 °C)" in result.split
    assert result.models["DecisionTreeRegressor-pso"].regressor.max_depth == 9
    assert "wrapped in socml.RegressorSOC" in result.report.read_text("utf-8")

    with pytest.warns(UserWarning, match="outside the fitted range"):
        by_hand = cross_val_predict(
            socml.RegressorSOC(tree), cells.data, cells.target, groups=cells.ambient, cv=LeaveOneGroupOut()
        )
    expected = pd.Series((100 * (by_hand - cells.target)) ** 2).groupby([cells.ambient, cells.cycle]).mean()
    found = result.scores.query("model == 'DecisionTreeRegressor'").rmse
    assert found.tolist() == pytest.approx(np.sqrt(expected).tolist())

    runs = store.client.search_runs([store.experiment_id], "tags.search = 'gridsearchcv'")
    (parent,) = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    assert {run.data.params["regressor__alpha"] for run in runs} == {"0.001"}
    assert parent.data.params["best_regressor__alpha"] == "0.001"
    assert len(store.client.get_metric_history(parent.info.run_id, "search_best_score")) == 2


def test_two_models_of_one_class_get_names_of_their_own():
    names = [one.name for one in list_candidates([Ridge(), "rbf,RBF", socml.RegressorSOC(Ridge())], None)]
    assert names == ["Ridge", "rbf", "Ridge-2"]


@pytest.mark.parametrize(
    ("search", "spaces", "message"),
    [
        (None, {"Ridge": {"alpha": [1]}}, "without a search"),
        ("gsa", {"ridge": {"alpha": [1]}}, "the models' names: Ridge"),
        ("gsa", {"Ridge": {"depth": [1]}}, "no setting 'regressor__depth'"),
        ("gsa", {"Ridge": [1]}, "Give a dict"),
        ("gsa", None, "in spaces"),
    ],
)
def test_a_space_that_cannot_be_searched_is_refused(search, spaces, message):
    with pytest.raises(ValueError, match=message):
        list_candidates([Ridge()], search, spaces)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent:model", "the folder that holds absent.py"),
        ("faulty.py:number", "no module:name"),
        ("faulty:other", "has no attribute 'other'"),
        ("faulty:number", "gives a int"),
        ("faulty:fails", "ZeroDivisionError"),
    ],
)
def test_a_reference_that_gives_no_estimator_is_explained(reference, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("faulty.py").write_text("number = 3\ndef fails(): return 1 / 0")
    with pytest.raises(ValueError, match=message):
        list_candidates(reference, None)
    sys.modules.pop("faulty", None)
