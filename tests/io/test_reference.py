import numpy as np
import pandas as pd
import pytest

from socml import reference_soc

pytestmark = pytest.mark.filterwarnings("error")


def charge_then_drive(cell, start=0.6, top_v=4.2):
    """Charge at 1 A, hold `top_v` until 20 mA, rest, and discharge. Return the log and its true SOC."""
    soc, current = [start], [0.0]
    while len(current) < 3 or current[-1] > 0.02:
        current.append(min(1.0, (top_v - 3.2 - soc[-1]) / (0.05 + 10 / 7200)))
        soc.append(soc[-1] + current[-1] * 10 / 7200)
    log = cell([*current, 0, 0, *[-2] * 100], step_s=10.0, soc=start)
    return log, start + np.cumsum(log.current) / 720


def test_a_full_charge_anchors_the_rows_before_and_after_it(cell):
    log, true = charge_then_drive(cell)
    np.testing.assert_allclose(reference_soc(log, 2.0), true, atol=0.002)


def test_each_run_has_its_own_anchor_and_the_index_is_kept(cell):
    (first, first_soc), (second, second_soc) = charge_then_drive(cell), charge_then_drive(cell, 0.3)
    log = pd.concat([first.assign(run="a"), second.assign(run="b")])
    soc = reference_soc(log, 2.0)
    np.testing.assert_allclose(soc, np.r_[first_soc, second_soc], atol=0.002)
    assert soc.index.equals(log.index)


def test_a_later_full_charge_removes_the_drift(cell):
    log, true = charge_then_drive(cell)
    again, true_again = charge_then_drive(cell, true.iloc[-1])
    both = pd.concat([log, again.assign(time=again.time + log.time.iloc[-1])], ignore_index=True)
    biased = both.assign(current=both.current.where(both.current >= 0, both.current * 1.1))
    assert reference_soc(biased, 2.0).iloc[-101] == pytest.approx(true_again.iloc[-101], abs=0.002)


def test_counters_come_before_the_current_and_real_steps_count():
    log = pd.DataFrame({"time": [0, 360, 1800], "current": [0, -1, -2], "voltage": 3.7})
    np.testing.assert_allclose(reference_soc(log, 2, initial_soc=0.9), [0.9, 0.85, 0.45])
    np.testing.assert_allclose(
        reference_soc(log.assign(charge_ah=[1, 0.8, 0]), 2, initial_soc=0.9), [0.9, 0.8, 0.4]
    )


def test_a_start_at_full_voltage_is_found_even_under_load(cell):
    log = cell(np.tile([-3, -3, -1, 0], 100), soc=1.0)
    with pytest.warns(UserWarning, match="first row"):
        assert reference_soc(log, 2.0)[0] == 1


@pytest.mark.parametrize("soc", [0.9, 0.35])
def test_a_partly_charged_start_is_no_anchor(cell, soc):
    """0.35 rests at 3.55 V, as a full LFP cell does."""
    with pytest.raises(ValueError, match="initial_soc"):
        reference_soc(cell(np.tile([0, -2], 100), step_s=10.0, soc=soc), 2.0)


def test_a_storage_charge_is_no_anchor(cell):
    with pytest.raises(ValueError, match="initial_soc"):
        reference_soc(charge_then_drive(cell, 0.3, top_v=3.8)[0], 2.0)


@pytest.mark.parametrize(
    ("capacity_ah", "initial_soc", "message"),
    [
        (0, 1, "capacity_ah"),
        (None, 1, "capacity_ah"),
        (2, 80, "initial_soc"),
        (0.002, 1, "Check the capacity"),
    ],
)
def test_impossible_settings(drive, capacity_ah, initial_soc, message):
    with pytest.raises(ValueError, match=message):
        reference_soc(drive, capacity_ah, initial_soc=initial_soc)


def test_a_capacity_in_mah_is_doubted_but_a_short_log_is_not(cell):
    log = cell(np.tile([-1.0, -3.0], 100), step_s=10.0)
    with pytest.warns(UserWarning, match="capacity is in Ah"):
        reference_soc(log, 2000, initial_soc=0.8)
    assert 0 < np.ptp(reference_soc(cell(np.tile([-1.0, -3.0], 40)), 2, initial_soc=0.8)) < 0.03


@pytest.mark.parametrize("series", [2, 4, 13, 96])
def test_a_pack_with_one_voltage_is_anchored_at_its_full_charge(cell, series):
    log, true = charge_then_drive(cell)
    log = log.assign(current=3 * log.current, voltage=(series * log.voltage).round(2))
    np.testing.assert_allclose(reference_soc(log, 6.0), true, atol=0.002)


def test_a_small_packs_storage_charge_is_no_anchor(cell):
    log = charge_then_drive(cell, 0.3, top_v=3.85)[0]
    with pytest.raises(ValueError, match="initial_soc"):
        reference_soc(log.assign(voltage=4 * log.voltage), 2.0)


def test_a_fading_sun_on_a_flat_pack_is_no_full_charge(pack):
    c_rate = np.r_[np.zeros(5), np.full(30, -0.2), np.linspace(0.06, 0.005, 60), np.zeros(5)]
    with pytest.raises(ValueError, match="initial_soc"):
        reference_soc(pack(16, "lfp", step_s=60.0, c_rate=c_rate)[0], 100.0)


@pytest.mark.parametrize(
    ("series", "soc", "is_full"), [(4, 1.0, True), (7, 1.0, True), (4, 0.85, False), (96, 1.0, False)]
)
def test_a_full_start_shows_where_the_cells_can_be_counted(cell, series, soc, is_full):
    log = cell(np.tile([0, -2, -2, -4], 60), step_s=10.0, soc=soc)
    with (
        pytest.warns(UserWarning, match="first row")
        if is_full
        else pytest.raises(ValueError, match="anchors")
    ):
        reference_soc(log.assign(voltage=series * log.voltage), 2.0)


def test_rows_of_no_volts_do_not_hide_a_full_start(cell):
    log = cell(np.tile([0, 0, 0, 0, -3, -1], 60), soc=1.0)
    log.loc[:2, "voltage"] = 0
    with pytest.warns(UserWarning, match="first row"):
        assert reference_soc(log, 2.0)[0] == 1


def parked(cell, current):
    """The log, with a night in its middle, and its true SOC."""
    log = cell(current, step_s=10.0)
    night = log.index >= 50
    return log.assign(time=log.time + 30_000 * night), 0.8 + np.cumsum(np.r_[0, log.current[1:]]) / 720


def test_a_gap_at_rest_holds_no_charge_and_needs_no_warning(cell):
    log, true = parked(cell, np.repeat([-1, -0.01, -0.01, -1], 25))
    np.testing.assert_allclose(reference_soc(log, 2.0, initial_soc=0.8), true, atol=1e-4)


def test_a_gap_under_load_is_said_unless_a_counter_crosses_it(cell):
    log, true = parked(cell, np.repeat([0, -1, -2, 0], 25))
    with pytest.warns(UserWarning, match=r"1 gap in which charge likely flowed.*8\.34 h at 490 s"):
        np.testing.assert_allclose(reference_soc(log, 2.0, initial_soc=0.8), true, atol=0.003)
    np.testing.assert_allclose(reference_soc(log.assign(charge_ah=2 * true), 2.0, initial_soc=0.8), true)


def test_a_charge_while_the_logger_was_off_is_said(cell):
    log, _ = parked(cell, np.repeat([-1, 0, 0, -1], 25))
    log.loc[50:, "voltage"] += 0.2
    with pytest.warns(UserWarning, match="1 gap"):
        reference_soc(log, 2.0, initial_soc=0.8)
