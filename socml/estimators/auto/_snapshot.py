"""From the bank of filters to the fields of a snapshot, and back. The C does the same, step for step.

A snapshot keeps one Gaussian for each mode. The modes have their own means and standard deviations, and share
one matrix of correlations, since 512 bytes have no room for more.
"""

import numpy as np

from socml._persistence.snapshot import (
    FULL_CORRELATION,
    N_SAVED_STATES,
    N_SLOT_SDS,
    N_SLOT_STATES,
    N_SLOTS,
    Values,
    fit_of,
    pack_snapshot,
    unpack_snapshot,
)
from socml._persistence.stream_state import State
from socml._utils.jit import Floats
from socml._utils.records import Records
from socml.estimators.auto.filter._bank import summarise
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import FIRST_HEALTH, FIRST_INITIAL, N_STATES, X

# After a refit, the states before this one still hold. The others were relative to the old circuit.
_N_REFIT_STATES = int(X.RESISTANCE)
# The lowest cell's SOC offset is negative, and the highest cell's is positive.
_OFFSET_SIGNS = np.array([-1.0, 1.0])
_NO_DISPLAY = -1.0
_BELOW_DIAGONAL = np.tril_indices(N_SAVED_STATES, -1)
_MONITOR_FIELDS = "n_updates", "age_s", "extrapolation_score", "mean_nis", "current_fault", "passes"


def _moments(log_weights: Floats, x: Floats, variances: Floats) -> tuple[float, Floats, Floats]:
    """The total log weight, the means and the standard deviations of a Gaussian sum."""
    total = np.logaddexp.reduce(log_weights)
    weights = np.exp(log_weights - total)
    mean = weights @ x
    return total, mean, np.sqrt(weights @ (np.maximum(variances, 0) + (x - mean) ** 2))


def _take_bank(bank: Records, track: np.void, n_slots: int) -> Values:
    x, block = bank["x"].copy(), track["block"]
    variances = np.diagonal(bank["P"], axis1=1, axis2=2).copy()
    # Add the charge that was counted since the last step of the filter.
    x[:, X.SOC] += (1 + x[:, X.INV_SOH_EXCESS]) * (
        block["charge"] - x[:, X.CURRENT_OFFSET] * block["counted_h"]
    )
    variances[:, X.SOC] += block["count_variance"]
    slots = np.minimum(bank["mode"], N_SLOTS - 1)
    log_weights, (means, sds) = np.zeros(N_SLOTS), np.zeros((2, N_SLOTS, N_STATES))
    for slot in range(n_slots):
        own = slots == slot
        log_weights[slot], means[slot], sds[slot] = _moments(bank["log_weight"][own], x[own], variances[own])
    top = log_weights[:n_slots].argmax()
    log_weights[:n_slots] -= log_weights[top]
    best = np.where(slots == top, bank["log_weight"], -np.inf).argmax()
    own_sds, response = np.sqrt(np.maximum(variances[best], 0)), track["response"]
    # Where the mode's filters disagree, that spread is not correlated with the other states.
    scales = np.where(np.arange(N_STATES) < N_SLOT_STATES, np.maximum(own_sds, sds[top]), own_sds)
    products = np.outer(scales, scales)[_BELOW_DIAGONAL]
    correlations = bank["P"][best][_BELOW_DIAGONAL] / np.where(products > 0, products, np.inf)
    return {
        "log_weights": log_weights,
        "soc": means[:, X.SOC],
        "health": means[:, FIRST_HEALTH:N_SLOT_STATES],
        "sds": sds[:, :N_SLOT_SDS],
        "shape_sds": scales[N_SLOT_SDS:N_SLOT_STATES],
        "errors": x[best, N_SLOT_STATES:N_SAVED_STATES],
        "error_sds": own_sds[N_SLOT_STATES:N_SAVED_STATES],
        "correlations": np.floor(FULL_CORRELATION * correlations + 0.5),
        "circuit": response["forced"] + response["decay"] * x[best, FIRST_INITIAL:],
        "hysteresis_sd": response["decay"][0] * own_sds[X.INITIAL_HYSTERESIS],
    }


def take_snapshot(state: State, model: Model, identity: str, fitted_ah: float) -> bytes:
    (track,), n_modes = state["track"], len(model.modes)
    monitor, pending, phase = track["monitor"], track["pending"], track["anchoring"]["cv_phase"]
    values = _take_bank(state["bank"][: track["n_filters"]], track, min(n_modes, N_SLOTS)) | {
        "n_modes": n_modes,
        "display_soc": np.nan_to_num(track["display"]["soc"], nan=_NO_DISPLAY),
        "imbalance": _OFFSET_SIGNS * track["cells"]["soc_offset"],
        "pending_probability": pending["probability"],
        "pending_spread": pending["spread"],
        "noise_v": np.sqrt(monitor["noise_variance"]),
        "innovation_v": np.sqrt(monitor["innovation_variance"]),
        **{name: monitor[name] for name in _MONITOR_FIELDS},
        "throughput": track["anchoring"]["throughput"],
        "cv_voltage": phase["voltage"],
        "cv_peak_c_rate": phase["peak_c_rate"],
        "cv_end_c_rate": phase["end_c_rate"],
        "cv_held_s": phase["duration_s"] - phase["sag_s"],
    }
    return pack_snapshot(identity, fitted_ah=fitted_ah, **values)


