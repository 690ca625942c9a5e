import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from socml.cell._bulk_surface import BulkSurface, Modes, from_modes, to_modes
from socml.estimators.filters._kalman_steps import ERROR_CORRELATION_S
from socml.estimators.filters._linear import _INITIAL_STD, _VARIANCE_PER_S

VALUES = BulkSurface(9000.0, 400.0, 0.05, 0.03, 0.03)._asdict()


def impedance(values, s):
    bulk, surface = values.end_ohm + 1 / (s * values.bulk_f), values.surface_ohm + 1 / (s * values.surface_f)
    return values.terminal_ohm + bulk * surface / (bulk + surface)


@given(st.floats(100, 1e6), st.floats(1e-3, 0.2), st.floats(1e-3, 0.5), st.floats(1, 1000))
def test_the_five_values_have_the_impedance_of_their_modes(total_f, r0_ohm, r1_ohm, tau_s):
    modes, s = Modes(total_f, r0_ohm, r1_ohm, tau_s), 1j * np.geomspace(1e-4, 10, 6)
    values = from_modes(modes)
    assert min(values) >= 0
    np.testing.assert_allclose(
        impedance(values, s), 1 / (s * total_f) + r0_ohm + r1_ohm / (1 + s * tau_s), 1e-6
    )
    np.testing.assert_allclose(to_modes(values), modes, rtol=1e-6)


def test_it_matches_filterpy_on_the_capacitors_own_voltages(new_cell, uneven_steps):
    settings = {
        "ocv": [(0, 3.3), (1, 4.2)],
        "initial_soc": 0.6,
        "process_noise": 30,
        "measurement_noise": 0.1,
    }
    model = socml.KalmanSOC(VALUES, capacity_ah=2.0, **settings).fit(new_cell, new_cell["soc"])
    model.circuit_._model.log_error[:] = np.log(0.004)
    log = simulate(ONE_PAIR, drive("UDDS", 400), 0.7, step_s=uneven_steps[:400], noise_v=0.002)

    # Eq. 10, with the current as a third state so that one exponential discretises both matrices.
    c_b, c_s, r_e, r_s, r_t = VALUES.values()
    a, b = 1 / (c_b * (r_e + r_s)), 1 / (c_s * (r_e + r_s))
    dynamics = np.array([[-a, a, a * r_s], [b, -b, b * r_e], [0, 0, 0]])
    output, settled = np.array([r_s, r_e]) / (r_e + r_s), np.array([c_b, c_s]) / (c_b + c_s)
    unmix = np.linalg.inv([settled, output - settled])
    total_f, _, r1_ohm, tau_s = to_modes(BulkSurface(**VALUES))
    volts_per_unit = np.array([7200 / total_f, 2 * r1_ohm])
    peer, expected = KalmanFilter(dim_x=2, dim_z=1, dim_u=1), []
    peer.x, peer.H = np.full((2, 1), 3.3 + 0.9 * 0.6), output[None]
    peer.P = unmix @ np.diag((volts_per_unit * _INITIAL_STD) ** 2) @ unmix.T
    for step_s, current, voltage in zip(
        log["time"].diff().fillna(0), log["current"], log["voltage"], strict=True
    ):
        move = expm(dynamics * step_s)
        Q = unmix @ np.diag(30 * volts_per_unit**2 * _VARIANCE_PER_S * [step_s, min(step_s, tau_s)]) @ unmix.T
        peer.predict(u=[[current]], B=move[:2, 2:], F=move[:2, :2], Q=Q)
        R = 0.1 * 0.004**2 * ERROR_CORRELATION_S / max(step_s, 1e-3)
        peer.update(voltage - (r_t + r_e * r_s / (r_e + r_s)) * current, R=R)
        expected.append(settled @ peer.x[:, 0])

    found = model.estimate(log)
    np.testing.assert_allclose(found["ocv_v"], expected, atol=1e-9, rtol=0)
    np.testing.assert_allclose(found["soc"], (np.array(expected) - 3.3) / 0.9, atol=1e-8)


def test_the_learned_values_are_those_of_the_simulated_cell(new_cell):
    table = socml.KalmanSOC().fit(new_cell, new_cell["soc"]).parameters_
    half_full = table.loc[(table["soc"] - 0.5).abs().idxmin(), list(VALUES)]
    # At half charge the OCV rises by 0.7 V per unit of SOC.
    assert to_modes(BulkSurface(**half_full)) == pytest.approx((7200 / 0.7, 0.05375, 0.02, 30), rel=0.05)
    assert half_full["end_ohm"] == pytest.approx(half_full["surface_ohm"])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"parameters": {"bulk_f": 1.0}}, "terminal_ohm"),
        ({"parameters": VALUES | {"surface_f": 0}}, "surface_f"),
        ({"parameters": VALUES | {"end_ohm": "low"}}, "end_ohm"),
        ({"measurement_noise": 0}, "measurement_noise"),
        ({"process_noise": None}, "process_noise"),
    ],
)
def test_a_bad_setting_is_named(new_cell, settings, named):
    with pytest.raises(ValueError, match=named):
        socml.KalmanSOC(**settings).fit(new_cell, new_cell["soc"])
