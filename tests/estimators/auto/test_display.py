"""The SOC that is shown to people, on simulated cells."""

import numpy as np
import pytest

import socml
from pipelines._life import DAY_S, simulate_life
from pipelines._simulated import ONE_PAIR, simulate


@pytest.fixture(scope="module", params=["nmc", "lfp"])
def shown(request):
    """A datasheet model that starts part full, so that it has corrections to absorb."""
    life = simulate_life(request.param, 9)[2000:]
    return life.join(socml.SOCEstimator.from_datasheet(request.param, 1.05).estimate(life), rsuffix="_found")


def test_it_moves_only_with_the_current(shown):
    step, current = shown["display_soc"].diff()[3:], shown["current"][3:]
    assert (step * current >= 0).all() and (step[current == 0] == 0).all()
    assert (shown["soc_found"].diff()[3:][current == 0] != 0).any(), "the estimate itself never moved at rest"


def test_it_stays_near_the_estimate(shown):
    errors = [socml.metrics.rmse(shown["soc"], shown[name]) for name in ("display_soc", "soc_found")]
    assert errors[0] < errors[1] + 1


def test_it_is_full_when_a_charge_ends(shown):
    last_of_charge = shown[
        (shown["time"] > 7 * DAY_S) & (shown["current"] > 0) & (shown["soc"] > 0.95)
    ].index[-1]
    assert shown["display_soc"][last_of_charge] == 1.0


def test_it_is_empty_at_the_cut_off():
    rows = simulate(ONE_PAIR, np.r_[0, np.full(3500, -1.0)], 1.0)
    cut_off_v = rows["voltage"].iloc[-1]
    capacity_ah = -rows["current"].iloc[-1]
    found = socml.SOCEstimator.from_datasheet("nmc", capacity_ah, min_voltage=cut_off_v).estimate(rows)
    assert found["display_soc"].iloc[-1] == 0.0 < found["display_soc"].iloc[-400]
