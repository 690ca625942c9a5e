import copy

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import socml
from pipelines._simulated import POLYMER, drive, simulate
from socml._data.contract import read_rows
from socml.cell._kibam import available_soc
from socml.estimators.filters import _hybrid_swarm as swarm


@pytest.fixture(scope="module")
def hybrid(polymer_cell):
    return socml.HybridModelSOC().fit(polymer_cell, polymer_cell["soc"])


def started_at(model, soc, **settings):
    return copy.copy(model).set_params(initial_soc=soc, **settings)


def test_kibam_follows_the_two_wells():
    c, k_per_s, time_s = 0.8, 0.002, np.r_[0, 10, 11, 400, 900, 901, 2500.0]
    log = read_rows(pd.DataFrame({"time": time_s, "current": -1.0 * (time_s <= 900), "voltage": 4.0}))

    def flows(t, wells):
        between = k_per_s * c * (1 - c) * (wells[1] / (1 - c) - wells[0] / c)
        return [between - (t < 900) / 3600, -between]

    wells = solve_ivp(flows, (0, 2500), [c, 1 - c], t_eval=time_s, rtol=1e-10, atol=1e-12).y
    np.testing.assert_allclose(
        available_soc(log, wells.sum(axis=0), 1.0, c, k_per_s), wells[0] / c, atol=1e-6
    )


def test_kibam_is_learned_or_given(hybrid, polymer_cell):
    assert hybrid.c_ == pytest.approx(POLYMER.c, abs=0.015)
    assert hybrid.k_per_s_ == pytest.approx(POLYMER.k_per_s, rel=0.25)
    given = socml.HybridModelSOC(c=0.9, k_per_s=0.002).fit(polymer_cell, polymer_cell["soc"])
    assert (given.c_, given.k_per_s_) == (0.9, 0.002)


def test_a_load_holds_charge_back_and_a_rest_returns_it(hybrid):
    log = simulate(POLYMER, np.repeat([0.0, -1.5, 0.0], [10, 1200, 5000]), 0.9, noise_v=0.001)
    found = hybrid.estimate(log)
    held_back = found["soc"] - found["available_soc"]
    assert held_back[1209] == pytest.approx((log["soc"] - log["available_soc"])[1209], rel=0.2)
    assert held_back[1209] > 0.02 and held_back.iloc[-1] < 0.001


@pytest.mark.parametrize("bounds_v", [(-1.0, 1.0), (-0.01, 0.0)])
def test_the_swarm_finds_the_minimum_that_scipy_finds(bounds_v):
    window = np.random.default_rng(0).normal(0, 0.02, (100, swarm.N_COLUMNS))
    series, short, long = (
        window[:, 0],
        window[:, swarm.SHORT : swarm.LONG],
        window[:, swarm.LONG : swarm.TARGET],
    )

    def modelled(point):
        sizes, rungs = 4.0 ** (2 * point - 1), np.linspace(0, 1, swarm.RUNGS)
        mixes = [np.interp(point[i], rungs, column) for i in (2, 4) for column in np.eye(swarm.RUNGS)]
        return sizes[0] * series + sizes[1] * short @ mixes[:7] + sizes[3] * long @ mixes[7:]

    def loss(point):
        errors = window[:, swarm.TARGET] - modelled(point)
        return np.mean((errors - np.clip(errors.mean(), *bounds_v)) ** 2)

    truth, best, seed = np.array([0.6, 0.4, 0.55, 0.65, 0.45]), np.full(5, 0.5), np.array([1])
    window[:, swarm.TARGET] = modelled(truth) + 0.005
    for _ in range(4):
        offset_v = swarm.identify(window, best, bounds_v, 0.0, True, seed)
    np.testing.assert_allclose(best, minimize(loss, truth, method="Nelder-Mead").x, atol=0.01)
    assert offset_v == pytest.approx(min(0.005, bounds_v[1]), abs=1e-4)


def test_it_identifies_a_cell_that_differs_from_the_fitted_one(hybrid):
    log = simulate(POLYMER.aged(1.3), drive("UDDS", 2000, 0.5), 0.9, noise_v=0.001)
    found = started_at(hybrid, None, window=300).estimate(log)[500:]
    assert (found["r0_ohm"] / log["r0_ohm"]).median() == pytest.approx(1, abs=0.01)
    pairs = found[["r_short_ohm", "c_short_f", "r_long_ohm", "c_long_f"]].median().tolist()
    assert pairs == pytest.approx([0.0585, 20 / 0.0585, 0.065, 200 / 0.065], rel=0.07)
    assert (found["ocv_v"] - log["ocv_v"]).abs().mean() < 0.004


def test_each_correction_halves_the_error_and_counting_keeps_it(hybrid):
    log = simulate(POLYMER, drive("UDDS", 400), 0.8)
    found = started_at(hybrid, 0.4, interval_s=100).estimate(log)
    assert found.index[found["weight"] != 1].tolist() == [100, 200, 300]
    assert set(found["weight"]) == {0.5, 1}
    error = log["soc"] - found["soc"]
    assert error[[0, 99, 100, 199, 200, 300]].tolist() == pytest.approx(
        [0.4, 0.4, 0.2, 0.2, 0.1, 0.05], abs=0.015
    )


def test_after_a_long_rest_the_voltage_alone_decides(hybrid):
    log = simulate(POLYMER, np.r_[np.zeros(1201), drive("UDDS", 700)], 0.8)
    found = started_at(hybrid, 0.2, interval_s=600).estimate(log)
    assert found["weight"][[600, 1200, 1800]].tolist() == [0.5, 0, 0.5]
    assert found["soc"][[600, 1200]].tolist() == pytest.approx([0.5, 0.8], abs=0.01)


def test_the_ocv_stays_within_table_2(hybrid):
    log, narrow = simulate(POLYMER, np.full(100, -1.0), 0.8), started_at(hybrid, 0.8)
    narrow._bounds = np.zeros((2, 2))
    # With constants of zero, the bounds hold the OCV at the terminal voltage.
    assert narrow.estimate(log)["ocv_v"][60] == pytest.approx(log["voltage"][60], abs=0.005)
    assert started_at(hybrid, 0.8).estimate(log)["ocv_v"][60] == pytest.approx(log["ocv_v"][60], abs=0.005)


def test_a_steady_current_corrects_soc_but_not_the_impedances(hybrid):
    log = simulate(POLYMER, np.full(1000, -0.5), 0.8, noise_v=0.001)
    found = started_at(hybrid, 0.5).estimate(log)
    assert found["soc"].iloc[-1] == pytest.approx(log["soc"].iloc[-1], abs=0.01)
    np.testing.assert_allclose(found["r_short_ohm"] * found["c_short_f"], hybrid.circuit_.time_constants_s[0])


@pytest.mark.parametrize("settings", [{"window": 8}, {"interval_s": 0}, {"c": 1.2}, {"k_per_s": 0}])
def test_a_bad_setting_is_named(polymer_cell, settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} is"):
        socml.HybridModelSOC(**settings).fit(polymer_cell, polymer_cell["soc"])
