"""SOCEstimator from a datasheet, and from logs without labels. The cells are simulated."""

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._life import simulate_life
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks._suites import SIGNALS, score_estimates
from pipelines.benchmarks.unlabelled import scraps, thin

NMC = {"chemistry": "nmc", "capacity_ah": 1.0}


@pytest.fixture(scope="module")
def weeks():
    """A cell that has 90% of its rated capacity."""
    life = simulate_life("nmc", 9, depth=0.6, seed=1)
    return life.assign(current=0.9 * life["current"])


@pytest.fixture(scope="module")
def later():
    life = simulate_life("nmc", 3, depth=0.5)
    return life.assign(current=0.9 * life["current"])


@pytest.fixture(scope="module")
def model(weeks):
    return socml.SOCEstimator(**NMC, series=1).fit(scraps(weeks.assign(run=0)))


def score(model, rows):
    return score_estimates(*model.predict(rows, return_std=True), rows["soc"])


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_datasheet_is_enough_for_a_pack(chemistry):
    life = simulate_life(chemistry, 3)
    pack = life.assign(voltage=16 * life["voltage"], current=100 * life["current"])
    found = score(socml.SOCEstimator.from_datasheet(chemistry, 100, series=16), pack)
    assert found["RMSE"] < 5.5 and found["covered, %"] > 85


def test_shuffled_scraps_give_the_curve_and_the_capacity(model, later):
    found = score(model, later)
    assert found["RMSE"] < min(2.5, score(socml.SOCEstimator.from_datasheet(**NMC), later)["RMSE"])
    assert found["covered, %"] > 85 and model.capacity_ah_ == pytest.approx(0.9, abs=0.06)
    assert model.report_["anchor"] == "a full charge" and model.report_["voltage_rmse_v"] < 0.01


def test_a_log_that_never_reaches_full_rests_on_the_chemistry(weeks, later):
    found = socml.SOCEstimator(**NMC, series=1).fit(weeks[weeks["soc"] < 0.85][SIGNALS[:4]])
    assert found.report_["anchor"] == "the chemistry's curve" and "charge to full" in found.report_["advice"]
    assert score(found, later)["covered, %"] > 85


def test_it_saves_scales_and_streams(model, later, tmp_path):
    socml.save(model.scaled(series=4, parallel=2), tmp_path / "pack.socml")
    pack = later.assign(voltage=4 * later["voltage"], current=2 * later["current"])
    found = socml.load(tmp_path / "pack.socml").stream().update_many(pack)
    np.testing.assert_allclose(found["soc"], model.predict(later), atol=1e-9)


def test_the_smoother_beats_the_filter_where_a_flat_curve_hides_the_start():
    life = simulate_life("lfp", 8)[2000:]  # It begins on the plateau.
    model = socml.SOCEstimator.from_datasheet("lfp", 1.0)
    labels = socml.reference_soc(life, model=model)
    assert socml.metrics.rmse(life["soc"], labels) < 0.7 * score(model, life)["RMSE"]


@pytest.mark.parametrize("c_rate", [drive("UDDS", 300), np.zeros(5000)], ids=["brief", "at rest"])
def test_too_little_gives_the_datasheets_model_and_a_warning(c_rate, later):
    with pytest.warns(UserWarning, match="too little to learn from"):
        found = socml.SOCEstimator(**NMC).fit(simulate(ONE_PAIR, c_rate / 2, 0.6)[SIGNALS[:4]])
    pd.testing.assert_frame_equal(
        found.estimate(later), socml.SOCEstimator.from_datasheet(**NMC).estimate(later)
    )


def test_the_series_count_is_taken_from_the_voltage(weeks):
    with pytest.warns(UserWarning, match="suggests 13 cells in series"):
        found = socml.SOCEstimator(**NMC).fit(weeks[:2000].assign(voltage=13 * weeks["voltage"]))
    assert found.report_["series"] == 13


@pytest.mark.parametrize(("true", "given", "series"), [("lfp", "nmc", 16), ("nmc", "lfp", 18)])
def test_a_wrong_chemistry_gets_a_warning(true, given, series):
    life = simulate_life(true, 2)
    with pytest.warns(UserWarning) as caught:
        socml.SOCEstimator.from_datasheet(given, 1.0, series=series).predict(
            life.assign(voltage=16 * life["voltage"])
        )
    assert any(f"for the chemistry {given}" in str(one.message) for one in caught)


