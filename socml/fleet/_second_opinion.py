"""Comparing the SOC that a BMS logged with ours. The BMS's SOC is never an input of the estimator."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic, Setting, emit, error, note, warning
from socml._utils.jit import Floats
from socml.exceptions import DataWarning
from socml.fleet._spans import Span, duration, moment, spans_of
from socml.io import charge_steps_ah, counted

_DAY_S = 86_400.0
# A column with a value between this and 100 is in percent. Values far outside 0 to 1 are error codes.
_MAX_FRACTION, _MAX_OVERSHOOT = 1.5, 0.1
_MIN_JUMP = 0.03
# The two agree if they differ on less than this fraction of the time. Chance alone gives 5%.
_MAX_TIME_APART = 0.1
# If the estimate is reliable for less than this fraction of the time, the model does not suit the battery.
_MIN_RELIABLE_TIME = 0.5
# Drift needs this standard deviation of time between jumps, which 8 hours of rows have. It cannot be told
# from a wrong capacity if time and SOC are more closely correlated than this, as in one discharge.
_MIN_TIME_STD_DAYS, _MAX_CORRELATION = 0.1, 0.9
_MIN_SCALE_ERROR, _WIDE_TOLERANCE = 0.03, 0.08


class SecondOpinion(NamedTuple):
    """`sentences` begins with the verdict, and those that show a fault are warnings.

    `jumps` holds the size of each jump in points, by its row.
    """

    sentences: list[Diagnostic]
    spans_apart: list[Span]
    jumps: dict[int, float]


def _sentence(code: str, template: str, /, *, is_fault: object, **values: Any) -> Diagnostic:
    return warning(DataWarning, code, template, **values) if is_fault else note(code, template, **values)


def with_bms_soc(log: pd.DataFrame) -> pd.DataFrame:
    """Replace the column `soc`, as the file has it, by `bms_soc` from 0 to 1."""
    if "soc" not in log:
        return log
    written = log.pop("soc")
    soc = written / 100 if written.between(_MAX_FRACTION, 100).any() else written
    is_code = (soc < -_MAX_OVERSHOOT) | (soc > 1 + _MAX_OVERSHOOT)
    if is_code.sum() > soc.count() / 2:
        template = "The SOC column holds neither fractions nor percent. Name another with {setting}."
        emit(error("bms_soc_unit", template, setting=Setting("soc_column")))
    if is_code.any():
        template = "The BMS's SOC is outside 0 to 100% in {rows}, where it is taken as missing."
        found = warning(DataWarning, "bms_soc_range", template, rows=counted(int(is_code.sum()), "row"))
        log.attrs["diagnostics"].append(found)
    log["bms_soc"] = soc.mask(is_code)
    return log


def compare_with_bms(rows: pd.DataFrame, capacity_ah: float) -> SecondOpinion:
    """`rows` has the log's signals, `gap`, `bms_soc` and the estimates. Rows with a `status` do not count."""
    bms, ours = rows["bms_soc"].to_numpy(float), rows["soc"].to_numpy(float)
    step_s = rows["time"].diff().mask(rows["gap"]).fillna(0).to_numpy()
    is_usable = np.isfinite(bms) & (rows["status"].to_numpy() == 0 if "status" in rows else True)
    weight_s = step_s * is_usable
    if weight_s.sum() <= _MIN_RELIABLE_TIME * (step_s @ np.isfinite(bms)):
        text = "The BMS cannot be checked, because too few rows have both its SOC and an estimate to rely on."
        return SecondOpinion([note("bms_not_checked", text)], [], {})
    resolution = min(np.diff(np.unique(bms[np.isfinite(bms)])).min(initial=1.0), 0.05)
    tolerance = 2 * rows.get("soc_std", 0.0) + np.full(len(rows), resolution)
    difference = np.where(is_usable, bms - ours, 0.0)
    is_apart = np.abs(difference) > np.asarray(tolerance)
    jumps, changes_in_gaps = _find_jumps(rows, capacity_ah, max(_MIN_JUMP, 2 * resolution))
    typical_tolerance = float(np.average(tolerance, weights=weight_s))
    # A counter that stops at 0 or 100% loses its error there, with no jump.
    is_at_limit = (bms <= 0) | (bms >= 1)
    resets = np.union1d([*jumps, *changes_in_gaps], np.flatnonzero(is_at_limit))
    sentences = [
        _verdict(rows, difference, is_apart, weight_s, typical_tolerance),
        *_drift(rows, difference, weight_s * ~is_at_limit, resets, typical_tolerance),
        _describe_jumps(rows, jumps, changes_in_gaps),
    ]
    return SecondOpinion(sentences, spans_of(rows, is_apart), jumps)


