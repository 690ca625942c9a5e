"""Forecasts, against what a simulated cell goes on to do."""

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks.forecast import score_run_time

CUT_OFF_V = 3.4


@pytest.fixture(scope="module")
def model():
    train = training_log(ONE_PAIR, noise_v=0.001)
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.fixture(scope="module")
def log():
    return simulate(ONE_PAIR, drive("US06", 5400), 0.95, noise_v=0.001)


def after_a_drive(c_rate, step_s=1.0):
    """The drive shows the cell's health. It ends at rest, and the rest of the log is what then follows."""
    past = np.r_[drive("US06", 1800), np.zeros(600)]
    steps_s = np.r_[np.ones(len(past)), np.full(len(c_rate), step_s)]
    log = simulate(ONE_PAIR, np.r_[past, c_rate], 1.0, step_s=steps_s)
    return log[: len(past)], log[len(past) :]


def test_the_energy_and_the_time_left_under_the_recent_load(model, log):
    energy, time = score_run_time(model, log, CUT_OFF_V)
    assert energy["RMSE, %"] < 5 and time["RMSE, %"] < 8
    assert min(energy["covered, %"], time["covered, %"]) > 80


@pytest.mark.parametrize("c_rate", [0.3, 1.5])
def test_another_load(model, c_rate):
    rest, then = after_a_drive(np.full(2400, -c_rate), step_s=1 / c_rate)
    then = then[then["voltage"] > CUT_OFF_V]
    found = model.forecast(rest, min_voltage=CUT_OFF_V, current_a=2 * c_rate).iloc[-1]
    assert found["time_to_empty_s"] == pytest.approx(len(then) / c_rate, rel=0.06)
    assert found["remaining_wh"] == pytest.approx(2 * then["voltage"].sum() / 3600, rel=0.06)
    by_power = model.forecast(rest, min_voltage=CUT_OFF_V, power_w=4.0).iloc[-1]
    assert 3600 * by_power["remaining_wh"] / by_power["time_to_empty_s"] == pytest.approx(4.0, rel=0.02)


def test_at_rest_and_on_charge_there_is_no_time(model):
    c_rate = np.r_[drive("UDDS", 900), np.zeros(300), np.full(300, 0.3)]
    found = model.forecast(simulate(ONE_PAIR, c_rate, 0.8))
    assert found["time_to_empty_s"].isna()[[800, 1190, 1490]].tolist() == [False, True, True]
    assert found["remaining_wh"].notna().all()


def test_the_power_limits_take_the_cell_just_to_its_voltage_limits(model):
    def last_v(amperes):
        return after_a_drive(np.full(20, amperes / ONE_PAIR.capacity_ah))[1]["voltage"].iloc[-1]

    rest, _ = after_a_drive([])
    found = model.forecast(rest, min_voltage=3.7, max_voltage=4.0, horizon_s=20).iloc[-1]
    assert last_v(-found["max_discharge_w"] / 3.7) == pytest.approx(3.7, abs=0.015)
    assert last_v(found["max_charge_w"] / 3.98) == pytest.approx(4.0, abs=0.015)
    capped = model.forecast(rest, min_voltage=3.0, max_current_a=1.0, horizon_s=20).iloc[-1]
    assert capped["max_discharge_w"] == pytest.approx(last_v(-1.0), abs=0.01)


def test_a_forecast_needs_no_later_row_and_a_stream_gives_the_same(model, log):
    whole = model.forecast(log, min_voltage=CUT_OFF_V)
    pd.testing.assert_frame_equal(model.forecast(log[:2000], min_voltage=CUT_OFF_V), whole[:2000])
    live = model.stream()
    live.update_many(log[:2000])
    live = model.stream(state=live.state())
    assert vars(live.forecast(min_voltage=CUT_OFF_V)) == pytest.approx(whole.iloc[1999].to_dict())
    rest = live.forecast_many(log[2000:], min_voltage=CUT_OFF_V)
    pd.testing.assert_frame_equal(rest[whole.columns], whole[2000:])


def test_a_scaled_model_answers_for_the_pack(model, log):
    pack = log.assign(voltage=14 * log["voltage"], current=4 * log["current"])
    found = model.scaled(series=14, parallel=4).forecast(pack, min_voltage=14 * CUT_OFF_V)
    np.testing.assert_allclose(
        found / [56, 56, 1, 1, 56, 56], model.forecast(log, min_voltage=CUT_OFF_V), 1e-6
    )


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"power_w": 1, "current_a": 1}, "Give one"),
        ({"power_w": 0}, "never empties"),
        ({"min_voltage": 3000}, "Give it in V"),
        ({"min_voltage": 4.0, "max_voltage": 3.9}, "must be below"),
        ({"horizon_s": 0}, "horizon_s"),
    ],
)
def test_a_wrong_question_is_refused(model, log, question, message):
    with pytest.raises(ValueError, match=message):
        model.forecast(log, **question)
