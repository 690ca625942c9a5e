"""Each online estimator against the true SOC of a simulated cell, on the logs that a BMS really gives."""

import copy

import numpy as np
import pytest

from pipelines._simulated import ONE_PAIR, drive, simulate


def errors(model, log, initial_soc=None):
    found = copy.copy(model).set_params(initial_soc=initial_soc).estimate(log)
    assert np.isfinite(found.to_numpy()).all()
    return 100 * (found["soc"] - log["soc"]).abs()


@pytest.mark.parametrize("initial_soc", [0.0, 0.4, 1.0])
def test_a_wrong_start_is_corrected(model, initial_soc):
    log = simulate(ONE_PAIR, drive("UDDS", 1500), 0.8, noise_v=0.001)
    assert errors(model, log, initial_soc)[1200:].max() < 2


def test_a_start_under_load(model):
    log = simulate(ONE_PAIR, drive("UDDS", 2000), 0.9, noise_v=0.001)[250:]
    assert errors(model, log).iloc[600:].max() < 1


def test_zero_and_uneven_steps(model, uneven_steps):
    log = simulate(ONE_PAIR, drive("UDDS", 3000), 0.9, step_s=uneven_steps, noise_v=0.001)
    assert errors(model, log)[100:].max() < 1


@pytest.mark.parametrize("step_s", [0.1, 30.0])
def test_another_sampling_rate(model, step_s):
    log = simulate(ONE_PAIR, drive("UDDS", int(2400 / step_s)), 0.9, step_s=step_s, noise_v=0.001)
    assert errors(model, log, 0.6)[log["time"] > 1500].max() < 2


def test_sparse_voltages_still_correct_the_start(model):
    log = simulate(ONE_PAIR, drive("UDDS", 2500), 0.9, noise_v=0.001)
    log["voltage"] = log["voltage"].where((log.index % 3 == 2) & ~log.index.isin(range(1500, 2000)))
    assert errors(model, log, 0.6)[1200:].max() < 2
    assert errors(model, log)[100:].max() < 1


def test_a_charge_from_nearly_empty_and_a_long_rest(model):
    log = simulate(ONE_PAIR, np.repeat([0.0, 0.5, 0.0], [2, 550, 5000]), 0.15, step_s=10.0, noise_v=0.001)
    assert errors(model, log).max() < 1.5


@pytest.mark.parametrize("c_rate_after", [0.0, -1.0])
def test_a_gap_that_hides_a_charge(model, c_rate_after):
    c_rate = np.r_[
        drive("UDDS", 1500), np.full(1500, 1.0), np.zeros(20_000), c_rate_after, drive("UDDS", 2000)
    ]
    log = simulate(ONE_PAIR, c_rate, 0.6, noise_v=0.001).drop(range(1500, 23_000))
    assert errors(model, log).iloc[-300:].max() < 2
