"""Simulated cells whose circuit is known, for the studies of online identification.

Nothing here calls socml, so the estimators' tests can use it as an independent reference.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipelines.make_sample import demand


@dataclass(frozen=True)
class Cell:
    """Resistances are those at 25 °C and full. They rise in the cold and toward empty."""

    capacity_ah: float
    r0_ohm: float
    # Each RC pair's resistance in ohms and time constant in seconds.
    pairs: tuple[tuple[float, float], ...]
    c: float = 1.0
    k_per_s: float = 0.001

    def aged(self, growth: float) -> "Cell":
        """The same cell with every resistance multiplied."""
        pairs = tuple((growth * ohm, tau_s) for ohm, tau_s in self.pairs)
        return replace(self, r0_ohm=growth * self.r0_ohm, pairs=pairs)


ONE_PAIR = Cell(2.0, 0.05, ((0.02, 30.0),))
POLYMER = Cell(0.86, 0.075, ((0.045, 20.0), (0.05, 200.0)), c=0.92, k_per_s=0.0008)


def ocv_v(soc: np.ndarray) -> np.ndarray:
    return 3.45 + 0.55 * soc + 0.2 * soc**3 - 0.45 * np.exp(-20 * soc)


def drive(cycle: str, seconds: int, mean_c_rate: float = 0.6) -> np.ndarray:
    """A drive cycle's C-rate each second, positive when charging. It starts at rest."""
    lap = demand(cycle)
    return np.r_[0.0, np.resize(np.clip(-lap * mean_c_rate / lap.mean(), -3.0, 1.5), seconds - 1)]


def _lag(values: np.ndarray, step_s: np.ndarray, tau_s: float) -> np.ndarray:
    out, state = np.empty(len(values)), 0.0
    for k, (value, decay) in enumerate(zip(values.tolist(), np.exp(-step_s / tau_s).tolist(), strict=True)):
        out[k] = state = decay * state + (1 - decay) * value
    return out


def simulate(
    cell: Cell,
    c_rate: np.ndarray,
    start_soc: float,
    *,
    step_s: float | np.ndarray = 1.0,
    celsius: float = 25.0,
    noise_v: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """A log, with the true `soc`, `available_soc`, `ocv_v` and `r0_ohm` beside it."""
    step_s = np.r_[0.0, np.broadcast_to(step_s, len(c_rate))[1:]]
    current = c_rate * cell.capacity_ah
    soc = start_soc + np.cumsum(c_rate * step_s) / 3600
    available = soc + (1 - cell.c) / (cell.c * cell.k_per_s) * _lag(c_rate, step_s, 1 / cell.k_per_s) / 3600
    cold = np.exp(2500 * (1 / (celsius + 273.15) - 1 / 298.15))
    r0_ohm = cell.r0_ohm * cold * (1 + 0.3 * (1 - available) ** 2)
    pairs_v = sum(cold * ohm * _lag(current, step_s, tau_s) for ohm, tau_s in cell.pairs)
    noise = np.random.default_rng(seed).normal(0, noise_v, len(soc))
    signals = {"current": current, "voltage": ocv_v(available) + r0_ohm * current + pairs_v + noise}
    truth = {"soc": soc, "available_soc": available, "ocv_v": ocv_v(available), "r0_ohm": r0_ohm}
    return pd.DataFrame({"time": step_s.cumsum(), **signals, "temperature": celsius, **truth})


def training_log(cell: Cell, temperatures: tuple[float, ...] = (25.0,), noise_v: float = 0.0) -> pd.DataFrame:
    """At each temperature, a US06 discharge and one of 1C pulses with rests. Neither holds any UDDS."""
    pulses = np.tile(np.repeat([0.0, -1.0], [600, 400]), 8)
    loads = [(celsius, c_rate) for celsius in temperatures for c_rate in (drive("US06", 5400), pulses)]
    runs = [
        simulate(cell, c_rate, 1.0, celsius=celsius, noise_v=noise_v, seed=run).assign(run=run)
        for run, (celsius, c_rate) in enumerate(loads)
    ]
    return pd.concat(runs, ignore_index=True)