def _verdict(
    rows: pd.DataFrame, difference: Floats, is_apart: np.ndarray, weight_s: Floats, tolerance: float
) -> Diagnostic:
    time_apart = np.average(is_apart, weights=weight_s)
    mean, worst = np.average(difference, weights=weight_s), int(np.abs(difference).argmax())
    template = (
        "On average the BMS reads {mean:.1f} points {way}. The largest difference is {worst:+.1f} points, "
        "at {when}{remark}."
    )
    is_within = "soc_std" in rows and not is_apart[worst]
    disagrees = "soc_std" in rows and time_apart >= _MAX_TIME_APART
    if "soc_std" not in rows:
        template += " This model gives no uncertainty, so it cannot say whether the BMS is right."
    else:
        verdict = "The BMS and socml disagree." if disagrees else "The BMS agrees with socml."
        if tolerance > _WIDE_TOLERANCE and not disagrees:
            verdict = "No fault shows in the BMS, but our uncertainty is too wide for a strict test."
        template = (
            verdict + " The difference exceeds our uncertainty (typically ±{tolerance:.1f} points) for "
            "{apart:.1%} of the logged time ({duration}), where {allowed:.0%} counts as disagreement. "
            + template
        )
    return _sentence(
        "bms_verdict",
        template,
        is_fault=disagrees,
        tolerance=100 * tolerance,
        apart=time_apart,
        allowed=_MAX_TIME_APART,
        duration=duration(weight_s @ is_apart),
        mean=100 * abs(mean),
        way="higher" if mean >= 0 else "lower",
        worst=100 * difference[worst],
        when=moment(rows, worst),
        remark=", which is within our uncertainty at that time" * is_within,
    )


def _find_jumps(
    rows: pd.DataFrame, capacity_ah: float, min_jump: float
) -> tuple[dict[int, float], dict[int, float]]:
    """The changes of the BMS's SOC that the current does not explain, while logging and across gaps.

    A large change across a gap is no jump, because charge may have flowed while the logger was off.
    """
    known = rows["bms_soc"].dropna()
    changed = known[known.diff() != 0]
    at, change = changed.index.to_numpy()[1:], np.diff(changed)
    steps_ah = charge_steps_ah(rows["time"].to_numpy(), rows["current"].fillna(0).to_numpy(float))
    counted_soc = np.cumsum(np.where(rows["gap"], 0.0, steps_ah))[changed.index] / capacity_ah
    unexplained = change - np.diff(counted_soc)
    is_large = (np.abs(change) > min_jump) & (np.abs(unexplained) > min_jump)
    is_across_gap = (rows["gap"].cumsum()[known.index].diff() > 0)[at].to_numpy()
    points = pd.Series(100 * unexplained, at)
    return points[is_large & ~is_across_gap].to_dict(), points[is_large & is_across_gap].to_dict()


def _describe_jumps(rows: pd.DataFrame, jumps: dict[int, float], in_gaps: dict[int, float]) -> Diagnostic:
    def largest(changes: dict[int, float]) -> str:
        row = max(changes, key=lambda row: abs(changes[row]))
        return f"{changes[row]:+.1f} points, at {moment(rows, row)}"

    template = "The BMS's SOC never jumps while it is logged."
    values: dict[str, str] = {}
    if jumps:
        template = "The BMS's SOC has {jumps} that the current does not explain. The largest is {largest}."
        values |= {"jumps": counted(len(jumps), "jump"), "largest": largest(jumps)}
    if in_gaps:
        template += (
            " It changed across {gaps} in the log, by as much as {largest_in_gap}. If charge flowed in a "
            "gap, then socml has not counted it."
        )
        values |= {"gaps": counted(len(in_gaps), "gap"), "largest_in_gap": largest(in_gaps)}
    return _sentence("bms_jumps", template, is_fault=jumps, count=len(jumps), **values)


def _drift(
    rows: pd.DataFrame, difference: Floats, weight_s: Floats, resets: np.ndarray, tolerance: float
) -> list[Diagnostic]:
    """Regress the difference on time and on our SOC, with an intercept for each stretch between resets."""
    too_short = [note("bms_no_drift", "The log is too short to tell the BMS's drift from a wrong capacity.")]
    if not weight_s.sum():
        return too_short
    is_first = np.isin(np.arange(len(rows)), resets) | (rows["time"].diff() < 0).to_numpy()
    stretch, weight = np.cumsum(is_first), weight_s / weight_s.sum()
    totals = np.bincount(stretch, weight).clip(min=np.finfo(float).tiny)
    columns = rows["time"].to_numpy() / _DAY_S, rows["soc"].to_numpy(float), difference
    centred = np.array([one - (np.bincount(stretch, weight * one) / totals)[stretch] for one in columns])
    covariance = (centred * weight) @ centred.T
    days_std, soc_std, _ = np.sqrt(np.diag(covariance))
    if days_std < _MIN_TIME_STD_DAYS or abs(covariance[0, 1]) > _MAX_CORRELATION * days_std * soc_std:
        return too_short
    per_day, per_soc = np.linalg.lstsq(covariance[:2, :2], covariance[:2, 2])[0]
    # Evenly spread values have a range of √12 standard deviations.
    is_clear = abs(per_day) * np.sqrt(12) * days_std > tolerance
    template = "Between its resets, the BMS drifts by {points_per_day:+.2f} points a day against socml" + (
        ". Check the offset of its current sensor." if is_clear else ", which stays within our uncertainty."
    )
    found = [_sentence("bms_drift", template, is_fault=is_clear, points_per_day=100 * per_day)]
    if abs(per_soc) > _MIN_SCALE_ERROR and abs(per_soc) * np.sqrt(12) * soc_std > tolerance:
        template = (
            "It moves {ratio:.2f} points for each point of ours, so the two count on different capacities. "
            "Many BMSs show only the usable part of the capacity, but our capacity is uncertain too."
        )
        found.append(note("bms_scale", template, ratio=1 + per_soc))
    return found