def test_labels_from_a_wrong_start_get_a_warning():
    log = simulate(ONE_PAIR, drive("US06", 3000), 0.7, noise_v=0.001)
    with pytest.warns(UserWarning, match="contradicts the labels"):
        socml.SOCEstimator().fit(log, log["soc"] + 0.3)


@pytest.mark.filterwarnings("error")
def test_sound_labels_get_none():
    log = training_log(ONE_PAIR, noise_v=0.001)
    assert socml.SOCEstimator().fit(log, log["soc"]).report_["anchor"] == "the labels"


@pytest.mark.filterwarnings("ignore:The .* outside the fitted range")
def test_one_steady_current_gets_a_warning_and_an_interval_that_covers():
    fast, slow = (simulate(ONE_PAIR, np.full(340, -rate), 1.0, step_s=10 / rate) for rate in (1, 0.05))
    with pytest.warns(UserWarning, match="one steady current"):
        model = socml.SOCEstimator().fit(fast, fast["soc"])
    assert score(model, slow)["covered, %"] > 85


@pytest.mark.filterwarnings("ignore")
def test_one_measured_discharge_is_enough_with_the_chemistry(measured):
    assert thin(measured).loc["lfp", "RMSE"].max() < 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "set chemistry and capacity_ah"),
        ({"chemistry": "nmc"}, "Set capacity_ah"),
        ({"chemistry": "lead", "capacity_ah": 1}, "chemistry.*lfp"),
        (NMC | {"series": 0}, "series"),
    ],
)
def test_a_missing_or_wrong_setting_is_named(later, settings, message):
    with pytest.raises(ValueError, match=message):
        socml.SOCEstimator(**settings).fit(later)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("period_s", "lost_s"), [(1500, 700), (1500, 500), (2000, 900)])
def test_gaps_that_hide_charge_leave_the_capacity_uncertain(weeks, period_s, lost_s):
    """Up to half of the rows are lost, some minutes at a time."""
    found = socml.SOCEstimator(**NMC, series=1).fit(weeks[weeks["time"] % period_s >= lost_s])
    first = found.estimate(weeks[:10]).iloc[0]
    assert first["rated_soh"] == pytest.approx(0.9, abs=2.5 * first["rated_soh_std"])
    assert score(found, weeks)["covered, %"] > 85


def test_a_fitted_capacity_well_above_the_nameplate_gets_a_warning(weeks):
    with pytest.warns(UserWarning, match="well above the rated 0.75 Ah"):
        socml.SOCEstimator(chemistry="nmc", capacity_ah=0.75, series=1).fit(weeks)


@pytest.mark.parametrize(
    ("capacity_ah", "series", "message"),
    [
        (1000, 48, "Give the capacity in Ah, not mAh"),
        (0.4, 48, "holds far more than the model's 0.4 Ah"),
        (4, 48, "holds far less than the model's 4 Ah"),
        (1, 51, "about 48 cells in series, not 51"),
    ],
)
def test_a_wrong_nameplate_gets_a_warning(weeks, capacity_ah, series, message):
    model = socml.SOCEstimator.from_datasheet("nmc", capacity_ah, series=series)
    with pytest.warns(UserWarning) as caught:
        model.predict(weeks.assign(voltage=48 * weeks["voltage"]))
    assert any(message in str(one.message) for one in caught)


@pytest.mark.filterwarnings("error")
def test_a_right_nameplate_gets_none(weeks):
    soc = socml.SOCEstimator.from_datasheet("nmc", 1, series=48).predict(
        weeks.assign(voltage=48 * weeks["voltage"])
    )
    assert socml.metrics.rmse(weeks["soc"], soc) < 5


def test_a_far_off_series_count_is_refused_with_a_cure_that_works(model, later):
    with pytest.raises(ValueError, match=r"about 1[34] cells in series, not 4\."):
        socml.SOCEstimator.from_datasheet("nmc", 1, series=4).predict(
            later.assign(voltage=13 * later["voltage"])
        )
    with pytest.raises(ValueError, match="Do not scale it"):
        model.scaled(series=13).predict(later)
    with pytest.raises(ValueError, match=r"scaled\(series=1[34]\)"):
        model.scaled(series=4).predict(later.assign(voltage=13 * later["voltage"]))
