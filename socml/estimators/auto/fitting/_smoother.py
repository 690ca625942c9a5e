"""SOC with hindsight: the filter's estimates, smoothed backwards (Rauch, Tung and Striebel)."""

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.jit import Floats, jit
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import follow, start
from socml.estimators.auto.filter._state import Work

# How far the count strays over one capacity of throughput, and over a gap that hid nothing.
_COUNTING_SD, _GAP_SD = 0.01, 0.003
# A gap hid something if the SOC on its two sides differs by more deviations than this.
_JUMP_SIGMAS = 2.0
_USED = [OUTPUTS.index(name) for name in ("soc", "soc_std", "capacity_ah", "current_offset")]


@jit
def _smooth(rows: Rows, soc: Floats, deviation: Floats, capacity_ah: Floats, offset_a: Floats) -> None:
    """Overwrite `soc` from its end back. The capacity and the offset are smoothed along with it."""
    for k in range(len(soc) - 2, -1, -1):
        gained = (rows.current[k + 1] - offset_a[k + 1]) * rows.step_s[k + 1] / 3600 / capacity_ah[k + 1]
        surprise, P = soc[k + 1] - gained - soc[k], deviation[k] ** 2
        Q = _COUNTING_SD**2 * abs(gained)
        if rows.gap_s[k + 1] > 0:
            Q += _GAP_SD**2 + (abs(surprise) > _JUMP_SIGMAS * deviation[k])
        # While the filter is still finding its start, its deviation falls faster than the count can explain.
        soc[k] += P / (P + Q) * surprise
        kept = np.exp(-abs(gained))
        capacity_ah[k] += kept * (capacity_ah[k + 1] - capacity_ah[k])
        offset_a[k] += kept * (offset_a[k + 1] - offset_a[k])


def hindsight(model: Model, log: Log, initial_soc: float = np.nan) -> Floats:
    """The SOC at each row, from all the rows of its run."""
    soc, work = np.empty(log.edges[-1]), Work.new()
    for run in log.runs():
        rows, state = log.rows.take(run), start(model, initial_soc)
        out = np.empty((len(rows.current), len(OUTPUTS)))
        follow(state["bank"], state["track"], model, work, rows, out)
        columns = np.ascontiguousarray(out[:, _USED].T)
        _smooth(rows, *columns)
        soc[run] = columns[0]
    return soc
