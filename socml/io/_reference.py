"""Reference SOC: counted charge, anchored where the state of charge is known."""

import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._contract import as_frame, check_number
from socml._jit import Floats
from socml.io.repairs._counters import charge_steps_ah
from socml.io.repairs._sign import stretches

GIVEN = "the starting SOC that was given"
FULL_CHARGE = "the end of each constant-voltage charge, taken as full"
STARTS_FULL = "the first row, taken as full from its resting voltage"


class NoAnchorError(ValueError):
    """Nothing in the log says what the SOC is at any row."""


class Labels(NamedTuple):
    soc: Floats
    anchor: str
    doubt: str = ""


def reference_soc(log: pd.DataFrame, capacity_ah: float, *, initial_soc: float | None = None) -> pd.Series:
    """Label a log with SOC = 1 - charge drawn since full / rated capacity.

    Charge comes from the cycler's counters (``charge_ah``) if the log has them, or else from the current.
    Each run is anchored by the first of these that applies: `initial_soc`; the end of each constant-voltage
    charge; a first row that rests at the voltage of a full cell, which also raises a ``UserWarning``.

    Parameters
    ----------
    log : pandas.DataFrame
        ``time`` (s), ``current`` (A, positive on charge) and ``voltage`` (V), as from `read_log`.
    capacity_ah : float
        Rated capacity in Ah.
    initial_soc : float, optional
        The SOC on the first row of each run, as a fraction.

    Returns
    -------
    pandas.Series
        SOC as a fraction. It may stray a little outside 0..1. ``attrs["anchors"]`` names the rules used.

    Examples
    --------
    >>> import pandas as pd, socml
    >>> log = pd.DataFrame({"time": [0, 1800, 3600], "current": -1.0, "voltage": [4.0, 3.8, 3.6]})
    >>> socml.reference_soc(log, capacity_ah=2.0, initial_soc=0.9).round(2).tolist()
    [0.9, 0.65, 0.4]
    """
    log = as_frame(log)
    runs = [label_run(run, capacity_ah, initial_soc) for run in split_runs(log)]
    soc = pd.Series(np.concatenate([run.soc for run in runs]), index=log.index, name="soc")
    soc.attrs["anchors"] = list(dict.fromkeys(run.anchor for run in runs))
    if STARTS_FULL in soc.attrs["anchors"]:
        warnings.warn(
            f"SOC is anchored at {STARTS_FULL}. Pass initial_soc to confirm or override.", stacklevel=2
        )
    for doubt in filter(None, (run.doubt for run in runs)):
        warnings.warn(doubt, stacklevel=2)
    return soc


def split_runs(log: pd.DataFrame) -> list[pd.DataFrame]:
    if "run" not in log:
        return [log]
    codes = pd.factorize(log["run"], use_na_sentinel=False)[0]
    return [
        log.iloc[first:end] for first, end in pairwise([0, *(np.flatnonzero(np.diff(codes)) + 1), len(log)])
    ]


def _signals(run: pd.DataFrame) -> list[Floats]:
    time = run["time"]
    if time.dtype.kind in "mM":
        time = (time - time.min()).dt.total_seconds()
    columns = (time.ffill().bfill(), run["current"].ffill().fillna(0), run["voltage"].ffill().bfill())
    return [column.to_numpy(float) for column in columns]


def net_charge_ah(run: pd.DataFrame) -> Floats:
    """The charge put into the cell since the run's first row."""
    time, current, _ = _signals(run)
    if len(falls := np.flatnonzero(np.diff(time) < 0)):
        raise ValueError(
            f"Time falls at row {run.index[falls[0] + 1]}. Sort the rows, or add a 'run' column."
        )
    if "charge_ah" in run and run["charge_ah"].notna().all():
        return run["charge_ah"].to_numpy(float) - run["charge_ah"].iloc[0]
    return np.cumsum(charge_steps_ah(time, current))


