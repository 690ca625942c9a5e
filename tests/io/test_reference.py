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
