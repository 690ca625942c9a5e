"""What every SOC estimator promises. tests/experiment loads each one through MLflow as well."""

import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import socml
from socml.experiment._catalogue import CATALOGUE

SIGNALS = ["time", "current", "voltage", "temperature"]


def test_the_catalogue_holds_every_estimator():
    public = {name for name in socml.__all__ if hasattr(getattr(socml, name), "stream")}
    assert public - {"PackSOC", "RegressorSOC"} == {entry.class_name for entry in CATALOGUE.values()}


def test_an_unseen_cycle_is_estimated_well(fitted, unseen):
    found = fitted.estimate(unseen.set_axis(unseen.index + 7))
    assert found.index.equals(unseen.index + 7) and found["soc"].between(0, 1).all()
    np.testing.assert_array_equal(found["soc"], fitted.predict(unseen))
    assert socml.metrics.rmse(unseen["soc"], found["soc"]) < 3


def test_a_clone_is_unfitted_and_refits_to_the_same_model(fitted, coarse, unseen):
    fresh, train = clone(fitted), coarse[coarse["cycle"] != "UDDS"]
    for call in fresh.stream, lambda: fresh.predict(unseen):
        with pytest.raises(NotFittedError):
            call()
    in_milliamps = FunctionTransformer(lambda X: X.assign(current=X["current"] / 1024))
    pipeline = make_pipeline(in_milliamps, fresh).fit(
        train.assign(current=1024 * train["current"]), train["soc"]
    )
    found = pipeline.predict(unseen.assign(current=1024 * unseen["current"]))
    np.testing.assert_allclose(found, fitted.predict(unseen), atol=1e-6)


def test_cross_validation_and_grid_search(fitted, coarse):
    rows = coarse[coarse["run"].isin(["DST_25C", "UDDS_25C"])]
    folds = {"cv": LeaveOneGroupOut(), "error_score": "raise"}
    scores = cross_val_score(fitted, rows, rows["soc"], groups=rows["cycle"], **folds)
    name, value = next(iter(fitted.get_params().items()))
    search = GridSearchCV(fitted, {name: [value]}, **folds).fit(rows, rows["soc"], groups=rows["cycle"])
    assert search.best_score_ == pytest.approx(scores.mean()) and scores.min() > 0.9


def test_saved_models_load_in_a_new_process(fit_coarse, unseen, tmp_path):
    models = [fit_coarse(entry.class_name) for entry in CATALOGUE.values()]
    joblib.dump((models, unseen), tmp_path / "in.joblib")
    script = (
        "import joblib as j; ms, X = j.load('in.joblib'); j.dump([m.predict(X) for m in ms], 'out.joblib')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        joblib.load(tmp_path / "out.joblib"), [m.predict(unseen) for m in models], atol=1e-7
    )


def test_later_rows_change_no_estimate(fitted, unseen):
    whole = fitted.predict(unseen)
    for end in 1, 2, 77, 300:
        np.testing.assert_allclose(fitted.predict(unseen[:end]), whole[:end], rtol=0, atol=1e-9)


def test_runs_are_independent_of_each_other_their_clock_and_their_label(fitted, coarse, unseen):
    before = coarse[coarse["run"] == "US06_45C"]
    both = pd.concat([before, unseen.assign(time=unseen["time"] + 2**20, run=3)])
    np.testing.assert_allclose(fitted.predict(both)[len(before) :], fitted.predict(unseen), atol=1e-8)


def test_arrays_and_any_column_order_are_read_alike(fitted, unseen):
    expected = fitted.predict(unseen)
    np.testing.assert_array_equal(fitted.predict(unseen[SIGNALS].to_numpy()), expected)
    np.testing.assert_array_equal(fitted.predict(unseen[SIGNALS[::-1]].assign(soc=np.nan)), expected)


