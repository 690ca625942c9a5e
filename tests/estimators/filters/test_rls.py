import numpy as np
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from socml._utils.jit import jit
from socml.estimators.filters._rls_steps import decoupled_step, ordinary_step


@jit
def recur(theta, P, X, y, factors, ordinary):
    for k in range(len(y)):
        error = y[k] - (X[k] * theta).sum()
        if ordinary:
            ordinary_step(theta, P, X[k], error, factors[0], np.empty(4))
        else:
            decoupled_step(theta, P, X[k], error, factors)
    return theta


def fitted(new_cell, **settings):
    return socml.RecursiveLeastSquaresSOC(**settings).fit(new_cell, new_cell["soc"])


def test_the_ordinary_step_solves_weighted_least_squares():
    X, y = np.split(np.random.default_rng(0).normal(size=(60, 5)), [4], axis=1)
    weights = 0.95 ** np.arange(60)[::-1]
    expected = np.linalg.solve((X.T * weights) @ X + 0.95**60 * np.eye(4), (X.T * weights) @ y[:, 0])
    found = recur(np.zeros(4), np.eye(4), X.copy(), y[:, 0].copy(), np.full(4, 0.95), True)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_each_decoupled_step_minimises_the_error_and_the_moves_together():
    X, y = np.split(np.random.default_rng(1).normal(size=(30, 5)), [4], axis=1)
    factors, information, expected = np.array([0.9, 0.5, 0.99, 0.7]), np.ones(4), np.zeros(4)
    for x, target in zip(X, y[:, 0], strict=True):
        prior = np.diag(factors * information)
        expected = np.linalg.solve(prior + np.outer(x, x), prior @ expected + x * target)
        information = factors * information + x**2
    np.testing.assert_allclose(
        recur(np.zeros(4), np.eye(4), X.copy(), y[:, 0].copy(), factors, False), expected
    )


@pytest.mark.parametrize("forgetting", [None, 0.99])
@pytest.mark.parametrize("even", [True, False])
def test_it_identifies_a_cell_that_differs_from_the_fitted_one(new_cell, uneven_steps, forgetting, even):
    steps = 1.0 if even else uneven_steps
    log = simulate(ONE_PAIR.aged(1.3), drive("UDDS", 3000, 0.5), 0.9, step_s=steps, noise_v=0.0005)
    found = fitted(new_cell, forgetting=forgetting).estimate(log)[2000:]
    assert (found["r0_ohm"] / log["r0_ohm"]).median() == pytest.approx(1, abs=0.01)
    assert found[["rp_ohm", "cp_f"]].median().tolist() == pytest.approx([0.026, 30 / 0.026], rel=0.15)
    assert (found["ocv_v"] - log["ocv_v"]).abs().mean() < 0.005
    assert (found["predicted_v"] - log["voltage"]).std() < 0.0015
    assert found["soh"].median() == pytest.approx(0.7, abs=0.02)


def test_end_of_life_sets_the_scale_of_health(new_cell):
    log = simulate(ONE_PAIR.aged(1.2), drive("UDDS", 600), 0.8)
    soh = fitted(new_cell, end_of_life=1.25).estimate(log)["soh"]
    assert soh.iloc[0] == 1 and soh.iloc[-1] == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("settings", [{}, {"forgetting": 0.9}, {"forgetting_r0": 0.5, "forgetting_b1": 0.5}])
@pytest.mark.parametrize("steady_c_rate", [0.0, -0.08])
def test_it_does_not_wind_up_under_a_steady_noisy_current(new_cell, settings, steady_c_rate):
    c_rate = np.r_[drive("UDDS", 600), np.full(20_000, steady_c_rate), drive("UDDS", 300)]
    log = simulate(ONE_PAIR, c_rate, 0.9, noise_v=0.001)
    log["current"] += np.random.default_rng(1).normal(0, 0.01, len(log))
    found = fitted(new_cell, **settings).estimate(log)
    r0_share = found["r0_ohm"] / log["r0_ohm"]
    assert np.ptp(r0_share[700:20_600]) < 0.01
    assert r0_share[20_600:].between(0.75, 1.25).all()
    assert (found["soc"] - log["soc"])[700:].abs().max() < 0.02


def test_without_counting_the_capacity_plays_no_part(new_cell):
    log = simulate(ONE_PAIR, drive("UDDS", 600), 0.8)
    model = fitted(new_cell, count_charge=False, forgetting_ocv=0.3)
    blind = model.predict(log.assign(voltage=log["voltage"].where(log.index < 300)))
    assert np.ptp(blind[299:]) == 0 and abs(model.predict(log)[-1] - log["soc"].iloc[-1]) < 0.005


@pytest.mark.parametrize(
    "settings", [{"forgetting_r0": 1.1}, {"forgetting_ocv": None}, {"forgetting": -1}, {"end_of_life": 1}]
)
def test_a_bad_setting_is_named(new_cell, settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} is {next(iter(settings.values()))}"):
        fitted(new_cell, **settings)
