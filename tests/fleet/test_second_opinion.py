"""The comparison with a BMS, on simulated gauges whose faults are known."""

import numpy as np
import pandas as pd
import pytest

from socml._utils.diagnostic import Severity
from socml.fleet import compare_with_bms

DAY_S, CAPACITY_AH = 86_400, 100.0


def gauge(fault, n_days=6, soc_std=0.005):
    """A battery that cycles three times a day, with a BMS that shows whole percent."""
    time = np.arange(0, n_days * DAY_S, 60.0)
    phase = 6 * np.pi * time / DAY_S
    soc, current = 0.5 + 0.25 * np.sin(phase), 0.25 * np.cos(phase) * 6 * np.pi / 24 * CAPACITY_AH
    rows = pd.DataFrame({"time": time, "current": current, "soc": soc, "soc_std": soc_std, "gap": False})
    return rows.assign(bms_soc=fault(soc, time / DAY_S).round(2))


def findings(rows):
    return {one.code: one for one in compare_with_bms(rows, CAPACITY_AH).sentences}


def test_a_sound_bms_that_rounds_agrees():
    found = findings(gauge(lambda soc, days: soc))
    assert all(one.severity == Severity.NOTE for one in found.values()) and "bms_scale" not in found
    assert (
        found["bms_verdict"].values["apart"] == 0 and abs(found["bms_drift"].values["points_per_day"]) < 0.02
    )


@pytest.mark.parametrize("points_per_day", [-4.0, 3.0])
def test_the_drift_and_the_resets_of_a_counter_with_an_offset(points_per_day):
    rows = gauge(lambda soc, days: soc + points_per_day / 100 * (days % 2))
    found, jumps = findings(rows), compare_with_bms(rows, CAPACITY_AH).jumps
    assert found["bms_drift"].values["points_per_day"] == pytest.approx(points_per_day, abs=0.05)
    assert {found[code].severity for code in ("bms_verdict", "bms_drift", "bms_jumps")} == {Severity.WARNING}
    assert list(rows.time[list(jumps)] / DAY_S) == [2, 4]
    assert list(jumps.values()) == pytest.approx([-2 * points_per_day] * 2, abs=1)


def test_a_counter_that_loses_its_error_at_every_full_charge_shows_its_whole_drift():
    time = np.arange(0, 8 * DAY_S, 60.0)
    soc = np.interp(time / DAY_S % 2, [0, 0.4, 0.8, 1.2, 1.6, 2], [1, 0.4, 0.8, 0.3, 0.6, 1])
    current = np.diff(soc, prepend=1) * 60 * CAPACITY_AH
    rows = pd.DataFrame({"time": time, "current": current, "soc": soc, "soc_std": 0.005, "gap": False})
    found = findings(rows.assign(bms_soc=(soc + 0.03 * (time / DAY_S % 2)).clip(max=1).round(2)))
    assert found["bms_drift"].values["points_per_day"] == pytest.approx(3, abs=0.1)
    assert found["bms_jumps"].values["count"] == 0


def test_a_large_difference_at_an_uncertain_start_is_not_held_against_the_bms():
    rows = gauge(lambda soc, days: soc)
    rows.loc[1, ["soc", "soc_std"]] = 0.8, 0.25
    assert "within our uncertainty at that time" in str(findings(rows)["bms_verdict"])
    rows.loc[1, "soc_std"] = 0.005
    assert "at that time" not in str(findings(rows)["bms_verdict"])


def test_another_capacity_is_not_taken_for_drift():
    found = findings(gauge(lambda soc, days: 0.5 + 1.2 * (soc - 0.5)))
    assert found["bms_scale"].values["ratio"] == pytest.approx(1.2, abs=0.01)
    assert abs(found["bms_drift"].values["points_per_day"]) < 0.02 and not found["bms_jumps"].values["count"]


def test_a_bms_that_reports_seldom_does_not_jump():
    rows = gauge(lambda soc, days: soc)
    rows["bms_soc"] = rows.bms_soc.where(rows.index % 30 == 0)
    assert not compare_with_bms(rows, CAPACITY_AH).jumps
    assert not compare_with_bms(rows.ffill(), CAPACITY_AH).jumps


def test_charge_that_flowed_in_a_gap_is_no_jump():
    rows = gauge(lambda soc, days: soc).drop(range(400, 520)).reset_index(drop=True)
    rows["gap"] = rows.time.diff() > 60
    jumps = findings(rows)["bms_jumps"]
    assert jumps.values["count"] == 0 and "across 1 gap" in str(jumps)
    points, when = jumps.values["largest_in_gap"].split(" points, at ")
    assert float(points) == pytest.approx(100 * rows.bms_soc.diff()[400], abs=1) and when == "31,200 s"


def test_rows_that_are_not_reliable_do_not_count_against_the_bms():
    rows = gauge(lambda soc, days: soc)
    rows["status"] = (rows.time > 4 * DAY_S).astype(int)
    rows["soc"] += 0.2 * rows.status
    assert findings(rows)["bms_verdict"].values["apart"] == 0
    for is_flagged in rows.time > DAY_S, rows.time >= 0:
        assert list(findings(rows.assign(status=is_flagged.astype(int)))) == ["bms_not_checked"]


def test_a_wide_uncertainty_is_not_called_agreement():
    verdict = str(findings(gauge(lambda soc, days: soc + 0.1, soc_std=0.08))["bms_verdict"])
    assert "too wide for a strict test" in verdict and "agrees" not in verdict


def test_a_short_log_gets_no_drift():
    assert "bms_no_drift" in findings(gauge(lambda soc, days: soc + 0.1 * days, n_days=0.2))
