"""The equations of docs/socestimator.md, against finite differences, filterpy and a simulated cell."""

import sys

import numpy as np
import pytest
from filterpy import kalman

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from socml.cell import locate_temperature
from socml.estimators.auto.filter import _bank, _ekf, _measurement, _model_error, _prior, _run, _step
from socml.estimators.auto.filter._state import FIRST_ERROR, FIRST_INITIAL, N_STATES, Work, X


@pytest.fixture(scope="module")
def fitted():
    train = training_log(ONE_PAIR, noise_v=0.001)
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.fixture
def in_python(monkeypatch):
    """Compiling each step alone would take far longer than running it as plain Python."""

    def switch():
        for name, module in list(sys.modules.items()):
            for member, value in vars(module).items() if name.startswith("socml.") else ():
                if hasattr(value, "py_func"):
                    monkeypatch.setattr(module, member, value.py_func)

    return switch


def named(records):
    return records.copy().view(np.recarray)


@pytest.fixture
def moment(fitted, in_python):
    """An aged filter with every state in play, at the end of a block under load."""
    live = fitted.stream()
    live.update_many(simulate(ONE_PAIR, np.r_[drive("US06", 60), np.full(43, -1.0)], 0.6))
    model, random = fitted._model(), np.random.default_rng(0)
    model = model._replace(
        shapes=random.normal(0, 0.01, 3) * np.ones_like(model.shapes),
        modes=named(model.modes),
        cell=named(model.cell)[0],
        tuning=named(model.tuning)[0],
    )
    ekf, track = named(live._states[0]["bank"])[0], named(live._states[0]["track"])[0]
    assert track.block.n_rows > 1
    ekf.mode, ekf.x[X.SOC] = model.modes.ages.argmax(), 0.6
    ekf.x[1:] = random.normal(0, 0.01, N_STATES - 1)
    root = random.normal(0, 0.001, (N_STATES, N_STATES))
    ekf.P[:] = root @ root.T
    work, place = named(Work.new())[0], locate_temperature(model.tables.knots_c, 25.0)
    in_python()
    _step._take_means(track.block)
    _ekf.write_process_noise(model, track.block, work)
    return ekf, model, place, track, work


def finite_differences(function, ekf):
    def at(x):
        moved = np.array([ekf]).view(np.recarray)[0]
        moved.x[:] = x
        return function(moved)

    return np.array([(at(ekf.x + dx) - at(ekf.x - dx)) / 2e-6 for dx in 1e-6 * np.eye(N_STATES)]).T


def test_predict_is_filterpys_with_the_jacobian_by_finite_differences(moment):
    ekf, model, _, track, work = moment

    def process(moved):
        _ekf.predict(moved, model, track.block, work, N_STATES)
        return moved.x

    F, before = finite_differences(process, ekf), ekf.P.copy()
    noiseless = np.array([ekf]).view(np.recarray)[0]
    noiseless.P[:] = 0
    process(noiseless), process(ekf)
    Q = np.diag(np.diag(noiseless.P))
    assert F[X.SOC, X.INV_SOH_EXCESS] < 0 and F[X.SOC, X.CURRENT_OFFSET] < 0
    np.testing.assert_allclose(ekf.P, kalman.predict(ekf.x, before, F, Q)[1], rtol=1e-6, atol=1e-13)


@pytest.mark.parametrize("soc", [0.13, 0.6])
def test_the_measurements_jacobian_against_finite_differences(moment, soc):
    ekf, model, place, track, work = moment
    ekf.x[X.SOC], ekf.x[X.INV_SOH_EXCESS] = soc, 0.3
    # H takes a chord, and leaves out products of two small states and lost capacity within a block.
    track.block.charge_at_row = track.block.charge
    ekf.P[:], ekf.x[X.CURRENT_OFFSET], model.tuning.min_chord = 0, 0, 1e-5
    _model_error.write_error_jacobian(ekf, model, place, track.block, work)
    slopes = finite_differences(lambda x: _measurement.linearise(x, model, place, track.block, work)[0], ekf)
    _measurement.linearise(ekf, model, place, track.block, work)
    assert np.count_nonzero(slopes[:FIRST_ERROR]) == FIRST_ERROR
    np.testing.assert_allclose(work.H, slopes, rtol=0.01, atol=1e-8)


