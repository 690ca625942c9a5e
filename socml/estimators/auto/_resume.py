"""Resuming a saved state whose model has changed since it was saved."""

import numpy as np

from socml._utils.diagnostic import Diagnostic, Setting, warning
from socml._utils.jit import Floats
from socml.estimators._base import State
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import FIRST_ERROR, X
from socml.exceptions import SocmlWarning

# The settings that a state records, in order, and the health states whose prior each one widens.
RECORDED_SETTINGS = {
    "current_gain_std": [X.INV_SOH_EXCESS, X.RESISTANCE],
    "current_offset_std": [X.CURRENT_OFFSET],
    "voltage_offset_std": [X.VOLTAGE_OFFSET],
    "initial_soh": [],
    "initial_soh_std": [],
}
# These states are relative to the model's own curve and resistance.
_RELATIVE_TO_TABLES = list(range(X.RESISTANCE, FIRST_ERROR))


def apply_settings(state: State, settings: Floats) -> list[Diagnostic]:
    """Add the uncertainty of worse sensors to a state. Warn of each change that cannot take effect.

    `settings` has the values of `RECORDED_SETTINGS`, in the units of the states.
    """
    track, bank, unused = state["track"][0], state["bank"], []
    recorded = np.where(np.isnan(track["settings"]), settings, track["settings"])  # Format 2 has none.
    for (name, states), old, new in zip(RECORDED_SETTINGS.items(), recorded, settings, strict=True):
        if states and new > old:
            bank["P"][: track["n_filters"], states, states] += new**2 - old**2
        elif new != old and (states or new):
            template = (
                "The saved state began with another {setting}, and this change has no effect on what it has "
                "learned. Start a new state to use the new value."
            )
            unused.append(warning(SocmlWarning, "setting_unused", template, setting=Setting(name)))
    track["settings"] = settings
    return unused


def adopt_state(state: State, fresh: State, model: Model) -> None:
    """Fit a state from the datasheet model of an earlier release to today's, which has other priors.

    It keeps the SOC, the capacity and the sensors' offsets, and learns the curve and the resistance again.
    """
    track, old = state["track"][0], state["bank"].copy()
    summary, n_modes = track["summary"], len(model.modes)
    best = old[summary["most_probable"]]
    state["bank"][:] = fresh["bank"]
    for ekf, prior in zip(state["bank"][:n_modes], fresh["bank"], strict=False):
        x, P = ekf["x"], ekf["P"]
        x[:], P[:] = best["x"], best["P"]
        x[:FIRST_ERROR], x[_RELATIVE_TO_TABLES] = summary["x"], 0.0
        P[_RELATIVE_TO_TABLES], P[:, _RELATIVE_TO_TABLES] = 0.0, 0.0
        P[X.SOC, X.SOC] = max(P[X.SOC, X.SOC], summary["soc_variance"])
        for health in *_RELATIVE_TO_TABLES, X.CURRENT_OFFSET, X.VOLTAGE_OFFSET:
            P[health, health] += prior["P"][health, health]
    track["n_filters"], summary["most_probable"], track["load"]["mode"] = n_modes, 0, 0
    summary["x"][_RELATIVE_TO_TABLES] = track["load"]["x"][_RELATIVE_TO_TABLES] = 0.0
