"""The smoother: the filter's SOC estimates, smoothed backwards (Rauch, Tung and Striebel)."""

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.jit import Floats, jit
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import initial_state, run_filter
from socml.estimators.auto.filter._state import Work

# The standard deviations of Coulomb counting over one capacity of throughput, and over a gap at rest.
_COUNTING_SD, _GAP_SD = 0.01, 0.003
# The battery was used during a gap if SOC changes across it by more standard deviations than this.
_JUMP_SIGMAS = 2.0
_USED = [OUTPUTS.index(name) for name in ("soc", "soc_std", "capacity_ah", "current_offset")]


@jit
def _smooth(rows: Rows, soc: Floats, sd: Floats, capacity_ah: Floats, offset_a: Floats) -> None:
    """Overwrite `soc` from its end back. The capacity and the offset are smoothed along with it."""
    for k in range(len(soc) - 2, -1, -1):
        gained = (rows.current[k + 1] - offset_a[k + 1]) * rows.step_s[k + 1] / 3600 / capacity_ah[k + 1]
        residual, P = soc[k + 1] - gained - soc[k], sd[k] ** 2
        Q = _COUNTING_SD**2 * abs(gained)
        if rows.gap_s[k + 1] > 0:
            # A jump adds a variance of 1, so that nothing is smoothed across it.
            Q += _GAP_SD**2 + (abs(residual) > _JUMP_SIGMAS * sd[k])
        # Early rows have a large P, so they take their SOC almost wholly from the later rows.
        soc[k] += P / (P + Q) * residual
        decay = np.exp(-abs(gained))
        capacity_ah[k] += decay * (capacity_ah[k + 1] - capacity_ah[k])
        offset_a[k] += decay * (offset_a[k + 1] - offset_a[k])


def smoothed_soc(model: Model, log: Log, initial_soc: float = np.nan) -> Floats:
    """The smoothed SOC at each row, which uses both the earlier and the later rows of its run."""
    soc, work = np.empty(log.edges[-1]), Work.new()
    for run in log.runs():
        rows, state = log.rows.take(run), initial_state(model, initial_soc)
        out = np.empty((len(rows.current), len(OUTPUTS)))
        run_filter(state["bank"], state["track"], model, work, rows, out)
        columns = np.ascontiguousarray(out[:, _USED].T)
        _smooth(rows, *columns)
        soc[run] = columns[0]
    return soc
