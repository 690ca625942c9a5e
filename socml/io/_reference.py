"""Reference SOC: counted charge, anchored where the state of charge is known."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.full_charge import MAX_END_C_RATE, TAPER_END_FRACTION, find_full_charges
from socml._data.gaps import find_gaps
from socml._utils.checks import check_number
from socml._utils.diagnostic import Diagnostic, Setting, warning
from socml._utils.jit import Floats
from socml.exceptions import DataWarning, InputError
from socml.io._physics import (
    ONE_CELL_V,
    changes,
    charge_steps_ah,
    gaps_under_load,
    peak,
    resistance_ohm,
    typical,
)
from socml.io._report import counted, refusal, span, units_option
from socml.io.repairs._rows import without_blanks

GIVEN = "the initial SOC that was given"
FULL_CHARGE = "the end of each constant-voltage charge, taken as full"
STARTS_FULL = "the first row, taken as full from its resting voltage"
MODEL_LABELLED = "a model's estimates, smoothed backwards in time"

_NEAR_HIGHEST = 0.95  # a full charge holds at least this fraction of the log's highest voltage
_SAME_CHARGER = 0.99  # and this fraction of the highest voltage that any charge in the log holds
_STORAGE_V = (3.68, 4.05)
_FULL_AT_REST_V = {"layered oxide": (4.15, 4.5), "iron phosphate": (3.42, 3.62)}
_HIGHEST_FULL_V = {"layered oxide": 4.25, "iron phosphate": 3.62}  # of a pack's cells, when counting them
_MAX_CELLS_TO_COUNT = 8  # with more, one more cell at a lower SOC gives the same voltage
_CLIMB_TO_FULL = 0.04  # of the voltage: more than the whole plateau of LFP
_HIDDEN_MOVE = 0.03  # of the voltage: more than a battery relaxes by while it rests


class NoAnchorError(InputError):
    """Nothing in the log says what the SOC is at any row."""


class Labels(NamedTuple):
    soc: Floats
    anchor: str
    warnings: list[Diagnostic]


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
    voltage = pd.Series(without_blanks(run["voltage"].to_numpy(float, na_value=np.nan)))
    columns = (time.ffill().bfill(), run["current"].ffill().fillna(0), voltage.ffill().bfill())
    return [column.to_numpy(float) for column in columns]


def _has_counter(run: pd.DataFrame) -> bool:
    return "charge_ah" in run and run["charge_ah"].notna().all()


def gap_rows(run: pd.DataFrame) -> Any:
    """The rows that end a gap."""
    return np.flatnonzero(find_gaps(*_signals(run)[:2]))


def gaps_in(log: pd.DataFrame) -> np.ndarray:
    """For each row, whether the step that ends at it is a gap. So is the step from one run to the next."""
    gaps, first = np.zeros(len(log), bool), 0
    for run in split_runs(log):
        gaps[first], gaps[first + gap_rows(run)] = first > 0, True
        first += len(run)
    return gaps


def net_charge_ah(run: pd.DataFrame) -> Floats:
    """The charge put into the cell since the run's first row. Only a counter counts across a gap."""
    time, current, _ = _signals(run)
    if len(falls := np.flatnonzero(np.diff(time) < 0)):
        raise ValueError(
            f"Time falls at row {run.index[falls[0] + 1]}. Sort the rows, or add a 'run' column."
        )
    if _has_counter(run):
        return run["charge_ah"].to_numpy(float) - run["charge_ah"].iloc[0]
    return np.cumsum(charge_steps_ah(time, current))


def _cells(run: pd.DataFrame) -> pd.DataFrame:
    return run.filter(regex=r"^voltage_\d+$")


