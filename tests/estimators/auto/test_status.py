"""SOCEstimator notices when it is wrong, and recovers. All the events are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._life import CHEMISTRIES, DAY_S, SOC, simulate_life
from pipelines._simulated import ONE_PAIR, drive, simulate
from pipelines.benchmarks._house import simulate_house
from pipelines.benchmarks.home_battery import NAMEPLATE
from socml.exceptions import ReliabilityWarning


def misleading(found, rows):
    """The fraction of rows that have no status, yet are off by over two standard deviations and a point."""
    return np.mean(
        (found["status"] == 0) & ((found["soc"] - rows["soc"]).abs() > 2 * found["soc_std"] + 0.01)
    )


def steady(chemistry, soc, step_s, rate=0.0, series=1):
    """A log of a cell whose voltage is its OCV plus a resistance."""
    cell = CHEMISTRIES[chemistry]
    volts = np.interp(soc, SOC, cell.ocv_v) + cell.series_v * rate
    signals = {"current": rate, "voltage": series * volts, "temperature": 25.0, "soc": soc}
    return pd.DataFrame({"time": step_s * np.arange(len(soc), dtype=float), **signals})


@pytest.fixture(scope="module")
def dead_for_a_while():
    rows = simulate(ONE_PAIR, drive("US06", 3000), 0.95, noise_v=0.001)
    return rows.assign(current=rows["current"].mask(rows["time"].between(600, 1800), 0.0))


@pytest.mark.filterwarnings("error")
def test_a_sound_log_has_no_status(model, log):
    status = model.estimate(log)["status"]
    assert status.dtype == np.int64 and not status.any()


def test_a_dead_current_sensor_is_flagged_until_it_works_again(model, dead_for_a_while):
    with pytest.warns(ReliabilityWarning, match="current does not follow"):
        found = model.estimate(dead_for_a_while)
    is_flagged = found["status"] & socml.Status.CURRENT_FAULT > 0
    assert not is_flagged[:600].any() and is_flagged[1000:1800].all() and not is_flagged[2200:].any()
    assert misleading(found[1000:], dead_for_a_while[1000:]) < 0.05


def test_a_stream_gives_the_same_status_and_warns_once_for_each_reason(model, dead_for_a_while):
    live, samples = model.stream(), dead_for_a_while[["time", "current", "voltage", "temperature"]]
    with warnings.catch_warnings(record=True, action="always", category=ReliabilityWarning) as caught:
        status = [live.update(*sample).status for sample in samples[:1500].to_numpy()]
        status += live.update_many(samples[1500:])["status"].tolist()
    assert len(caught) == len(socml.Status(int(np.bitwise_or.reduce(status)))) > 0
    assert type(status[0]) is int
    with pytest.warns(ReliabilityWarning):
        assert status == model.estimate(samples)["status"].tolist()


@pytest.mark.parametrize(("left", "fresh"), [(0.5, 1.0), (0.95, 0.45)])
@pytest.mark.parametrize("route", ["labelled", "datasheet"])
@pytest.mark.filterwarnings("ignore")
def test_it_recovers_from_a_swap_with_no_gap(model, route, left, fresh):
    first, second = (simulate(ONE_PAIR, drive("UDDS", 1000) / 2, soc, noise_v=0.001) for soc in (left, fresh))
    rows = pd.concat([first, second.assign(time=second["time"] + 1020)], ignore_index=True)
    model = model if route == "labelled" else socml.SOCEstimator.from_datasheet("nmc", model.capacity_ah_)
    found, truth = model.estimate(rows)[1120:], rows[1120:]
    assert socml.metrics.rmse(truth["soc"], found["soc"]) < (1 if route == "labelled" else 10)
    assert misleading(found, truth) < 0.05
    assert (found["display_soc"] - found["soc"]).abs().max() < 0.06


def test_resistance_in_the_wiring_is_not_read_as_a_low_soc(model, log):
    rows = log.assign(voltage=log["voltage"] + 0.08 * log["current"] / model.capacity_ah_)[1000:]
    assert (model.predict(rows) - rows["soc"])[300:].abs().max() < 0.02


def test_a_drain_that_the_sensor_misses_is_followed():
    rows = steady("nmc", np.linspace(0.9, 0.6, 2400), 3600)
    found = socml.SOCEstimator.from_datasheet("nmc", 1.0).estimate(rows)
    assert found["soc"].iloc[10] - found["soc"].iloc[-1] == pytest.approx(0.3, abs=0.1)
    assert misleading(found, rows) < 0.05


def test_a_month_on_the_lfp_plateau_does_not_overrule_a_sound_count():
    year = simulate_house(270, dead_band_a=0.0)
    rows = year[year["time"] > 228 * DAY_S]
    found = socml.SOCEstimator.from_datasheet(**NAMEPLATE).estimate(rows)[rows["dark"]]
    assert socml.metrics.rmse(rows["soc"][rows["dark"]], found["soc"]) < 4
    assert misleading(found, rows[rows["dark"]]) < 0.05 and found["status"].mean() < 0.05


@pytest.mark.filterwarnings("ignore::socml.exceptions.SocmlWarning")
def test_it_finds_that_half_of_a_bank_has_gone():
    """With half the current and the same voltage, half of the bank carries half of the load."""
    spring, summer = simulate_house(20, seed=20, dead_band_a=0.0), simulate_house(18, seed=5, dead_band_a=0.0)
    rows = summer.assign(current=summer["current"] * np.where(summer["time"] > 8.2 * DAY_S, 0.5, 1.0))
    found, later = socml.SOCEstimator(**NAMEPLATE).fit(spring).estimate(rows), rows["time"] > 10.2 * DAY_S
    assert found["soh"].iloc[-1] == pytest.approx(0.5, abs=0.15)
    assert socml.metrics.rmse(rows["soc"][later], found["soc"][later]) < 8
    assert misleading(found[later], rows[later]) < 0.05


def test_a_steady_charge_that_reaches_a_high_voltage_is_not_full():
    life = simulate_life("lfp", 2)
    life = life[life["time"] < 1.8 * DAY_S]
    cold = steady("lfp", life["soc"].iloc[-1] + np.arange(30) * 0.1 / 60, 60, 0.1).assign(
        voltage=3.48, temperature=-10.0
    )
    rest = steady("lfp", np.full(60, cold["soc"].iloc[-1]), 60)
    rows = pd.concat([life, cold, rest], ignore_index=True).eval("time = 60.0 * index")
    with warnings.catch_warnings(action="ignore"):
        found = socml.SOCEstimator.from_datasheet("lfp", 1.0).estimate(rows)
    assert found["soc"].iloc[-1] == pytest.approx(rows["soc"].iloc[-1], abs=0.1)


def test_an_unchanged_voltage_across_a_gap_does_not_rule_out_use_on_lfp():
    life = simulate_life("lfp", 2)
    before = life[life["time"] < 1.75 * DAY_S + 3600]
    rest = steady("lfp", np.full(120, before["soc"].iloc[-1]), 60).assign(voltage=before["voltage"].iloc[-1])
    rows = pd.concat([before, rest], ignore_index=True).eval("time = 60.0 * index")
    model, with_gap = (
        socml.SOCEstimator.from_datasheet("lfp", 1.0),
        rows["time"] + 14400 * (rows.index > len(rows) - 60),
    )
    assert (
        model.estimate(rows.assign(time=with_gap))["soc_std"].iloc[-1]
        > 1.2 * model.estimate(rows)["soc_std"].iloc[-1]
    )


@pytest.fixture(scope="module")
def weak_cell():
    """One of eight cells lies 20 points below the others, and is discharged to empty."""
    others, weak = (steady("lfp", np.linspace(top, top - 0.79, 480), 60, -0.1) for top in (1.0, 0.8))
    extremes = {"min_cell_voltage": weak["voltage"], "max_cell_voltage": others["voltage"]}
    return weak.assign(voltage=7 * others["voltage"] + weak["voltage"], **extremes)


def test_the_lowest_cell_ends_the_discharge_and_the_forecast(weak_cell):
    model = socml.SOCEstimator.from_datasheet("lfp", 1.0, series=8)
    mean_only = weak_cell.drop(columns=["min_cell_voltage", "max_cell_voltage"])
    assert model.predict(weak_cell)[-1] < 0.06 < 0.12 < model.predict(mean_only)[-1]
    left_wh = [model.forecast(rows)["remaining_wh"].iloc[-1] for rows in (weak_cell, mean_only)]
    assert left_wh[0] < 0.4 * left_wh[1]


def test_a_stream_takes_the_extreme_cells(weak_cell):
    model = socml.SOCEstimator.from_datasheet("lfp", 1.0, series=8)
    live = model.stream()
    soc = [live.update(**sample).soc for sample in weak_cell.drop(columns="soc").to_dict("records")]
    np.testing.assert_allclose(soc, model.predict(weak_cell), atol=1e-12)


def test_a_cell_beyond_its_limit_is_flagged(weak_cell):
    rows = weak_cell.assign(max_cell_voltage=weak_cell["max_cell_voltage"].mask(weak_cell.index == 200, 3.9))
    with pytest.warns(ReliabilityWarning, match="beyond the model's voltage limits"):
        status = socml.SOCEstimator.from_datasheet("lfp", 1.0, series=8).estimate(rows)["status"]
    assert list(np.flatnonzero(status & socml.Status.CELL_LIMIT)) == [200]


def test_the_highest_cell_ends_the_charge():
    others, high = (steady("nmc", np.linspace(low, low + 0.6, 360), 60, 0.1) for low in (0.28, 0.4))
    extremes = {"min_cell_voltage": others["voltage"], "max_cell_voltage": high["voltage"]}
    rows = others.assign(voltage=7 * others["voltage"] + high["voltage"], **extremes)
    model = socml.SOCEstimator.from_datasheet("nmc", 1.0, series=8)
    assert model.predict(rows.drop(columns=list(extremes)))[-1] < 0.94 < 0.96 < model.predict(rows)[-1]
