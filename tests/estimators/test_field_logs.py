"""Gaps, packs with one voltage, and input that belongs to another battery."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate

SIGNALS = ["time", "current", "voltage", "temperature"]


def as_pack(rows, series=96, parallel=3):
    return rows.assign(voltage=series * rows["voltage"], current=parallel * rows["current"])


@pytest.fixture(scope="module")
def commute():
    """Three drives, each followed by a night that is not logged. The second night hides a charge."""
    night, charge = np.zeros(3000), np.r_[np.full(300, 0.5), np.zeros(2700)]
    trip = np.r_[0, drive("US06", 1600)[1:].repeat(1)[::10], -1.0]
    parts = [trip, night, trip[2:], charge, trip[2:]]
    log = simulate(ONE_PAIR, np.concatenate(parts), 0.9, step_s=10.0, noise_v=0.001)
    return log[np.concatenate([np.full(len(part), len(part) < 1000) for part in parts])]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_parked_pack_is_fitted_and_followed(fitted, commute):
    log = as_pack(commute)
    model = clone(fitted).fit(log, log["soc"])
    assert model.capacity_ah_ == pytest.approx(3 * ONE_PAIR.capacity_ah, rel=0.01)
    error = np.abs(model.predict(log) - log["soc"])
    # The counter cannot know of the hidden charge, and fuzzy fusion resists any jump.
    last = 320 if isinstance(model, socml.CoulombCounter | socml.FuzzyFusionSOC) else None
    assert error[:last].median() < 0.02 and error.iloc[165:320].max() < 0.05


def test_a_slow_loggers_long_steps_hold_charge(fit_coarse):
    rows = pd.DataFrame({"time": 900.0 * np.arange(5), "current": [0, -1.5, -3, -1.5, -3], "voltage": 3.9})
    soc = fit_coarse("CoulombCounter").predict(rows.assign(temperature=25))
    np.testing.assert_allclose(np.diff(soc), rows["current"][1:] / 4 / 7.5, rtol=1e-3)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_scaled_model_gives_the_cells_estimates(fitted, unseen):
    pack, log = fitted.scaled(series=96, parallel=3), as_pack(unseen[:300])
    found, expected = pack.estimate(log), fitted.estimate(unseen[:300])
    growth = {"ocv_v": 96, "voltage_residual": 96, "capacity_ah": 3, "r0_ohm": 32, "cp_f": 1 / 32, "soc": 1}
    for name in found.columns.intersection(list(growth)):
        np.testing.assert_allclose(found[name], growth[name] * expected[name], rtol=1e-6, atol=1e-6)
    assert pack.capacity_ah_ == pytest.approx(3 * fitted.capacity_ah_) and type(pack) is type(fitted)
    assert vars(pack.stream().update(*log[SIGNALS].iloc[0])) == pytest.approx(found.iloc[0].to_dict())


@pytest.mark.parametrize(("series", "advice"), [(2, "series=2"), (96, r"series=9\d"), (0.5, "1/2")])
def test_another_series_count_is_refused(fit_coarse, unseen, series, advice):
    model, log = fit_coarse("ExtendedKalmanSOC"), as_pack(unseen, series, 1)
    with pytest.raises(ValueError, match=advice):
        model.predict(log)
    live = model.stream()
    with pytest.raises(ValueError, match="in series"), pytest.warns(UserWarning, match="in series"):
        [live.update(*sample) for sample in log[SIGNALS].to_numpy()[:5]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: as_pack(rows, 1, 4)[:100], "another battery"),
        (lambda rows: rows.assign(time=rows["time"] / 3600), "not in hours"),
        (lambda rows: rows.assign(time=rows["time"] * 100), "time in s"),
        (lambda rows: rows.assign(time=rows["time"] * 1000), "time in s"),
    ],
)
def test_a_charge_that_does_not_fit_the_model_gets_a_warning(fit_coarse, unseen, change, message):
    with pytest.warns(UserWarning, match=message):
        fit_coarse("SOCEstimator").predict(change(unseen))


def test_use_just_outside_the_fitted_range_is_quiet(fit_coarse, unseen):
    model = fit_coarse("SOCEstimator")
    with warnings.catch_warnings(action="error"):
        # So large an offset rightly sets the status. It must not count as extrapolation.
        warnings.simplefilter("ignore", socml.exceptions.ReliabilityWarning)
        model.predict(unseen.assign(temperature=20.0, voltage=unseen["voltage"] + 0.12))


def test_rows_of_zero_volts_are_missing(fitted, unseen):
    booting = unseen[200:400].copy()
    booting.iloc[:3, booting.columns.get_loc("voltage")] = 0.0
    missing = booting.assign(voltage=booting["voltage"].replace(0.0, np.nan))
    np.testing.assert_array_equal(fitted.predict(booting), fitted.predict(missing))


@pytest.mark.parametrize("scaler", [StandardScaler, MinMaxScaler])
def test_a_scaler_in_front_is_refused(unseen, scaler):
    with pytest.raises(ValueError, match="StandardScaler"):
        make_pipeline(scaler(), socml.ExtendedKalmanSOC()).fit(unseen[SIGNALS], unseen["soc"])


@pytest.mark.parametrize("as_array", [False, True])
def test_a_shuffled_kfold_gets_a_warning(unseen, as_array):
    X = unseen[SIGNALS].to_numpy() if as_array else unseen
    with pytest.warns(UserWarning, match="shuffled KFold"):
        cross_val_score(socml.CoulombCounter(), X, unseen["soc"], cv=KFold(shuffle=True, random_state=0))
    with warnings.catch_warnings(action="error"):
        socml.CoulombCounter().fit(X[::2], unseen["soc"][::2])
