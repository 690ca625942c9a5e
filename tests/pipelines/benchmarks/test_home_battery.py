import numpy as np
import pandas as pd
import pytest

from pipelines.benchmarks import _house, home_battery


def test_the_dark_months_have_no_full_charge_and_the_sensor_misses_the_standby_current():
    log = _house.simulate_house(365)
    dark = log[log["dark"]]
    assert len(dark) * _house.STEP_S == 61 * _house.DAY_S and dark["soc"].between(0.05, 0.9).all()
    assert not log["current"].abs().between(1e-9, 0.39).any()
    idle = (dark["current"] == 0).to_numpy()[1:]
    assert np.median(np.diff(dark["soc"])[idle]) * 274 * 60 == pytest.approx(-0.2, rel=0.02)


def test_the_rule_counts_and_resets_only_at_the_end_of_a_charge():
    signals = {"current": [0, -140, 28, 28, 5, 28], "voltage": [53, 52, 53, 56, 56, 54]}
    log = pd.DataFrame({"time": 3600 * np.arange(6), **signals})
    assert home_battery.count_and_reset(log) == pytest.approx([1, 0.5, 0.6, 0.7, 1, 1])
