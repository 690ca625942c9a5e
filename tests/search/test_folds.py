import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut, ShuffleSplit, TimeSeriesSplit

import socml

RUNS = np.repeat(list("abcdef"), [3, 9, 4, 7, 5, 8])
X = pd.DataFrame({"row": np.arange(len(RUNS)), "run": RUNS})


def held_out(X, cv=None, **params):
    """The run of each row, in each test fold."""
    folds = []
    scoring = lambda model, X, y: folds.append("".join(X["run"])) or 0.0  # noqa: E731
    search = socml.PSOSearchCV(DummyRegressor(), {"strategy": ["mean"]}, cv=cv, scoring=scoring)
    search.fit(X, X["row"], **params)
    return folds


@pytest.mark.parametrize("cv, n_folds", [(None, 5), (3, 3), (LeaveOneGroupOut(), 6)])
def test_runs_stay_whole(cv, n_folds):
    folds = held_out(X, cv)
    assert len(folds) == n_folds
    assert sorted(run for fold in folds for run in set(fold)) == list("abcdef")


def test_groups_outrank_runs():
    assert sorted(fold[0] + fold[-1] for fold in held_out(X, groups=RUNS > "b")) == ["ab", "cf"]


def test_runs_may_have_labels_of_any_kind():
    mixed = X.assign(run=X["run"].astype(object).replace({"a": 1, "b": None}))
    search = socml.PSOSearchCV(DummyRegressor(), {"strategy": ["mean"]}, cv=LeaveOneGroupOut())
    assert search.fit(mixed, X["row"]).n_splits_ == 6


def test_a_splitter_is_obeyed():
    assert held_out(X, KFold(2)) == ["".join(RUNS[:18]), "".join(RUNS[18:])]


@pytest.mark.filterwarnings("ignore:cv puts neighbouring")
def test_too_few_runs():
    with pytest.raises(ValueError, match="only 6 runs"):
        held_out(X, 7)
    with pytest.warns(UserWarning, match="one run"):
        assert len(held_out(X[X["run"] == "b"])) == 5


LOG = pd.DataFrame({"current": np.arange(200.0), "voltage": 3.7})


def search_on(X, cv):
    socml.PSOSearchCV(DummyRegressor(), {"strategy": ["mean"]}, cv=cv).fit(X, np.arange(len(X)))


@pytest.mark.parametrize("X", [LOG, LOG.assign(run=np.arange(200) // 50)])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(5, shuffle=True, random_state=0),
        ShuffleSplit(1, test_size=0.9, random_state=0),
        [(np.arange(0, 200, 2), np.arange(1, 200, 2))],
    ],
)
def test_folds_that_mix_neighbouring_rows_of_a_log_get_a_warning(X, cv):
    with pytest.warns(UserWarning, match="neighbouring rows.*GroupKFold") as caught:
        search_on(X, cv)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_stretches_whole_runs_and_other_tables_get_none():
    search_on(LOG, KFold(5))
    search_on(LOG, TimeSeriesSplit())
    search_on(LOG.assign(run=np.arange(200) // 2), GroupKFold(2, shuffle=True, random_state=0))
    search_on(LOG.set_axis(["height", "weight"], axis=1), KFold(shuffle=True, random_state=0))
