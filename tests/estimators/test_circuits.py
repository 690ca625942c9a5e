"""Circuits against a simulated cell whose values are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import socml
from pipelines._simulated import drive, ocv_v
from socml.cell.identification._ocv import ocv_table

NOISE_V = 0.001
TRUE = {
    "r0_charge_ohm": 0.04,
    "r0_discharge_ohm": 0.05,
    "r1_ohm": 0.02,
    "tau1_s": 12,
    "r2_ohm": 0.03,
    "tau2_s": 150,
}
TABLE = np.column_stack([np.linspace(0, 1, 101), ocv_v(np.linspace(0, 1, 101))])


def lag(values, tau):
    return lfilter([-np.expm1(-1 / tau)], [1, -np.exp(-1 / tau)], values)


def cell(c_rate, start=0.95, celsius=25.0, growth=1.0):
    """A 2 Ah cell with two pairs, logged each second."""
    current, soc = 2 * c_rate, start + np.cumsum(c_rate) / 3600
    drop = current * np.where(current > 0, TRUE["r0_charge_ohm"], TRUE["r0_discharge_ohm"])
    drop += sum(TRUE[f"r{j}_ohm"] * lag(current, TRUE[f"tau{j}_s"]) for j in (1, 2))
    voltage = np.random.default_rng(0).normal(ocv_v(soc) + growth * drop, NOISE_V)
    signals = {"time": np.arange(len(soc)), "current": current, "voltage": voltage, "temperature": celsius}
    return pd.DataFrame(signals | {"soc": soc})


@pytest.fixture(scope="module")
def log():
    return cell(drive("UDDS", 4600) * (np.arange(4600) % 900 < 650) * 1.5)


def rmse_v(circuit, log):
    return np.sqrt(np.mean((circuit.simulate(log, log["soc"]) - log["voltage"]) ** 2))


def test_the_default_recovers_the_values(log):
    circuit = socml.EquivalentCircuit().fit(log, log["soc"])
    found = circuit.parameters_.query("0.3 < soc < 0.9")
    assert found[list(TRUE)].mean().to_dict() == pytest.approx(TRUE, rel=0.05)
    assert circuit.capacity_ah_ == pytest.approx(2.0)
    np.testing.assert_allclose(found["ocv_v"], ocv_v(found["soc"]), atol=0.003)
    assert found["error_v"].between(NOISE_V, 2 * NOISE_V).all()


@pytest.mark.parametrize("optimizer", ["least_squares", "local", "ga", "annealing", "pso", "mfo"])
def test_each_optimizer_reaches_twice_the_noise(log, optimizer):
    circuit = socml.EquivalentCircuit(optimizer=optimizer, n_bands=10, ocv=TABLE).fit(log, log["soc"])
    assert rmse_v(circuit, log) < 2 * NOISE_V
    bands = circuit.parameters_.query("0.3 < soc < 0.9")
    assert (bands.groupby(bands["soc"] // 0.1)["r1_ohm"].nunique() == 1).all()
    assert bands["r1_ohm"].nunique() > 1


def test_simulation_needs_only_the_current_and_a_start(log):
    circuit, other = socml.EquivalentCircuit().fit(log, log["soc"]), cell(drive("US06", 1500), start=0.8)
    np.testing.assert_allclose(
        circuit.simulate(other[["time", "current"]], 0.8), other["voltage"], atol=0.007
    )


def test_each_temperature_has_its_own_values(log):
    cold = cell(log["current"].to_numpy() / 2, celsius=0.0, growth=2.0)
    both = pd.concat([log.assign(run=0), cold.assign(run=1)])
    found = socml.EquivalentCircuit().fit(both, both["soc"]).parameters_.query("0.3 < soc < 0.9")
    assert found.groupby("temperature")["r0_discharge_ohm"].mean().to_dict() == pytest.approx(
        {0: 0.1, 25: 0.05}, rel=0.05
    )


@pytest.mark.parametrize("optimizer", ["least_squares", "local"])
def test_hysteresis_is_found(optimizer):
    rows = cell(np.r_[0, np.tile(np.repeat([-1.0, 0, 0.7, 0], [400, 100, 300, 100]), 8)])
    state, states = -1.0, []
    for rate in rows["current"] / 2:
        state += (np.sign(rate) - state) * -np.expm1(-abs(rate) / 3600 / 0.015)
        states.append(state)
    rows["voltage"] += 0.015 * np.array(states)
    circuit = socml.EquivalentCircuit(hysteresis=True, optimizer=optimizer, ocv=TABLE).fit(rows, rows["soc"])
    assert circuit.parameters_.query("0.6 < soc < 0.9")["hysteresis_v"].mean() == pytest.approx(
        0.015, rel=0.15
    )


@pytest.mark.parametrize("optimizer", ["least_squares", "local"])
def test_the_pngv_capacitor_is_found(log, optimizer):
    rows = log.assign(voltage=log["voltage"] + log["current"].cumsum() / 50_000)
    circuit = socml.EquivalentCircuit(pngv=True, optimizer=optimizer, ocv=TABLE).fit(rows, rows["soc"])
    assert circuit.parameters_.query("0.3 < soc < 0.9")["cb_f"].median() == pytest.approx(50_000, rel=0.1)


def test_the_multi_model_is_each_part_on_its_side(log):
    parts = {"low": socml.EquivalentCircuit(0), "high": socml.EquivalentCircuit(2)}
    both = socml.MultiModelCircuit(**parts, threshold=0.5).fit(log, log["soc"])
    found = both.simulate(log, log["soc"])
    for part, side in (both.low_, log["soc"] < 0.48), (both.high_, log["soc"] > 0.55):
        np.testing.assert_allclose(found[side], part.simulate(log, log["soc"])[side], atol=2e-3)
    assert np.diff(both.parameters_["ocv_v"]).min() > 0


SLOW = np.repeat([0, -0.1, 0.1], [1, 35_000, 35_000])
HPPC = np.r_[0, np.tile(np.repeat([0, -2.0, 0, 2.0, -1.0], [1500, 10, 40, 10, 180]), 19), np.zeros(1500)]


@pytest.mark.parametrize("c_rate", [SLOW, HPPC], ids=["slow", "hppc"])
def test_the_ocv_can_come_from_a_test(log, c_rate):
    test = cell(c_rate, start=1.0).drop(columns="soc")
    found = socml.EquivalentCircuit(ocv=test).fit(log, log["soc"]).parameters_.query("0.1 < soc < 0.95")
    np.testing.assert_allclose(found["ocv_v"], ocv_v(found["soc"]), atol=0.004)


@given(st.lists(st.floats(3.1, 4.1), min_size=1, max_size=30))
def test_any_table_becomes_a_rising_curve(volts):
    table = np.column_stack([np.linspace(0.1, 0.9, len(volts) + 2), [3.0, *volts, 4.2]])
    assert np.diff(ocv_table(table, np.linspace(0, 1, 51), np.array([25.0]), 1.0).ravel()).min() > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_rc": 9}, "n_rc is 9"),
        ({"optimizer": "adam"}, "Choose from least_squares"),
        ({"optimizer": "pso", "kinetics": True}, "default optimizer"),
        ({"ocv": TABLE * [100, 1]}, "not percent"),
        ({"ocv": np.column_stack([1 - TABLE[:, 0], TABLE[:, 1]])}, "does not rise"),
        ({"ocv": "table.csv"}, "rows of"),
        ({"ocv": cell(drive("US06", 2000))}, "neither a slow test"),
    ],
)
def test_a_bad_setting_is_named(log, settings, message):
    with pytest.raises(ValueError, match=message):
        socml.EquivalentCircuit(**settings).fit(log, log["soc"])
