"""SOCEstimator on simulated cells that age, and with poor sensors."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._life import DAY_S, first_weeks, simulate_life
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log

pytestmark = pytest.mark.filterwarnings("ignore:The .* outside the fitted range")


@functools.cache
def new_cell(chemistry):
    train = first_weeks(chemistry)
    return socml.SOCEstimator().fit(train, train["soc"])


def covered(model, rows):
    soc, std = model.predict(rows, return_std=True)
    return np.mean(np.abs(soc - rows["soc"]) < 2 * std)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_fading_cell_with_a_sensor_offset_does_not_drift(chemistry):
    life = simulate_life(chemistry, 120, last_health=0.8)
    found = new_cell(chemistry).estimate(life.assign(current=life["current"] + 0.01))
    late = life["time"] > 90 * DAY_S
    assert socml.metrics.rmse(life["soc"][late], found["soc"][late]) < 1.5
    assert socml.metrics.rmse(life["soh"][late], found["soh"][late]) < 3
    last = found.iloc[-1]
    assert last["current_offset"] == pytest.approx(0.01, abs=0.002)
    assert last["remaining_ah"] == pytest.approx(0.8 * life["soc"].iloc[-1], abs=0.04)


def test_health_is_kept_across_a_gap_that_hides_a_drive():
    life = simulate_life("nmc", 40)
    life["time"] *= 0.8
    hidden = life["time"].between(0.8 * 39.25 * DAY_S, 0.8 * 39.5 * DAY_S)
    found = new_cell("nmc").estimate(life[~hidden])
    after = found.loc[life.index[hidden][-1] + 5 :]
    assert (after["soh"] - 0.8).abs().max() < 0.03 and after["soh_std"].max() < 0.03
    assert (after["soc"] - life["soc"]).abs().max() < 0.02


def test_grown_resistance_is_found(model):
    log = simulate(ONE_PAIR.aged(1.4), drive("UDDS", 3000), 0.9, noise_v=0.001)
    assert model.estimate(log)["resistance_growth"].iloc[-1] == pytest.approx(1.4, abs=0.1)


@pytest.mark.parametrize("volts", [3.1, 4.2])
@pytest.mark.parametrize("first_row", [0, 2000])
def test_a_bad_first_voltage_has_no_lasting_power(model, log, first_row, volts):
    rows = log.drop(range(1500, 2000))
    rows.loc[first_row, "voltage"] = volts
    assert (model.predict(rows) - rows["soc"]).abs().loc[first_row + 400 : first_row + 1400].max() < 0.02


@pytest.fixture(scope="module")
def knows_the_cut_off():
    runs = [
        simulate(ONE_PAIR, np.r_[0, np.full(708, -1.0)], 1.0, step_s=5.0).assign(run=n) for n in (2, 3, 4)
    ]
    train = pd.concat([training_log(ONE_PAIR, noise_v=0.001), *runs])
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.mark.parametrize(("soc", "n_rows"), [(0.7, 1), (0.7, 5), (0.12, 1)])
def test_a_glitch_is_no_cut_off(knows_the_cut_off, soc, n_rows):
    rows = simulate(ONE_PAIR, np.r_[0, np.full(3200, -1.0)], 0.95, noise_v=0.001)
    rows.loc[rows.index[rows["soc"] < soc][:n_rows], "voltage"] = 2.9
    assert knows_the_cut_off._learned["cell"]["empty_v"][0] > 2.9
    assert (knows_the_cut_off.predict(rows) - rows["soc"])[600:].abs().max() < 0.02


def test_a_fitted_model_that_is_told_its_sensors_covers_their_errors(model, log):
    rows = log.assign(voltage=log["voltage"] + 0.025)
    told = copy.copy(model).set_params(voltage_offset_std=0.02)
    assert covered(model, rows) < 0.7 < 0.95 < covered(told, rows)


@pytest.mark.parametrize("name", ["current_gain_std", "current_offset_std", "voltage_offset_std"])
def test_each_sensor_setting_widens_the_interval_and_must_not_be_negative(model, log, name):
    told = copy.copy(model).set_params(**{name: 0.1})
    assert told.estimate(log)["soc_std"].mean() > 1.1 * model.estimate(log)["soc_std"].mean()
    with pytest.raises(ValueError, match=name):
        told.set_params(**{name: -0.1}).predict(log)


def test_the_residual_is_the_measured_less_the_expected_voltage(model, log):
    spiked = log.assign(voltage=log["voltage"] + 0.05 * (log.index == 3002))
    residual_v = model.estimate(spiked)["voltage_residual"]
    assert residual_v[3002] == pytest.approx(0.05, abs=0.005) and residual_v[100:3000].std() < 0.003
