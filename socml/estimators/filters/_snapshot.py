"""From the extended Kalman filter's state to the fields of a snapshot, and back. The C does the same."""

import numpy as np

from socml._persistence.snapshot import LAYOUT, fit_of, pack_snapshot, unpack_snapshot
from socml._persistence.stream_state import State
from socml.cell import rested_hysteresis
from socml.estimators.filters._kalman_steps import CIRCUIT, SOC

# The snapshot has room for the hysteresis and for the first RC pairs.
(_MAX_CIRCUIT_STATES,) = LAYOUT["circuit"].shape


def take_snapshot(state: State, identity: str, fitted_ah: float) -> bytes:
    x, sds = state["x"], np.sqrt(np.maximum(np.diag(state["P"]), 0))
    if np.isnan(x[SOC]):  # No voltage has arrived yet.
        return pack_snapshot(identity, fitted_ah=fitted_ah, pending_probability=1.0)
    saved = {name: np.zeros(LAYOUT[name].shape) for name in ("soc", "sds", "circuit")}
    circuit = np.nan_to_num(x[CIRCUIT:][:_MAX_CIRCUIT_STATES], nan=rested_hysteresis(x[SOC]))
    saved["soc"][0], saved["sds"][0, SOC], saved["circuit"][: len(circuit)] = x[SOC], sds[SOC], circuit
    return pack_snapshot(identity, fitted_ah=fitted_ah, hysteresis_sd=sds[CIRCUIT], **saved)


def restore_snapshot(state: State, snapshot: bytes, identity: str, fitted_ah: float) -> None:
    """Change an initial state in place. After a refit, the RC pairs may be others, and so start at rest."""
    saved = unpack_snapshot(snapshot, fitted_ah, has_modes=False)
    if saved["pending_probability"] == 1:
        return
    x, P = state["x"], state["P"]
    circuit = x[CIRCUIT:][: _MAX_CIRCUIT_STATES if saved["fit"] == fit_of(identity) else 1]
    x[SOC], circuit[:] = saved["soc"][0], saved["circuit"][: len(circuit)]
    P[SOC, SOC], P[CIRCUIT, CIRCUIT] = saved["sds"][0, SOC] ** 2, saved["hysteresis_sd"] ** 2
