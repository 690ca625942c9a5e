"""The filters on a circuit, against filterpy on the same model and a direct fuzzy centroid."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from sklearn.frozen import FrozenEstimator

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from socml.estimators.filters._fuzzy import ekf_weight
from socml.estimators.filters._kalman_steps import ERROR_CORRELATION_S


@pytest.fixture(scope="module")
def train():
    return training_log(ONE_PAIR, noise_v=0.001)


@pytest.fixture(scope="module")
def circuit(train):
    return FrozenEstimator(socml.EquivalentCircuit(2).fit(train, train["soc"]))


@pytest.fixture(scope="module")
def log():
    steps = np.random.default_rng(0).uniform(0.5, 3, 300)
    return simulate(ONE_PAIR, drive("UDDS", 300), 0.7, step_s=steps, noise_v=0.002)


class Textbook:
    """The published parameters as f and h of [SOC, each pair's current in C-rate]."""

    def __init__(self, circuit):
        self.table, self.capacity_ah = circuit.parameters_, circuit.capacity_ah_
        self.taus_s = self.table[["tau1_s", "tau2_s"]].to_numpy()[0]
        self.columns = {name: values.to_numpy() for name, values in self.table.items()}

    def at(self, name, soc):
        return np.interp(soc, self.columns["soc"], self.columns[name])

    def f(self, x, dt, current):
        keep, rate = np.exp(-dt / self.taus_s), current / self.capacity_ah
        return np.r_[x[0] + rate * dt / 3600, keep * x[1:] + (1 - keep) * rate]

    def gains(self, soc):
        return self.capacity_ah * np.array([self.at("r1_ohm", soc), self.at("r2_ohm", soc)])

    def h(self, x, current):
        r0_ohm = self.at("r0_charge_ohm" if current > 0 else "r0_discharge_ohm", x[0])
        return np.array([self.at("ocv_v", x[0]) + r0_ohm * current + self.gains(x[0]) @ x[1:]])

    def jacobian(self, x):
        return np.r_[(self.at("ocv_v", x[0] + 1e-7) - self.at("ocv_v", x[0])) / 1e-7, self.gains(x[0])][None]

    def variance(self, soc, dt):
        log_error = np.interp(soc, self.columns["soc"], np.log(self.columns["error_v"]))
        return np.exp(2 * log_error) * ERROR_CORRELATION_S / max(dt, 1e-3)


def follow(peer, step, model, log):
    """Our state has a hysteresis element too, which this circuit leaves unused."""
    used, found = [0, 2, 3], []
    peer.x, peer.P = np.array([0.61, 0.0, 0.0]), model._P0[np.ix_(used, used)]
    for dt, current, voltage in zip(
        log["time"].diff().fillna(0), log["current"], log["voltage"], strict=True
    ):
        peer.Q = np.diag(model._Q[used]) * dt
        step(dt, current, voltage)
        found.append((peer.x[0], np.sqrt(peer.P[0, 0])))
    return found


def test_the_ekf_matches_filterpy(train, circuit, log):
    model, cell = (
        socml.ExtendedKalmanSOC(circuit, initial_soc=0.61).fit(train, train["soc"]),
        Textbook(circuit),
    )
    peer = ExtendedKalmanFilter(3, 1)

    def step(dt, current, voltage):
        moved, peer.F = cell.f(peer.x, dt, current), np.diag([1, *np.exp(-dt / cell.taus_s)])
        peer.predict()
        peer.x = moved
        peer.update(
            np.array([voltage]), cell.jacobian, cell.h, R=cell.variance(moved[0], dt), hx_args=current
        )

    np.testing.assert_allclose(model.estimate(log), follow(peer, step, model, log), atol=1e-7)


def test_the_ukf_matches_filterpy(train, circuit, log):
    model, cell = (
        socml.UnscentedKalmanSOC(circuit, initial_soc=0.61).fit(train, train["soc"]),
        Textbook(circuit),
    )
    # filterpy spreads its points over three states as ours are over four, when the fourth's stay at the mean.
    points = MerweScaledSigmaPoints(3, alpha=1, beta=0, kappa=1)
    peer = UnscentedKalmanFilter(3, 1, 1.0, cell.h, cell.f, points)

    def step(dt, current, voltage):
        peer.predict(dt, current=current)
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(np.array([voltage]), R=cell.variance(peer.x[0], dt), current=current)

    np.testing.assert_allclose(model.estimate(log), follow(peer, step, model, log), atol=1e-7)


@pytest.mark.parametrize(
    "broken", [np.zeros((4, 4)), -np.eye(4), np.ones((4, 4)) - 0.9 * np.eye(4) * [0, 1, 1, 1]]
)
def test_the_ukf_survives_a_covariance_that_is_not_positive_definite(train, circuit, log, broken):
    model = socml.UnscentedKalmanSOC(circuit).fit(train, train["soc"])
    model._P0 = 1e-3 * broken
    found = model.estimate(log)
    assert (found["soc"] - log["soc"]).abs().max() < 0.02 and (found["soc_std"][1:] > 0).all()


@pytest.mark.parametrize("name", ["ExtendedKalmanSOC", "UnscentedKalmanSOC", "FuzzyFusionSOC"])
@pytest.mark.parametrize(
    "settings", [{"n_rc": 0}, {"n_rc": 4, "hysteresis": True}, {"n_rc": 1, "pngv": True, "n_bands": 4}]
)
def test_filters_run_on_any_circuit(coarse, unseen, name, settings):
    rows = coarse[coarse["run"] == "US06_25C"]
    model = getattr(socml, name)(socml.EquivalentCircuit(**settings)).fit(rows, rows["soc"])
    assert socml.metrics.rmse(unseen["soc"], model.predict(unseen)) < 2.5


@pytest.mark.parametrize("name", ["ExtendedKalmanSOC", "UnscentedKalmanSOC"])
def test_a_gap_in_the_log_is_recovered_from(train, name):
    log = simulate(ONE_PAIR, drive("UDDS", 4000), 0.9, noise_v=0.001).drop(range(500, 2400))
    soc = getattr(socml, name)().fit(train, train["soc"]).predict(log)
    assert log["soc"].diff().min() < -0.3 and (soc - log["soc"]).abs().iloc[-500:].max() < 0.02


def test_soc_does_not_jump_where_the_circuit_switches(train):
    log = simulate(ONE_PAIR, drive("UDDS", 1500), 0.32, noise_v=0.001)
    soc = socml.ExtendedKalmanSOC(socml.MultiModelCircuit()).fit(train, train["soc"]).predict(log)
    assert soc[0] > 0.3 > 0.1 > soc[-1] and np.abs(np.diff(soc - log["soc"]))[100:].max() < 1e-3


@given(st.floats(0, 4), st.floats(-2, 2))
def test_the_fuzzy_weight_is_the_centroid_of_table_4(ratio, trend):
    sizes, z = ["VS", "S", "M", "L", "VL"], np.linspace(0, 1, 20_001)
    rules = {-1: "VL L M S VS", 0: "L M S VS VS", 1: "M S S VS VS"}
    outline = np.zeros_like(z)
    for peak, row in rules.items():
        for column, output in enumerate(row.split()):
            fired = min(
                np.interp(ratio, np.linspace(0, 3, 5), np.eye(5)[column]),
                1 - abs(np.clip(trend, -1, 1) - peak),
            )
            outline = np.maximum(outline, np.minimum(fired, 1 - 4 * np.abs(z - sizes.index(output) / 4)))
    centroid = np.trapezoid(z * outline) / np.trapezoid(outline)
    assert ekf_weight.py_func(ratio, trend, np.empty(5)) == pytest.approx(centroid, abs=1e-6)


def test_fusion_follows_equation_13(train, circuit, log):
    model = socml.FuzzyFusionSOC(circuit, initial_soc=0.6).fit(train, train["soc"])
    found = model.estimate(log)
    counted = log["current"] * log["time"].diff() / 3600 / model.capacity_ah_
    blend = found["ekf_weight"] * found["ekf_soc"].diff() + (1 - found["ekf_weight"]) * counted
    np.testing.assert_allclose(found["soc"].diff()[1:], blend[1:], atol=1e-12)


def test_the_counter_adds_up_the_current(train, log):
    given_start = socml.CoulombCounter(2.0, initial_soc=0.5).fit(train, train["soc"])
    np.testing.assert_allclose(given_start.predict(log), log["soc"] - 0.2)
    np.testing.assert_allclose(
        socml.CoulombCounter().fit(train, train["soc"]).predict(log), log["soc"], atol=0.01
    )


@pytest.mark.parametrize("name", ["ExtendedKalmanSOC", "UnscentedKalmanSOC"])
def test_soc_std_never_exceeds_that_of_knowing_nothing(train, log, name):
    """After each gap the variance grows by 0.25, and no voltage arrives to reduce it."""
    model, rows = getattr(socml, name)().fit(train, train["soc"]), np.arange(len(log))
    blind = log.assign(time=log["time"] + 86_400 * (rows // 100), voltage=log["voltage"].where(rows < 100))
    std = model.estimate(blind)["soc_std"]
    assert std.iloc[99] < 0.1 and std.max() == std.iloc[-1] == pytest.approx(12**-0.5)
