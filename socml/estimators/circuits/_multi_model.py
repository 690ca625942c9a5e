"""One circuit for low SOC and another for the rest, after Lai et al. (2018)."""

from typing import Any

import numpy as np
from sklearn.base import clone

from socml._data.contract import Log
from socml._utils.checks import check_choice, require_number
from socml._utils.jit import Floats
from socml.cell import OCV, Tables, read_table
from socml.estimators.circuits._equivalent import BaseCircuit, EquivalentCircuit

_ABOVE = {"online": {"n_rc": 2, "optimizer": "pso"}, "offline": {"n_rc": 4, "optimizer": "mfo"}}
_BELOW = {"n_rc": 1, "pngv": True, "optimizer": "local"}
_BLEND_SOC = 0.01


class MultiModelCircuit(BaseCircuit):
    """Two equivalent circuits, one below a threshold of SOC and one above it.

    Their values blend over one point of SOC on each side, and share one set of states. So neither the
    voltage nor a filter's SOC jumps at the switch.

    Parameters
    ----------
    preset : {"online", "offline"}, default="online"
        The paper's choices: PNGV by local search below, and above it 2RC by PSO ("online") or 4RC by
        moth-flame ("offline").
    low, high : EquivalentCircuit, optional
        Circuits that take the place of the preset's.
    threshold : float, default=0.2
    ocv : array or DataFrame, optional
        The OCV of both circuits; see `EquivalentCircuit`.
    capacity_ah : float, optional
    random_state : int or None, default=0
        Seeds the preset's optimisers.

    Attributes
    ----------
    low_, high_ : EquivalentCircuit
    parameters_ : DataFrame
    capacity_ah_ : float

    See Also
    --------
    EquivalentCircuit : One circuit for every SOC.

    References
    ----------
    X. Lai, D. Qiao, Y. Zheng and L. Zhou, "A Fuzzy State-of-Charge Estimation Algorithm Combining Ampere-Hour
    and an Extended Kalman Filter for Li-Ion Batteries Based on Multi-Model Global Identification", 2018.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> run = cells.data["run"] == "US06_25C"
    >>> circuit = socml.MultiModelCircuit().fit(cells.data[run], cells.target[run])
    >>> circuit.low_.pngv, circuit.high_.optimizer
    (True, 'pso')
    """

    def __init__(
        self,
        preset: str = "online",
        *,
        low: EquivalentCircuit | None = None,
        high: EquivalentCircuit | None = None,
        threshold: float = 0.2,
        ocv: Any = None,
        capacity_ah: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.preset = preset
        self.low = low
        self.high = high
        self.threshold = threshold
        self.ocv = ocv
        self.capacity_ah = capacity_ah
        self.random_state = random_state

    def _part(self, given: EquivalentCircuit | None, preset: dict[str, Any]) -> EquivalentCircuit:
        part = EquivalentCircuit(**preset, random_state=self.random_state) if given is None else clone(given)
        return part if self.ocv is None else part.set_params(ocv=self.ocv)

    def _identify(self, log: Log, soc: Floats, capacity_ah: float) -> tuple[Tables, Floats]:
        check_choice("preset", self.preset, tuple(_ABOVE))
        require_number("threshold", self.threshold, 0, 1)
        self.low_ = self._part(self.low, _BELOW)._fit(log, soc, capacity_ah)
        self.high_ = self._part(self.high, _ABOVE[self.preset])._fit(log, soc, capacity_ah)
        models = self.low_._model, self.high_._model
        ends = self.threshold + np.array([-_BLEND_SOC, _BLEND_SOC])
        knots, knots_c = np.unique(np.r_[models[0].knots, models[1].knots, ends].round(6)), models[0].knots_c
        grid = tuple(axis.ravel() for axis in np.meshgrid(knots, knots_c, indexing="ij"))
        fraction = np.interp(knots, ends, [0, 1])[:, None, None]

        def joined(low: Floats, high: Floats, *, borrow: bool = False) -> Floats:
            low, high = (
                read_table(table, model.knots, knots_c, *grid).reshape(len(knots), len(knots_c), -1)
                for table, model in zip((low, high), models, strict=True)
            )
            # A pair that one circuit lacks has no resistance there, and keeps the other's time constant.
            low = np.concatenate([low, borrow * high[..., low.shape[2] :]], axis=2)
            high = np.concatenate([high, borrow * low[..., high.shape[2] :]], axis=2)
            return low + fraction * (high - low)

        coefficients = joined(models[0].coefficients, models[1].coefficients)
        ocv = joined(self.low_._ocv, self.high_._ocv)
        ramp = 0.005 * knots[:, None]
        for curve in coefficients[..., OCV], ocv[..., 0]:
            curve[:] = np.maximum.accumulate(curve - ramp) + ramp
        coefficients += 1e-12 * coefficients.any(axis=(0, 1))  # Marks the terms in use.
        time_constants = joined(models[0].time_constants, models[1].time_constants, borrow=True)
        return Tables(
            knots, knots_c, coefficients, time_constants, joined(models[0].log_error, models[1].log_error)
        ), ocv