def _is_for_storage(run: pd.DataFrame, top_v: float) -> bool:
    """Whether no number of full cells gives this voltage, and some number at a storage voltage does."""
    series = _cells(run).shape[1]
    counts = [series] if series and top_v / series < ONE_CELL_V else range(1, int(top_v / 3) + 1)
    each_v = [top_v / count for count in counts if 3.4 < top_v / count < _FULL_AT_REST_V["layered oxide"][1]]
    return bool(each_v) and all(_STORAGE_V[0] < volts < _STORAGE_V[1] for volts in each_v)


def _off_the_plateau(current: Floats, voltage: Floats, phases: list[slice]) -> list[slice]:
    """Leave out a current that faded on the plateau of LFP, where the voltage is nearly constant anyway.

    There, the OCV has not risen above the plateau, and the voltage still falls with the current.
    """
    ohm = resistance_ohm(current, voltage)
    ocv = voltage - ohm * current
    plateau_v = (1 + _CLIMB_TO_FULL) * np.quantile(ocv, 0.1)

    def is_on_plateau(first: int, last: int) -> bool:
        sags = voltage[first] - voltage[last] > 0.25 * ohm * (current[first] - current[last])
        return ohm > 0 and ocv[last] < plateau_v and sags

    return [rows for rows in phases if not is_on_plateau(rows.start, rows.stop - 1)]


def full_charge_rows(run: pd.DataFrame, capacity_ah: float | None = None) -> list[int]:
    """The rows that end a full charge. The log's own voltages stand in for the unknown limit."""
    time, current, voltage = _signals(run)
    # Without a capacity, take one so large that a current that has tapered is always low enough.
    capacity_ah = capacity_ah or peak(current) * TAPER_END_FRACTION / MAX_END_C_RATE or 1.0
    min_full_v, gaps = _NEAR_HIGHEST * voltage.max(), find_gaps(time, current)
    phases = find_full_charges(changes(time), current / capacity_ah, voltage, min_full_v, gaps)
    phases = [rows for rows in phases if not _is_for_storage(run, voltage[rows].max())]
    if phases and voltage.max() > ONE_CELL_V:
        phases = _off_the_plateau(current, voltage, phases)
    held_v = {rows.stop - 1: voltage[rows].max() for rows in phases}
    return [row for row, volts in held_v.items() if volts >= _SAME_CHARGER * max(held_v.values())]


def _starts_full(run: pd.DataFrame, gained: Floats) -> bool:
    """`gained` is the SOC gained since the first row."""
    _, current, voltage = _signals(run)
    if _cells(run).shape[1]:
        voltage = _cells(run).mean(axis=1).ffill().bfill().to_numpy()
    jumps, moves = np.diff(current), np.diff(voltage)
    early = np.flatnonzero((np.abs(jumps) > 0.05 * np.abs(current).max()) & (gained[1:] > -0.05))[:30]
    resistance = max(0.0, np.median(moves[early] / jumps[early])) if len(early) else 0.0
    resting_v, drawn = voltage[0] - resistance * current[0], -gained.min()
    if not gained.max() < 0.02:
        return False
    if resting_v > ONE_CELL_V:
        return drawn > 0.6 and _is_full_pack(
            resting_v, voltage - np.nan_to_num(resistance_ohm(current, voltage)) * current
        )
    oxide, phosphate = (low <= resting_v <= high for low, high in _FULL_AT_REST_V.values())
    is_highest = resting_v >= np.quantile(voltage, 0.99) - 0.05
    return bool((oxide and is_highest) or (phosphate and drawn > 0.6 and np.median(voltage) < 3.4))


def _is_full_pack(resting_v: float, ocv: Floats) -> bool:
    """A deep discharge shows the chemistry by its slope, and a few cells can be counted by their voltage."""
    low, high = np.quantile(ocv, [0.25, 0.75])
    chemistry = "iron phosphate" if high - low < 0.03 * high else "layered oxide"
    each_v = resting_v / np.arange(2, _MAX_CELLS_TO_COUNT + 1)
    is_full = (each_v >= _FULL_AT_REST_V[chemistry][0]) & (each_v <= _HIGHEST_FULL_V[chemistry])
    return bool(is_full.any() and resting_v > 1.03 * high)


