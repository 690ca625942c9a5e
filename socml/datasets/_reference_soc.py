"""`reference_soc`: labels for one log, from its counted charge or from a fitted model."""

from typing import Any

import numpy as np
import pandas as pd

from socml._data.contract import as_frame
from socml._utils.diagnostic import Setting, emit, warning
from socml.exceptions import DataWarning
from socml.io import MODEL_LABELLED, STARTS_FULL, label_run, split_runs


def reference_soc(
    log: pd.DataFrame,
    capacity_ah: float | None = None,
    *,
    initial_soc: float | None = None,
    model: Any = None,
) -> pd.Series:
    """Label a log with SOC = 1 - charge drawn since full / rated capacity, or with a model's estimates.

    Charge comes from the cycler's counters (``charge_ah``) if the log has them, or else from the current.
    Each run needs an anchor, which is a row of known SOC. The first of these that applies is used:
    `initial_soc`; the end of each full charge; a first row that rests at the voltage of a full battery, which
    also gives a `socml.exceptions.DataWarning`. A gap, when the logger was off, holds no charge. If charge
    probably flowed during a gap, that gives a warning too.

    Parameters
    ----------
    log : pandas.DataFrame
        ``time`` (s), ``current`` (A, positive on charge) and ``voltage`` (V, of a cell or a pack), as from
        `read_log`.
    capacity_ah : float, optional
        Rated capacity in Ah. It is needed unless `model` is given.
    initial_soc : float, optional
        The SOC on the first row of each run, as a fraction.
    model : SOCEstimator, optional
        Label with this fitted model's estimates, smoothed backwards from each run's end. The log then needs
        no anchor. Such labels share the model's errors, and its SOC is over the present capacity.

    Returns
    -------
    pandas.Series
        SOC as a fraction. It may stray a little outside 0..1. ``attrs["anchors"]`` names the rules used.

    See Also
    --------
    read_log : Read the log from a file.
    socml.datasets.load_logs : Read and label many files.

    Examples
    --------
    >>> import pandas as pd, socml
    >>> log = pd.DataFrame({"time": [0, 1800, 3600], "current": -1.0, "voltage": [4.0, 3.8, 3.6]})
    >>> socml.reference_soc(log, capacity_ah=2.0, initial_soc=0.9).round(2).tolist()
    [0.9, 0.65, 0.4]
    """
    log = as_frame(log)
    if model is None:
        runs = [label_run(run, capacity_ah, initial_soc) for run in split_runs(log)]
        values, anchors = np.concatenate([run.soc for run in runs]), [run.anchor for run in runs]
        if STARTS_FULL in anchors:
            text = "SOC is anchored at {anchor}. Pass {option} to confirm or override."
            emit(warning(DataWarning, "starts_full", text, anchor=STARTS_FULL, option=Setting("initial_soc")))
        emit(*(one for run in runs for one in run.warnings))
    elif capacity_ah is not None or initial_soc is not None:
        raise ValueError("model has its own capacity and initial SOC. Leave out capacity_ah and initial_soc.")
    else:
        from socml.estimators import smoothed_soc  # slow to import, and not needed for counting

        values, anchors = smoothed_soc(model, log), [MODEL_LABELLED]
    soc = pd.Series(values, index=log.index, name="soc")
    soc.attrs["anchors"] = list(dict.fromkeys(anchors))
    return soc
