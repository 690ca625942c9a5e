import numpy as np
import pytest

from socml._data.full_charge import LFP_MIN_FULL_V, CvPhase, detect_full_charge, find_full_charges

STEP_S = 10.0


def charge(limit_v=3.45, stop_c_rate=0.03, ohm=0.08, c_rate=0.5):
    """C-rate and voltage of a simulated LFP cell under a CC-CV charger, between two rests."""
    soc, rows = 0.5, [(0.0, 3.3)]
    while True:
        ocv = np.interp(soc, [0.1, 0.9, 0.97, 1.0], [3.25, 3.34, 3.37, 3.65])
        rate = min(c_rate, (limit_v - ocv) / ohm)
        if rate < stop_c_rate:
            return np.array([*rows, (0.0, ocv), (0.0, ocv)]).T
        rows.append((rate, ocv + ohm * rate))
        soc += rate * STEP_S / 3600


def last_rows(c_rate, voltage, breaks=(), step_s=STEP_S):
    is_break = np.isin(np.arange(len(c_rate)), breaks)
    phases = find_full_charges(np.full(len(c_rate), step_s), c_rate, voltage, LFP_MIN_FULL_V, is_break)
    return [rows.stop - 1 for rows in phases]


@pytest.mark.parametrize("limit_v", [3.45, 3.55, 3.65])
@pytest.mark.parametrize("noise_v", [0, 0.003])
def test_a_tapered_charge_ends_full_at_any_usual_limit(limit_v, noise_v):
    c_rate, voltage = charge(limit_v)
    voltage += np.random.default_rng(0).normal(0, noise_v, len(voltage))
    assert last_rows(c_rate, voltage) == [len(c_rate) - 3]


def test_a_cold_cell_that_reaches_the_limit_at_a_steady_current_is_not_full():
    c_rate, voltage = charge(3.65, stop_c_rate=0.0999, ohm=3.3, c_rate=0.1)
    assert voltage.max() > 3.64
    assert last_rows(c_rate, voltage) == []


def test_an_earlier_higher_current_does_not_make_a_steady_one_a_taper():
    c_rate = np.r_[np.full(30, 0.5), np.full(300, 0.1), 0]
    voltage = np.r_[np.linspace(3.5, 3.6, 30), np.linspace(3.44, 3.6, 300), 3.3]
    assert last_rows(c_rate, voltage) == []


def test_a_charge_that_is_cut_short_or_held_too_low_is_not_full():
    assert last_rows(*charge(stop_c_rate=0.18)) == []
    assert last_rows(*charge(3.40)) == []


def test_a_voltage_that_falls_with_the_current_is_not_held():
    c_rate = np.r_[np.linspace(0.5, 0.02, 100), 0]
    assert last_rows(c_rate, 3.44 + 0.3 * c_rate) == []


def test_brief_braking_and_one_slow_row_are_no_cv_phase():
    assert last_rows(np.r_[np.linspace(1, 0.05, 5), 0], np.full(6, 3.6)) == []
    assert last_rows(np.array([1, 0.05, 0]), np.full(3, 3.6), step_s=600.0) == []


def test_an_overshoot_and_missing_voltages_do_not_hide_the_phase():
    c_rate = np.r_[0, 0.5, 0.3 * np.exp(-np.arange(100) / 40), 0]
    voltage = np.r_[3.35, 3.63, np.full(100, 3.6), 3.5]
    voltage[[40, 70]] = np.nan
    assert last_rows(c_rate, voltage) == [101]


def test_a_phase_ends_at_the_float_stage_at_the_end_of_the_log_and_at_a_gap():
    c_rate, voltage = (values[:-2] for values in charge())
    last = len(c_rate) - 1
    assert last_rows(c_rate, voltage) == [last]
    assert last_rows(np.r_[c_rate, np.full(50, 0.01)], np.r_[voltage, np.full(50, 3.38)]) == [last]
    assert last_rows(c_rate, voltage, breaks=[last]) == [last - 1]


def test_row_by_row_it_reports_once_with_the_voltage_and_the_last_current():
    phase, (c_rate, voltage) = CvPhase.new()[0], charge()
    found = [
        detect_full_charge(phase, STEP_S, *row, LFP_MIN_FULL_V) for row in zip(c_rate, voltage, strict=True)
    ]
    assert np.flatnonzero(found).tolist() == [len(c_rate) - 2]
    assert phase["voltage"] == pytest.approx(3.45, abs=0.01)
    assert phase["end_c_rate"] == c_rate[-3]


def test_one_low_reading_in_a_steady_current_is_no_taper():
    c_rate = np.r_[np.full(10, 0.6), 0.05, np.full(60, 0.25), 0]
    assert last_rows(c_rate, np.full(len(c_rate), 3.5)) == []


def test_a_taper_that_ends_within_one_slow_row_is_full():
    c_rate, voltage = np.array([0.16, 0.12, 0.015, 0.002, 0.001, -0.01]), np.r_[3.41, 3.446, [3.45] * 3, 3.42]
    assert last_rows(c_rate, voltage, step_s=120.0) == [3]


def test_a_charger_that_lowers_its_current_in_steps_ends_full():
    c_rate = np.r_[np.linspace(0.33, 0.1, 12), 0.1, 0.1, 0]
    assert last_rows(c_rate, np.r_[np.linspace(3.566, 3.542, 12), 3.546, 3.552, 3.4], step_s=20.0) == [13]
