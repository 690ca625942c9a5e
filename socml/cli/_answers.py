"""What `socml predict` says about a battery, at the terminal and in its report."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.status import Status
from socml._utils.diagnostic import Diagnostic, Severity, warning
from socml._utils.text import printable
from socml.cli._terminal import as_text
from socml.estimators import Nameplate
from socml.exceptions import ReliabilityWarning
from socml.fleet import BatteryLog, SecondOpinion, Span, duration, moment, spans_of

if TYPE_CHECKING:
    from socml.reporting import BatteryReport, Listing

NO_CURRENT_LIMIT = (
    "The power limits are what the voltage limits alone allow, which can be far more than is safe. "
    "Give the battery's current limit with --max-current."
)
_MAX_LISTED = 20
# A health that is less certain than this, as a standard deviation, deserves advice.
_VAGUE_HEALTH_STD = 0.04
_MAX_NEW_HEALTH = 1.1
_PREFIXES = {"M": 1e6, "k": 1e3}


class Estimated(NamedTuple):
    """One battery's log, its estimated rows with their signals, and what was found in them."""

    log: BatteryLog
    rows: pd.DataFrame
    warnings: list[Diagnostic]
    bms: SecondOpinion | None


def _percent(last: pd.Series, name: str) -> str:
    std = last.get(f"{name}_std")
    return f"{last[name]:.1%}" + ("" if pd.isna(std) else f" ± {200 * std:.1f}")


def _with_prefix(unit: str, value: float, std: float | None = None) -> str:
    prefix = next((prefix for prefix, size in _PREFIXES.items() if abs(value) >= size), "")
    size = _PREFIXES.get(prefix, 1.0)
    decimals = 0 if value >= 100 * size else 1 if value >= 10 * size else 2
    uncertainty = "" if std is None else f" ± {2 * std / size:.{decimals}f}"
    return f"{value / size:.{decimals}f}{uncertainty} {prefix}{unit}"


def _health(last: pd.Series) -> tuple[str, str] | None:
    """The column to show, and what it is measured against."""
    known = (one for one in (("rated_soh", "rated"), ("soh", "fitted")) if pd.notna(last.get(one[0])))
    return next(known, None)


def reasons(status: int) -> str:
    return ", ".join(str(reason.name).lower().replace("_", " ") for reason in Status(status))


def describe_model(model: Any) -> str:
    if isinstance(model, Nameplate):
        series = f", {model.series} in series" if model.series else ""
        return f"Estimated from the nameplate alone: {model}{series}."
    return f"Estimated with a saved {type(model).__name__}."


def closing_line(name: str, n_rows: int, first: pd.Series, last: pd.Series) -> str:
    line = (
        f"{name}: {n_rows:,} rows, SOC {first['soc']:.1%} at the start and {_percent(last, 'soc')} at the end"
    )
    if health := _health(last):
        column, reference = health
        line += f", health {_percent(last, column)} of the {reference} capacity"
    line += " (± is two standard deviations)." if "±" in line.removeprefix(name) else "."
    return line + " The last estimate is not reliable: see the warnings." * bool(last.get("status"))


def _answers(battery: Estimated, last: pd.Series) -> list[str]:
    when = moment(battery.rows, -1)
    answers = [f"At the end of the log ({when}), the SOC is {_percent(last, 'soc')}."]
    if last.get("status"):
        answers[0] += " This estimate is not reliable: see what to check, below."
    if "display_soc" in last:
        answers[0] += (
            f" A display should show {last['display_soc']:.0%}. That is the column display_soc, which moves "
            "only with the current, except after a start or a gap."
        )
    if health := _health(last):
        column, reference = health
        std = last.get(f"{column}_std")
        answers.append(f"The battery has {_percent(last, column)} of its {reference} capacity.")
        if "capacity_ah" in last:
            capacity_ah = last["capacity_ah"]
            std_ah = None if std is None else capacity_ah * std / last[column]
            answers[-1] += f" It holds {_with_prefix('Ah', capacity_ah, std_ah)}."
        if last.get("status"):
            answers[-1] += " This is not reliable either."
        elif (std or 0) > _VAGUE_HEALTH_STD:
            answers[-1] += " To narrow this, log a full charge and then a deep discharge, with no gap."
    return answers + ([as_text(battery.bms.sentences[0])] if battery.bms else [])


def check_health(last: pd.Series) -> Diagnostic | None:
    if not last.get("rated_soh", 0) - last.get("rated_soh_std", 0) > _MAX_NEW_HEALTH:
        return None
    text = (
        "The health is higher than a new battery's, so do not rely on it. Check the nameplate's capacity, "
        "voltages and cells in series, or fit a model on these logs with socml fit."
    )
    return warning(ReliabilityWarning, "health_above_new", text)


