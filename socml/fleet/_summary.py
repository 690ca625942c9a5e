"""The summary table of a job, and its warnings and errors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic, Setting, error
from socml.fleet._battery import JobStatus, Outcome
from socml.fleet._record import BatteryRecord, LastEstimates
from socml.io import listed

_MAX_NAMED = 50
_UNKNOWN = LastEstimates.of({})
_RESERVED_COLUMNS = (
    "time",
    "current",
    "voltage",
    "temperature",
    "last_seen",
    *LastEstimates._fields,
    "rows",
    "soc_status",
    "warnings",
)


def check_by(by: str) -> None:
    if by in _RESERVED_COLUMNS:
        raise ValueError(
            f"The column {by!r} cannot tell batteries apart, because socml reads or writes one of that name. "
            "Name another, or rename it."
        )


def _last_seen(records: list[BatteryRecord | None]) -> Any:
    seconds = np.array([record.now.seen_s if record else np.nan for record in records])
    zones = {record.zone for record in records if record}
    if None in zones or not zones:
        return seconds
    return pd.to_datetime((seconds * 1e6).round(), unit="us", utc="UTC" in zones, errors="coerce")


def summarise(
    batteries: Mapping[str, BatteryRecord],
    outcomes: list[Outcome],
    by: str,
    spell: Callable[[Setting], str] = str,
) -> pd.DataFrame:
    """A row for each battery ever seen: the skipped first, then by health, warnings and SOC."""
    named = {name: Outcome(name, JobStatus.ABSENT) for name in batteries} | {
        one.name: one for one in outcomes
    }
    records = [batteries.get(name) for name in named]
    table = pd.DataFrame([one.health if one else _UNKNOWN for one in records], columns=LastEstimates._fields)
    rated, soc_status = table[["rated_soh", "rated_soh_std"]], table["status"].astype("Int64")
    table = table[["soc", "soc_std", "soh", "soh_std"]].copy()
    table.insert(0, "last_seen", _last_seen(records))
    table["rows"] = [one.n_rows for one in named.values()]
    table["status"] = [str(one.status) for one in named.values()]
    table["warnings"] = [
        " ".join(each.render(spell) for each in [one.error, *one.warnings] if each) for one in named.values()
    ]
    keys = (
        list(named),
        table["soc"],
        table["warnings"] == "",
        table["soh"],
        table["status"] != JobStatus.SKIPPED,
    )
    table.insert(0, by, list(named))
    table = table.assign(**rated, soc_status=soc_status)
    return table.iloc[np.lexsort([np.asarray(key) for key in keys])].reset_index(drop=True)


def once_each(found: Iterable[tuple[str, Diagnostic]], kind: str = "") -> list[Diagnostic]:
    """Of the named batteries or files that have the same diagnostic, show the first and list the others."""
    alike: dict[str, dict[str, Diagnostic]] = defaultdict(dict)
    for name, one in found:
        alike[str(one) if one.code == "other" else one.code + one.template].setdefault(name, one)
    merged = []
    for (name, first), *rest in (group.items() for group in alike.values()):
        if rest:
            names = listed([other for other, _ in rest], quote=False)
            template = "{first} Likewise for {count:,} more: {names}"
            first = replace(
                first,
                template=template,
                values={"first": first, "count": len(rest), "names": names},
                subject="",
            )
        merged.append(first.about(f"{kind} {name}".strip()))
    return merged


def grouped_diagnostics(outcomes: list[Outcome], by: str) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """The warnings and the errors, each once for all the batteries that share it."""
    skipped: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.error:
            skipped[str(outcome.error)].append(outcome)
    errors = []
    for group in skipped.values():
        names = listed([outcome.name for outcome in group], _MAX_NAMED, quote=False)
        template = "Skipped {by} {names}: {cause}" + " The summary names all {count:,}." * (
            len(group) > _MAX_NAMED
        )
        errors.append(error("skipped", template, by=by, names=names, cause=group[0].error, count=len(group)))
    return once_each(((outcome.name, one) for outcome in outcomes for one in outcome.warnings), by), errors