def _restore_bank(
    bank: Records, saved: Values, model: Model, is_same_fit: bool, capacity_ratio: float
) -> None:
    """`bank` has one filter for each mode, with that mode's prior. The ratio is of the new fit to the old."""
    n_slots, n_kept = min(int(saved["n_modes"]), N_SLOTS), N_SAVED_STATES if is_same_fit else _N_REFIT_STATES
    means = np.c_[saved["soc"], saved["health"]][:n_slots]
    sds = np.c_[saved["sds"], np.tile(saved["shape_sds"], (N_SLOTS, 1))][:n_slots]
    if is_same_fit and saved["n_modes"] == len(bank) <= N_SLOTS:
        bank["log_weight"] = saved["log_weights"][:n_slots]
    else:  # The modes are not those of the snapshot, so each gets the moments of them all.
        _, mean, sd = _moments(saved["log_weights"][:n_slots], means, sds**2)
        means, sds = np.tile(mean, (len(bank), 1)), np.tile(sd, (len(bank), 1))
    if not is_same_fit:  # These states are relative to the fitted capacity.
        means[:, X.INV_SOH_EXCESS] = (1 + means[:, X.INV_SOH_EXCESS]) * capacity_ratio - 1
        sds[:, X.INV_SOH_EXCESS] *= capacity_ratio
        means[:, X.CURRENT_OFFSET] /= capacity_ratio
        sds[:, X.CURRENT_OFFSET] /= capacity_ratio
    correlations = np.zeros((N_SAVED_STATES, N_SAVED_STATES))
    correlations[_BELOW_DIAGONAL] = saved["correlations"] / FULL_CORRELATION
    correlations += correlations.T + np.eye(N_SAVED_STATES)
    for x, P, mean, sd in zip(bank["x"], bank["P"], means, sds, strict=True):
        mean, sd = np.r_[mean, saved["errors"]], np.r_[sd, saved["error_sds"]]
        x[:n_kept], P[X.SOC, X.SOC] = mean[:n_kept], 0.0
        # After a refit the prior stays and is added to, since the new fit may know the battery better.
        P[:n_kept, :n_kept] *= not is_same_fit
        P[:n_kept, :n_kept] += (correlations * np.outer(sd, sd))[:n_kept, :n_kept]
        x[FIRST_INITIAL:] = saved["circuit"]
        P[FIRST_INITIAL:, FIRST_INITIAL:] = np.diag(
            np.full(len(saved["circuit"]), model.tuning["rested_pair_sd"].item() ** 2)
        )
        P[X.INITIAL_HYSTERESIS, X.INITIAL_HYSTERESIS] = saved["hysteresis_sd"] ** 2


def restore_snapshot(state: State, snapshot: bytes, model: Model, identity: str, fitted_ah: float) -> None:
    """Change an initial state in place."""
    saved = unpack_snapshot(snapshot, fitted_ah, has_modes=True)
    is_same_fit, capacity_ratio = saved["fit"] == fit_of(identity), fitted_ah / saved["fitted_ah"]
    (track,) = state["track"]
    monitor, pending, phase = track["monitor"], track["pending"], track["anchoring"]["cv_phase"]
    _restore_bank(state["bank"][: len(model.modes)], saved, model, is_same_fit, capacity_ratio)
    state["bank"]["is_most_probable"] = False
    track["display"]["soc"] = np.nan if saved["display_soc"] < 0 else saved["display_soc"]
    track["cells"]["soc_offset"] = _OFFSET_SIGNS * saved["imbalance"]
    pending["probability"], pending["spread"] = saved["pending_probability"], saved["pending_spread"]
    phase["voltage"], phase["peak_c_rate"] = saved["cv_voltage"], saved["cv_peak_c_rate"]
    phase["end_c_rate"], phase["duration_s"] = saved["cv_end_c_rate"], saved["cv_held_s"]
    if is_same_fit:  # The monitor's statistics describe how well the old fit did.
        monitor["noise_variance"], track["anchoring"]["throughput"] = (
            saved["noise_v"] ** 2,
            saved["throughput"],
        )
        monitor["innovation_variance"] = saved["innovation_v"] ** 2
        for name in _MONITOR_FIELDS:
            monitor[name] = saved[name]
    summarise(state["bank"], track, model._replace(cell=model.cell[0], tuning=model.tuning[0]))