def _to_check(battery: Estimated) -> list[str]:
    found = [as_text(one) for one in battery.warnings]
    others = [*(battery.bms.sentences[1:] if battery.bms else ()), *battery.log.diagnostics]
    if battery.bms and battery.bms.sentences[0].severity == Severity.WARNING:
        found.append("The BMS or socml is wrong for part of the log. Compare the two after a full charge.")
    return found + [as_text(one) for one in others if one.severity == Severity.WARNING]


def _figures(last: pd.Series) -> dict[str, str]:
    figures = {"SOC at the end": _percent(last, "soc")}
    if health := _health(last):
        column, reference = health
        figures[f"health, of the {reference} capacity"] = _percent(last, column)
    if "display_soc" in last:
        figures["to show on a display"] = f"{last['display_soc']:.0%}"
    if "remaining_wh" in last:
        figures["energy left"] = _with_prefix("Wh", last["remaining_wh"], last["remaining_wh_std"])
    return figures


def _forecast(rows: pd.DataFrame, last: pd.Series, has_current_limit: bool) -> list[str]:
    if "remaining_wh" not in last:
        return ["There is no forecast. It needs a nameplate, or the model auto for the whole battery."]
    energy = _with_prefix("Wh", last["remaining_wh"], last["remaining_wh_std"])
    lasts = "The battery is not discharging there, so there is no time to empty."
    if np.isfinite(time_s := last["time_to_empty_s"]):
        lasts = f"At the recent load it lasts {duration(time_s, 2 * last['time_to_empty_s_std'])}."
    gives, takes = (_with_prefix("W", last[name]) for name in ("max_discharge_w", "max_charge_w"))
    peak = _with_prefix("W", (rows["current"] * rows["voltage"]).abs().max())
    power = f"For 10 s it can give {gives} or take {takes}. The highest power in the log is {peak}."
    return [
        f"At the end of the log, {energy} are left until the voltage reaches its lower limit. {lasts}",
        power if has_current_limit else f"{power} {NO_CURRENT_LIMIT}",
    ]


def _longest(rows: pd.DataFrame, header: str, spans: list[tuple[Span, str]]) -> "Listing":
    """The longest spans, in order of time, each with a remark."""
    from socml.reporting import Listing

    shown = sorted(sorted(spans, key=lambda one: -one[0].duration_s)[:_MAX_LISTED])
    fields = [
        (moment(rows, span.first), moment(rows, span.last), duration(span.duration_s), remark)
        for span, remark in shown
    ]
    return Listing(("From", "To", "Logged time", header), fields, len(spans) - len(shown))


def _status_table(rows: pd.DataFrame) -> "Listing":
    status = rows["status"].to_numpy(int)
    spans = [(span, reasons(bit)) for bit in Status for span in spans_of(rows, status & bit > 0)]
    return _longest(rows, "Reason", spans)


def _bms_tables(rows: pd.DataFrame, bms: SecondOpinion) -> dict[str, "Listing"]:
    from socml.reporting import Listing

    points = 100 * (rows["bms_soc"] - rows["soc"]).to_numpy()
    spans = [(span, points[span.first : span.last + 1]) for span in bms.spans_apart]
    largest = [(span, f"{own[np.abs(own).argmax()]:+.1f}") for span, own in spans]
    jumps = sorted(sorted(bms.jumps, key=lambda row: -abs(bms.jumps[row]))[:_MAX_LISTED])
    tables = {
        "When they differ by more than our uncertainty": _longest(rows, "Largest (points)", largest),
        "The BMS's jumps": Listing(
            ("At", "Points"),
            [(moment(rows, row), f"{bms.jumps[row]:+.1f}") for row in jumps],
            len(bms.jumps) - len(jumps),
        ),
    }
    return {title: table for title, table in tables.items() if table.rows}


def battery_report(battery: Estimated, has_current_limit: bool) -> "BatteryReport":
    from socml.reporting import BatteryReport, Listing

    rows, log, last = battery.rows, battery.log, battery.rows.iloc[-1]
    roles = {"soc": "the BMS's SOC"}
    columns = [
        (roles.get(role, role), printable(name), printable(log.attrs["units"].get(role, "")))
        for role, name in log.attrs["columns"].items()
    ]
    sign = log.attrs["current_sign"].replace("_", " ")
    return BatteryReport(
        name=printable(log.name),
        rows=rows,
        extent=printable(f"{len(rows):,} rows, from {moment(rows, 0)} to {moment(rows, -1)}."),
        figures=_figures(last),
        answers=_answers(battery, last),
        to_check=_to_check(battery),
        status=_status_table(rows) if "status" in rows else None,
        bms=[as_text(one) for one in battery.bms.sentences] if battery.bms else [],
        bms_tables=_bms_tables(rows, battery.bms) if battery.bms else {},
        forecast=_forecast(rows, last, has_current_limit),
        columns=Listing(("Signal", "Column", "Unit"), columns),
        reading=[f"The sign of the current in the log: {sign}.", *map(as_text, log.diagnostics)],
    )
