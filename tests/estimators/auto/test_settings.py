"""What a user can tell SOCEstimator about a battery. The cells are simulated."""

import copy

import numpy as np
import pytest

import socml
from pipelines._life import CHEMISTRIES, SOC, simulate_life
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from socml.exceptions import FitWarning, SocmlWarning


def told(model, **settings):
    return copy.copy(model).set_params(**settings)


def test_a_fitted_model_expects_the_battery_that_it_was_fitted_on(model, log):
    assert model.estimate(log)["soh"].iloc[0] == pytest.approx(1.0, abs=0.06)


def test_a_known_age_is_used_from_the_first_row(model, log):
    first = told(model, initial_soh=0.8, initial_soh_std=0.02).estimate(log).iloc[0]
    assert first["soh"] == pytest.approx(0.8, abs=0.02) and first["soh_std"] < 0.05


@pytest.mark.parametrize(
    "setting", [{"initial_soh": 80}, {"initial_soh_std": -0.1}, {"max_filters": 1}, {"initial_soc": 50}]
)
def test_an_invalid_setting_is_refused_on_a_fitted_model(model, log, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        told(model, **setting).predict(log)


def test_a_setting_with_no_effect_gets_a_warning():
    train = training_log(ONE_PAIR, noise_v=0.001)
    with pytest.warns(FitWarning, match="nominal_voltage has no effect"):
        socml.SOCEstimator(nominal_voltage=3.6).fit(train, train["soc"])


@pytest.mark.parametrize("max_filters", [2, 5])
def test_a_small_bank_finds_a_late_start_and_has_a_small_state(model, log, max_filters):
    small, rows = told(model, max_filters=max_filters), log[2000:]
    assert socml.metrics.rmse(rows["soc"], small.predict(rows)) < 1.5
    assert len(small.stream().state()) < 0.6 * len(model.stream().state())


def test_worse_sensors_take_effect_on_a_resumed_state(model, log):
    live = model.stream()
    live.update_many(log[:2000])
    stds = [
        told(model, voltage_offset_std=volts)
        .stream(state=live.state())
        .update_many(log[2000:])["soc_std"]
        .mean()
        for volts in (0.0, 0.01, 0.1)
    ]
    assert stds[0] < stds[1] < stds[2]


def test_a_change_that_a_resumed_state_cannot_take_gets_a_warning(model):
    state = told(model, voltage_offset_std=0.1).stream().state()
    with pytest.warns(SocmlWarning, match="another voltage_offset_std"):
        model.stream(state=state)


def test_the_nominal_voltage_places_the_curve():
    """The same resting voltage is a lower SOC for a cell whose curve lies higher. It may be a pack's."""
    models = (
        socml.SOCEstimator.from_datasheet("nmc", 1, series=2, nominal_voltage=v) for v in (3.6, 3.85, 7.7)
    )
    low, high, pack = (one.stream().update(0.0, 0.0, 7.7, 25.0).soc for one in models)
    assert low - high > 0.12 and high == pack


@pytest.mark.parametrize("table_series", [1, 6])
def test_a_makers_curve_serves_a_cell_of_another_chemistry(table_series):
    """The voltages are scaled to those of an LTO cell. The table may be the cell's or the pack's."""
    life, scale = simulate_life("nmc", 3)[500:], 0.62
    table = np.c_[SOC, table_series * scale * CHEMISTRIES["nmc"].ocv_v][::10]
    model = socml.SOCEstimator.from_datasheet(ocv=table, capacity_ah=1.0, series=6)
    found = model.estimate(life.assign(voltage=6 * scale * life["voltage"]))
    assert socml.metrics.rmse(life["soc"], found["soc"]) < 3 and not found["status"].any()


def test_a_datasheet_needs_a_chemistry_or_a_curve():
    with pytest.raises(ValueError, match="chemistry"):
        socml.SOCEstimator.from_datasheet(capacity_ah=1.0)


def test_rated_soh_is_relative_to_the_nameplate_and_includes_the_fits_uncertainty():
    life = simulate_life("nmc", 5, depth=0.6, seed=1).eval("current = 0.9 * current")
    model = socml.SOCEstimator(chemistry="nmc", capacity_ah=1.0, series=1).fit(life)
    last = model.scaled(parallel=3).estimate(life.eval("current = 3 * current")).iloc[-1]
    assert last["rated_soh"] == pytest.approx(last["capacity_ah"] / 3) == pytest.approx(0.9, abs=0.05)
    assert last["rated_soh_std"] / last["rated_soh"] > last["soh_std"] / last["soh"]


def test_the_chemistry_does_not_harm_a_labelled_fit_of_a_cell_unlike_its_family():
    train, test = (
        simulate_life("lfp", 4, depth=0.7, seed=seed).eval("voltage = voltage + 0.04") for seed in (1, 2)
    )
    found = socml.SOCEstimator(chemistry="lfp").fit(train, train["soc"]).predict(test)
    assert socml.metrics.rmse(test["soc"], found) < 3


def test_soc_std_is_under_a_half_even_with_no_voltage(model):
    rows = simulate(ONE_PAIR, drive("UDDS", 500), 0.9).assign(time=lambda rows: 3000 * rows["time"])
    rows.loc[1:, "voltage"] = np.nan
    with pytest.warns(SocmlWarning):
        assert told(model, current_offset_std=1.0).estimate(rows)["soc_std"].max() < 0.5