def _check_scale(run: pd.DataFrame, soc: Floats) -> Diagnostic | None:
    """A capacity in mAh, or minutes read as seconds, gives nearly constant labels as the cell empties."""
    some = slice(None, None, 1 + len(soc) // 10_000)
    if not 0 < np.ptp(soc) < 0.03:
        return None
    _, current, voltage = (values[some] for values in _signals(run))
    if len(voltage) < 20 or np.isnan(voltage).any():
        return None
    progress = (soc[some] - soc.min()) / np.ptp(soc)
    swing_v = np.linalg.lstsq(np.c_[progress, current, np.ones(len(current))], voltage, rcond=None)[0][0]
    if swing_v < 0.05 * np.median(voltage):
        return None
    text = (
        "The voltage moves by {swing_v:.2f} V while the SOC moves by only {swing:.2%}. Check that the "
        "capacity is in Ah, and give the unit of time if it is not seconds, as in {option}."
    )
    option = units_option("time", "min")
    return warning(DataWarning, "labels_constant", text, swing_v=swing_v, swing=np.ptp(soc), option=option)


def _check_gaps(run: pd.DataFrame) -> Diagnostic | None:
    """A gap hides charge if it interrupts a load, or if the battery comes back at another voltage."""
    time, current, voltage = _signals(run)
    if _has_counter(run) or not (gaps := find_gaps(time, current)).any():
        return None
    moved = gaps & (np.abs(np.diff(voltage, prepend=voltage[0])) > _HIDDEN_MOVE * typical(voltage))
    if not len(rows := np.union1d(gaps_under_load(current, gaps), np.flatnonzero(moved))):
        return None
    text = (
        "The labels cross {gaps} in which charge likely flowed uncounted, the first of {first}. After such a "
        "gap, they are off by that charge until the next full charge."
    )
    first = f"{span(time[rows[0]] - time[rows[0] - 1])} at {span(time[rows[0] - 1] - time[0])}"
    return warning(DataWarning, "labels_cross_gap", text, gaps=counted(len(rows), "gap"), first=first)


def label_run(run: pd.DataFrame, capacity_ah: Any, initial_soc: float | None) -> Labels:
    check_number("capacity_ah", np.nan if capacity_ah is None else capacity_ah, 0, above=True)
    check_number("initial_soc", initial_soc, 0, 1.05)
    gained = net_charge_ah(run) / capacity_ah
    if initial_soc is not None:
        soc, anchor = initial_soc + gained, GIVEN
    elif full := full_charge_rows(run, capacity_ah):
        latest = np.maximum(np.searchsorted(full, np.arange(len(run)), side="right") - 1, 0)
        soc, anchor = 1 + gained - gained[full][latest], FULL_CHARGE
    elif _starts_full(run, gained):
        soc, anchor = 1 + gained, STARTS_FULL
    else:
        raise refusal(
            "no_anchor",
            "Nothing anchors the SOC: the log has no full charge and starts at {first_v:.3f} V, which is not "
            "clearly full. It spans {span_ah:.3g} Ah. If the capacity of {capacity_ah:g} Ah is right, give "
            "the SOC of its first row as a fraction with {option}.",
            NoAnchorError,
            first_v=_signals(run)[2][0],
            span_ah=np.ptp(gained) * capacity_ah,
            capacity_ah=capacity_ah,
            option=Setting("initial_soc"),
        )
    gaps = _check_gaps(run)
    if soc.min() < -0.3 or soc.max() > 1.3:
        raise InputError(
            f"With a capacity of {capacity_ah:g} Ah the SOC would run from {soc.min():.2f} to "
            f"{soc.max():.2f}. Check the capacity, the initial SOC, and the current's unit and sign. "
            f"{gaps or ''}".rstrip()
        )
    return Labels(soc, anchor, list(filter(None, (_check_scale(run, soc), gaps))))
