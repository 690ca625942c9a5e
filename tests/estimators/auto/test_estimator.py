"""SOCEstimator against the known state of simulated cells."""

import copy
import pickle

import numpy as np
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks.speed import daily_errors
from socml.estimators.auto.filter._state import FIRST_INITIAL

pytestmark = pytest.mark.filterwarnings("ignore:The .* outside the fitted range")


@pytest.fixture(scope="module")
def cells():
    sample = socml.datasets.load_sample()
    return sample.data.assign(soc=sample.target)


@pytest.fixture(scope="module")
def model(cells):
    train = cells[~cells["run"].str.startswith("UDDS")]
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.fixture(scope="module")
def simple_model():
    train = training_log(ONE_PAIR, noise_v=0.001)
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.fixture
def run(cells):
    return cells[cells["run"] == "UDDS_25C"].reset_index(drop=True)


def points(model, rows):
    return 100 * (model.predict(rows) - rows["soc"]).abs()


def test_the_interval_covers_the_truth_and_narrows(model, run):
    late = run[1500:]
    soc, std = model.predict(late, return_std=True)
    assert np.mean(np.abs(soc - late["soc"]) < 2 * std) > 0.9
    assert std[-1] < min(0.005, std[0] / 2)


@pytest.mark.parametrize("offset_a", [-0.05, 0.05])
def test_a_current_offset_is_found(simple_model, offset_a):
    """It takes a rest or a charge to tell an offset from lost capacity."""
    log = simulate(
        ONE_PAIR, np.r_[drive("UDDS", 2000), np.zeros(6000), drive("UDDS", 2000)], 0.9, noise_v=0.001
    )
    found = simple_model.estimate(log.assign(current=log["current"] + offset_a))
    assert found["current_offset"].iloc[-1] == pytest.approx(offset_a, abs=0.01)
    assert socml.metrics.rmse(log["soc"], found["soc"]) < 1


def test_lost_capacity_is_found(model, run):
    last = model.estimate(run.assign(time=0.85 * run["time"])).iloc[-1]
    assert [last["soh"], last["capacity_ah"] / 7.5] == pytest.approx([0.85, 0.85], abs=0.02)
    assert model.estimate(run)["soh"].iloc[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("row", [0, 3, 2000])
@pytest.mark.parametrize("volts", [0.0, 3.2, 6.0])
def test_a_voltage_spike_is_shrugged_off(model, run, row, volts):
    run.loc[row, "voltage"] = volts
    assert points(model, run)[30:].max() < (2.5 if row == 0 else 1.5)


@pytest.mark.parametrize("column", ["time", "current", "voltage", "temperature"])
def test_missing_samples(model, run, column):
    run[column] = run[column].mask(np.random.default_rng(0).random(len(run)) < 0.1)
    assert points(model, run)[30:].max() < 1.5


@pytest.mark.parametrize("clock_shows_it", [True, False])
def test_a_stretch_missing_from_the_log(model, run, clock_shows_it):
    rows = run.drop(range(1000, 3000))
    if not clock_shows_it:
        rows["time"] = np.arange(len(rows))
    assert points(model, rows).loc[3600:].max() < 2.5


@pytest.mark.parametrize(("stride", "limit"), [(10, 1.0), (60, 3.0)])
def test_slower_sampling(model, run, stride, limit):
    assert points(model, run[::stride]).mean() < limit


def test_faster_sampling(model, run):
    fast = run[:1500].loc[np.repeat(np.arange(1500), 10)].assign(time=np.arange(15_000) / 10)
    assert points(model, fast).iloc[300:].max() < 1


def test_a_temperature_left_out(cells, run):
    train = cells[cells["run"].isin(["US06_0C", "DST_0C", "US06_45C", "DST_45C"])]
    soc, std = socml.SOCEstimator().fit(train, train["soc"]).predict(run, return_std=True)
    assert socml.metrics.rmse(run["soc"], soc) < 1.5 and np.mean(np.abs(soc - run["soc"]) < 2 * std) > 0.8


@pytest.mark.parametrize("size", [2.0**-12, 32.0])
def test_the_size_of_the_cell_does_not_matter(coarse, unseen, fit_coarse, size):
    train = coarse[coarse["cycle"] != "UDDS"]
    scaled = socml.SOCEstimator().fit(train.assign(current=size * train["current"]), train["soc"])
    found = scaled.predict(unseen.assign(current=size * unseen["current"]))
    np.testing.assert_allclose(found, fit_coarse("SOCEstimator").predict(unseen), atol=1e-6)


def test_a_given_start_is_used_unless_the_voltage_contradicts_it(model, run):
    late = run[1500:]
    assert points(copy.copy(model).set_params(initial_soc=late["soc"].iloc[0]), late)[:100].max() < 0.2
    assert points(copy.copy(model).set_params(initial_soc=0.2), late).iloc[120:].max() < 2


def test_charging_and_a_long_rest_after_training_on_discharges(simple_model):
    c_rate = np.r_[drive("UDDS", 300), np.full(350, 0.5), np.zeros(5000)]
    log = simulate(ONE_PAIR, c_rate, 0.8, step_s=10.0, noise_v=0.001)
    # The first sample alone cannot tell a new cell from an aged one.
    assert points(simple_model, log)[1:].max() < 1


def test_a_charge_after_training_that_held_no_charging_current():
    train = training_log(ONE_PAIR, noise_v=0.001).query("run == 1")
    log = simulate(ONE_PAIR, np.repeat([0.0, 0.5], [5, 400]), 0.3, step_s=10.0, noise_v=0.001)
    assert points(socml.SOCEstimator().fit(train, train["soc"]), log)[1:].max() < 2


def test_a_clock_that_jumps_in_mid_drive(model, run):
    assert points(model, run.assign(time=run["time"] + 7200 * (run.index > 2500)))[30:].mean() < 0.5


def test_a_simulated_month_with_an_offset_does_not_drift():
    days = daily_errors(30, step_s=30)
    assert days.iloc[1:].max() < 0.5 and days.iloc[-1] < 0.3


def test_a_stream_stays_small_and_its_covariances_positive(model, run):
    live = model.stream()
    for sample in run[["time", "current", "voltage", "temperature"]][:2000].to_numpy():
        live.update(*sample)
    assert len(pickle.dumps(live)) - len(pickle.dumps(model)) < 40_000
    assert np.linalg.eigvalsh(live._states[0]["bank"]["P"][:, :FIRST_INITIAL, :FIRST_INITIAL]).min() > -1e-15