def test_each_model_error_state_is_a_stationary_process_with_an_entry_in_h(moment):
    ekf, model, place, track, work = moment
    work.H[:] = np.nan
    _model_error.write_error_jacobian(ekf, model, place, track.block, work)
    _prior.clear(ekf, 0, model)
    prior = np.diag(ekf.P)[FIRST_ERROR:FIRST_INITIAL].copy()
    _ekf.predict(ekf, model, track.block, work, N_STATES)
    assert (
        prior.min() > 0
        and work.F[FIRST_ERROR:FIRST_INITIAL].max() < 1
        and np.isfinite(work.H[FIRST_ERROR:FIRST_INITIAL]).all()
    )
    np.testing.assert_allclose(np.diag(ekf.P)[FIRST_ERROR:FIRST_INITIAL], prior)


def test_update_is_filterpys(moment):
    ekf, model, place, track, work = moment
    white_variance = _model_error.write_error_jacobian(ekf, model, place, track.block, work)
    track.block.volts = _measurement.linearise(ekf, model, place, track.block, work)[0] + 0.002
    innovation, R, S = _ekf.innovate(ekf, model, place, track, white_variance, work, N_STATES)
    x, P = kalman.update(ekf.x.copy(), ekf.P.copy(), work.H @ ekf.x + innovation, R, work.H[None])
    _ekf.update(ekf, model, innovation, S, work, N_STATES)
    np.testing.assert_allclose(ekf.x, x, atol=1e-12)
    np.testing.assert_allclose(ekf.P, P, atol=1e-15)


def test_a_merge_keeps_the_moments_of_the_two(moment):
    ekf = moment[0]
    other = np.array([ekf]).view(np.recarray)[0]
    other.x[:] += 0.1
    ekf.log_weight, other.log_weight = np.log([0.3, 0.1])
    means, P = np.array([ekf.x, other.x]), ekf.P.copy()
    _bank.merge_pair(ekf, other)
    np.testing.assert_allclose(ekf.x, np.average(means, 0, [3, 1]))
    np.testing.assert_allclose(ekf.P, P + np.cov(means.T, aweights=[3, 1], ddof=0))
    assert np.exp(ekf.log_weight) == pytest.approx(0.4)


@pytest.mark.filterwarnings("ignore:The .* outside the fitted range")
def test_innovations_are_consistent_on_a_simulated_cell(fitted, in_python, monkeypatch):
    """With the sensor's noise far above the circuit's error, they must be white with the variance S."""
    log = simulate(ONE_PAIR, drive("UDDS", 3600), 0.9, noise_v=0.1, seed=3)
    live, found = fitted.stream(), []
    live.update_many(log[:1200])
    model, state = fitted._model(), live._states[0]
    rows = fitted._read_log(log).rows.take(slice(1200, None))
    in_python()
    check = _step.check_innovation

    def record(track, innovation, R, S, *others):
        found.append(innovation / S**0.5)
        check(track, innovation, R, S, *others)

    monkeypatch.setattr(_step, "check_innovation", record)
    model = model._replace(modes=named(model.modes), cell=named(model.cell), tuning=named(model.tuning))
    out = np.empty((2400, len(fitted._outputs)))
    _run.run_filter(named(state["bank"]), named(state["track"]), model, named(Work.new()), rows, out)
    assert len(found) > 240 and abs(np.mean(found)) < 0.2
    assert np.var(found) == pytest.approx(1, abs=0.25)
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 0.15