def full_charge_rows(run: pd.DataFrame, capacity_ah: float | None = None) -> list[int]:
    """The rows that end a constant-voltage charge at the top of the voltage range, its current tapered."""
    time, current, voltage = _signals(run)
    ends = []
    spans = stretches(current > 1e-3 * np.abs(current).max())
    for first, end in spans[time[spans[:, 1] - 1] - time[spans[:, 0]] >= 120]:
        top = voltage[(first + end) // 2 : end].max()
        held = first + np.flatnonzero(np.abs(voltage[first:end] - top) <= 0.003 * abs(top))
        if len(held) < 3 or time[held[-1]] - time[held[0]] < 120:
            continue
        last_a = current[held[-3:]].min()
        tapered = last_a < 0.4 * current[held].max() and last_a <= 0.15 * (capacity_ah or np.inf)
        for_storage = 3.68 < top < 4.05
        if tapered and not for_storage and top >= 0.95 * voltage.max():
            ends.append((int(held[-1]), top))
    return [row for row, top in ends if top >= 0.99 * max(level for _, level in ends)]


def _starts_full(run: pd.DataFrame, gained: Floats) -> bool:
    """`gained` is the SOC gained since the first row."""
    _, current, voltage = _signals(run)
    if (cells := run.filter(regex=r"^voltage_\d+$")).shape[1]:
        voltage = cells.mean(axis=1).ffill().bfill().to_numpy()
    jumps, moves = np.diff(current), np.diff(voltage)
    early = np.flatnonzero((np.abs(jumps) > 0.05 * np.abs(current).max()) & (gained[1:] > -0.05))[:30]
    resistance = max(0.0, np.median(moves[early] / jumps[early])) if len(early) else 0.0
    resting_v = voltage[0] - resistance * current[0]
    layered_oxide = 4.15 <= resting_v <= 4.5 and resting_v >= np.quantile(voltage, 0.99) - 0.05
    iron_phosphate = 3.42 <= resting_v <= 3.62 and gained.min() < -0.6 and np.median(voltage) < 3.4
    return bool(gained.max() < 0.02 and (layered_oxide or iron_phosphate))


def _doubt_scale(run: pd.DataFrame, soc: Floats) -> str:
    """A capacity in mAh, or minutes read as seconds, leaves the labels nearly still as the cell empties."""
    if not 0 < np.ptp(soc) < 0.03:
        return ""
    some = slice(None, None, 1 + len(soc) // 10_000)
    _, current, voltage = (values[some] for values in _signals(run))
    if len(voltage) < 20 or np.isnan(voltage).any():
        return ""
    progress = (soc[some] - soc.min()) / np.ptp(soc)
    swing_v = np.linalg.lstsq(np.c_[progress, current, np.ones(len(current))], voltage, rcond=None)[0][0]
    if swing_v < 0.05 * np.median(voltage):
        return ""
    return (
        f"The voltage moves by {swing_v:.2f} V while the SOC moves by only {np.ptp(soc):.2%}. Check that the "
        "capacity is in Ah, and give the unit of time if it is not seconds, as in units={'time': 'min'}."
    )


def label_run(run: pd.DataFrame, capacity_ah: Any, initial_soc: float | None) -> Labels:
    check_number("capacity_ah", np.nan if capacity_ah is None else capacity_ah, 0, above=True)
    check_number("initial_soc", initial_soc, 0, 1.05)
    gained = net_charge_ah(run) / capacity_ah
    if initial_soc is not None:
        labels = Labels(initial_soc + gained, GIVEN)
    elif full := full_charge_rows(run, capacity_ah):
        latest = np.maximum(np.searchsorted(full, np.arange(len(run)), side="right") - 1, 0)
        labels = Labels(1 + gained - gained[full][latest], FULL_CHARGE)
    elif _starts_full(run, gained):
        labels = Labels(1 + gained, STARTS_FULL)
    else:
        raise NoAnchorError(
            f"Nothing anchors the SOC: the log has no full charge and starts at {_signals(run)[2][0]:.3f} V, "
            "which is not clearly full. Give the SOC of its first row as a fraction with initial_soc."
        )
    if labels.soc.min() < -0.3 or labels.soc.max() > 1.3:
        raise ValueError(
            f"With a capacity of {capacity_ah:g} Ah the SOC would run from {labels.soc.min():.2f} to "
            f"{labels.soc.max():.2f}. Check the capacity, the starting SOC, and the current's unit and sign."
        )
    return labels._replace(doubt=_doubt_scale(run, labels.soc))
