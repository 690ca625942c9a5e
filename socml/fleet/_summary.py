"""What a job has to tell of its batteries."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from socml.fleet._battery import Outcome, Status
from socml.fleet._memory import Health, Memory
from socml.io import listed

_MOST_NAMED = 50
_UNKNOWN = Health.of({})
_TAKEN = (
    "time",
    "current",
    "voltage",
    "temperature",
    "last_seen",
    *Health._fields,
    "rows",
    "status",
    "warnings",
)


def check_by(by: str) -> None:
    if by in _TAKEN:
        raise ValueError(
            f"The column {by!r} cannot tell batteries apart, because socml reads or writes one of that name. "
            "Name another, or rename it."
        )


def _last_seen(memories: list[Memory | None]) -> Any:
    seconds = np.array([memory.now.seen_s if memory else np.nan for memory in memories])
    zones = {memory.zone for memory in memories if memory}
    if None in zones or not zones:
        return seconds
    return pd.to_datetime((seconds * 1e6).round(), unit="us", utc="UTC" in zones, errors="coerce")


def summarise(batteries: Mapping[str, Memory], outcomes: list[Outcome], by: str) -> pd.DataFrame:
    """A row for each battery ever seen: the skipped first, then by health, warnings and SOC."""
    named = {name: Outcome(name, Status.ABSENT) for name in batteries} | {one.name: one for one in outcomes}
    memories = [batteries.get(name) for name in named]
    table = pd.DataFrame([one.health if one else _UNKNOWN for one in memories], columns=Health._fields)
    table.insert(0, "last_seen", _last_seen(memories))
    table["rows"] = [one.n_rows for one in named.values()]
    table["status"] = [str(one.status) for one in named.values()]
    table["warnings"] = [" ".join(filter(None, [one.error, *one.warnings])) for one in named.values()]
    keys = list(named), table["soc"], table["warnings"] == "", table["soh"], table["status"] != Status.SKIPPED
    table.insert(0, by, list(named))
    return table.iloc[np.lexsort([np.asarray(key) for key in keys])].reset_index(drop=True)


def notices(outcomes: list[Outcome], by: str) -> tuple[list[str], list[str]]:
    """The warnings and the errors, each once for all the batteries that share it."""
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    skipped: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.error:
            skipped[outcome.error].append(outcome.name)
        for message in outcome.warnings:
            alike[re.sub(r"\(.*?\)|-?\d[\d.,]*( \w+)?", "", message)][outcome.name] = message
    warnings = []
    for (name, message), *others in (group.items() for group in alike.values()):
        likewise = (
            f" Likewise for {len(others):,} more: {listed([other for other, _ in others], quote=False)}"
        )
        warnings.append(f"{by} {name}: {message}{likewise if others else ''}")
    errors = []
    for error, names in skipped.items():
        more = f" The summary names all {len(names):,}." if len(names) > _MOST_NAMED else ""
        errors.append(f"Skipped {by} {listed(names, _MOST_NAMED, quote=False)}: {error}{more}")
    return warnings, errors
