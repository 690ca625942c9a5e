"""Other libraries' objects are saved as plain values, in both kinds of file."""

import io
import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from sklearn import model_selection
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import make_scorer, mean_pinball_loss

import socml
from socml._persistence.plain import KINDS, from_plain, to_plain
from tests.released.record import sample_run

pytestmark = pytest.mark.filterwarnings("ignore:The voltage")
ROWS = sample_run("US06_25C")[::10].drop(columns="run")


class OnlyPlain(pickle.Unpickler):
    def find_class(self, module, name):
        assert (
            module in ("socml", "pkgutil") or module.startswith("numpy._core") or name in ("dtype", "ndarray")
        )
        return super().find_class(module, name)


@pytest.fixture(params=["pickle", "socml"])
def reloaded(request, tmp_path):
    def reloaded(model):
        if request.param == "pickle":
            return OnlyPlain(io.BytesIO(pickle.dumps(model))).load()
        socml.save(model, tmp_path / "model.socml")
        return socml.load(tmp_path / "model.socml")

    return reloaded


FRAME = pd.DataFrame(
    {
        "soc": [0.0, 0.5, 1.0],
        "ocv": np.float32([3.0, 3.6, 4.2]),
        "step": pd.array([1, None, 3], "Int64"),
        "note": ["a", None, "a"],
        "mixed": pd.Series([1, "b", 2.5], dtype=object),
        "kind": pd.Categorical(["y", "x", "y"], ["y", "x"]),
        "at": pd.date_range("2024", periods=3),
        "utc": pd.date_range("2024", periods=3, tz="UTC"),
        "rest": pd.to_timedelta([1, 2, 3], "s"),
    }
)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[::-2],
        FRAME[:0][["soc", "ocv"]],
        FRAME.set_index("note"),
        FRAME.set_index(["kind", "at"]),
        FRAME.set_axis([7, 7, 3]),
        FRAME[["soc", "soc"]],
        pd.DataFrame(np.eye(2)),
    ],
)
def test_a_dataframe(frame, reloaded):
    pd.testing.assert_frame_equal(reloaded(socml.CoulombCounter(ocv=frame)).ocv, frame)


def test_a_series_and_a_range(reloaded):
    values = pd.Series({"bulk_f": 9e4, "end_ohm": 0.01}, name="cell")
    pd.testing.assert_series_equal(reloaded(socml.KalmanSOC(values)).parameters, values)
    assert reloaded(socml.HistoryFeatures(range(10, 99, 30))).time_constants_s == range(10, 99, 30)


@pytest.mark.parametrize("seeded", [np.random.RandomState, np.random.default_rng])
def test_a_random_state_draws_on_from_where_it_was(seeded, reloaded):
    (random := seeded(3)).normal()
    loaded = reloaded(socml.EquivalentCircuit(random_state=random)).random_state
    assert type(loaded) is type(random) and loaded.normal(size=5).tolist() == random.normal(size=5).tolist()


def test_parts_that_would_read_out_of_bounds_or_fill_the_memory_are_refused():
    random, steps = to_plain([np.random.RandomState(0), range(3)], KINDS)
    random["state"]["state"]["pos"], steps["stop"] = -(10**6), 10**12
    for parts in random, steps:
        with pytest.raises(ValueError, match="whole number from 0"):
            from_plain(parts, KINDS)


def test_a_frozen_circuit_stays_frozen(reloaded):
    circuit = socml.EquivalentCircuit(n_rc=1).fit(ROWS, ROWS["soc"])
    loaded = reloaded(socml.ExtendedKalmanSOC(FrozenEstimator(circuit)).fit(ROWS, ROWS["soc"]))
    refitted = clone(loaded).fit(ROWS[:200], ROWS["soc"][:200])
    pd.testing.assert_frame_equal(refitted.circuit_.parameters_, circuit.parameters_)


@pytest.mark.parametrize(
    "settings",
    [
        {"cv": 2},
        {"cv": model_selection.KFold(2), "scoring": make_scorer(socml.metrics.rmse, greater_is_better=False)},
        {"cv": model_selection.TimeSeriesSplit(2, gap=5), "scoring": ["r2", "neg_max_error"], "refit": "r2"},
        {"cv": [(np.arange(99), np.arange(99, 200))], "scoring": make_scorer(mean_pinball_loss, alpha=0.2)},
    ],
)
def test_a_fitted_searcher_scores_and_searches_again_as_it_did(settings, reloaded):
    space = [
        {"n_hidden": IntDistribution(3, 9, step=3), "centers": CategoricalDistribution(["random", "kmeans"])},
        {"width": FloatDistribution(0.5, 2, log=True), "alpha": stats.loguniform(1e-9, b=1e-3)},
    ]
    budget = {"population_size": 4, "n_generations": 1, "random_state": 0}
    search = socml.GASearchCV(socml.RBFNetworkSOC(5), space, **budget, **settings).fit(ROWS, ROWS["soc"])
    loaded = reloaded(search)
    pd.testing.assert_frame_equal(pd.DataFrame(loaded.cv_results_), pd.DataFrame(search.cv_results_))
    assert loaded.score(ROWS, ROWS["soc"]) == search.score(ROWS, ROWS["soc"])
    assert loaded.fit(ROWS, ROWS["soc"]).cv_results_["params"] == search.cv_results_["params"]
    assert loaded.best_score_ == search.best_score_


@pytest.mark.parametrize(
    "name", [name for name in dir(model_selection) if name.endswith(("Fold", "Split", "Out"))]
)
def test_every_splitter(name, reloaded):
    needed = {
        "LeavePOut": [2],
        "LeavePGroupsOut": [2],
        "PredefinedSplit": [[0, 1, -1]],
        "BaseShuffleSplit": [],
    }
    splitter = getattr(model_selection, name)(*needed.get(name, []))
    loaded = reloaded(socml.PSOSearchCV(socml.CoulombCounter(), {}, cv=splitter)).cv
    assert type(loaded) is type(splitter) and repr(loaded) == repr(splitter)


def test_a_sampler_is_kept_and_one_that_no_longer_loads_costs_no_results(monkeypatch):
    sampler = optuna.samplers.RandomSampler(seed=0)
    search = socml.OptunaSearchCV(socml.RBFNetworkSOC(5), {"width": [1, 2]}, sampler=sampler, cv=2)
    saved = pickle.dumps(search.fit(ROWS, ROWS["soc"]))
    assert isinstance(pickle.loads(saved).sampler, optuna.samplers.RandomSampler)
    monkeypatch.delattr(f"{type(sampler).__module__}.RandomSampler")
    with pytest.warns(UserWarning, match="sampler does not load"):
        loaded = pickle.loads(saved)
    assert loaded.score(ROWS, ROWS["soc"]) == search.score(ROWS, ROWS["soc"])