def test_a_stream_equals_the_batch_across_gaps_and_a_restart(fitted, unseen):
    rows = unseen[SIGNALS].drop(range(100, 160))[:150].copy()
    rows.iloc[[0, 20, 21], 2] = rows.iloc[30, 1] = rows.iloc[40, 3] = rows.iloc[50, 0] = np.nan
    live, found = fitted.stream(), []
    for k, sample in enumerate(rows.itertuples(index=False)):
        live = pickle.loads(pickle.dumps(live)) if k in (0, 45, 101) else live
        found.append(vars(live.update(*sample)))
    np.testing.assert_allclose(pd.DataFrame(found), fitted.estimate(rows), rtol=1e-7, atol=1e-8)


def test_a_refused_sample_leaves_the_stream_as_it_was(fitted, unseen):
    samples, live = unseen[SIGNALS].to_numpy(), fitted.stream()
    live.update(*samples[1])
    with pytest.raises(ValueError, match="Time falls"):
        live.update(*samples[0])
    assert live.update(*samples[2]).soc == pytest.approx(fitted.predict(samples[1:3])[1], abs=1e-8)


def or_missing(values):
    return st.one_of(values, values, values, st.just(np.nan))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0.0, 0.001, 1.0, 60.0, 1e3, 1e7]),
            or_missing(st.floats(-40, 40)),
            or_missing(st.floats(0, 6)),
            or_missing(st.floats(-40, 90)),
        ),
        max_size=25,
    )
)
def test_no_log_gives_nan(fitted, samples):
    rows = pd.DataFrame([*samples, (1.0, 0.0, 3.7, 25.0)], columns=SIGNALS)
    found = fitted.estimate(rows.assign(time=rows["time"].cumsum()))
    assert found["soc"].between(0, 1).all() and np.all(found.get("soc_std", 1) > 0)


BAD_LOGS = {
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "missing the column 'voltage'": lambda rows: rows.drop(columns="voltage"),
    "sign contradicts": lambda rows: rows.assign(current=-rows["current"]),
    "mA": lambda rows: rows.assign(current=1000 * rows["current"]),
    "mV": lambda rows: rows.assign(voltage=1000 * rows["voltage"]),
    "°C": lambda rows: rows.assign(temperature=rows["temperature"] + 273.15),
    "'current' is not numeric": lambda rows: rows.assign(current="high"),
    "infinite at row 0": lambda rows: rows.assign(voltage=np.inf),
    "no rows": lambda rows: rows[:0],
}


@pytest.mark.parametrize("message", BAD_LOGS)
def test_a_bad_log_is_named(fitted, coarse, message):
    rows = BAD_LOGS[message](coarse)
    for call in lambda: clone(fitted).fit(rows, rows["soc"]), lambda: fitted.predict(rows):
        with pytest.raises(ValueError, match=message):
            call()


def test_bad_labels_are_named(fitted, unseen):
    soc = unseen["soc"]
    for message, y in {
        "percent": 100 * soc,
        "1 - y": 1 - soc,
        "one SOC for each": soc[1:],
        "row 0": soc.shift(),
    }.items():
        with pytest.raises(ValueError, match=message):
            clone(fitted).fit(unseen, y)


def test_the_voltage_of_a_whole_pack_is_refused(fitted, unseen):
    with pytest.raises(ValueError, match="For a pack"):
        fitted.predict(unseen.assign(voltage=3 * unseen["voltage"]))


def test_unfamiliar_input_gets_a_warning(fitted, unseen):
    with pytest.warns(UserWarning, match="temperature .* outside the fitted range"):
        fitted.predict(unseen.assign(temperature=-10.0))
    with pytest.warns(UserWarning, match="voltage .* outside the fitted range"):
        fitted.stream().update(0.0, 0.0, 2.0, 25.0)


def test_one_run_without_temperature_is_enough(fitted, coarse, unseen):
    train = coarse[coarse["run"] == "US06_25C"]
    model = clone(fitted).fit(train[SIGNALS[:3]], train["soc"])
    assert model.score(unseen[SIGNALS[:3]], unseen["soc"]) > 0.95
