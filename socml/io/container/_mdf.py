"""ASAM MDF files, in which each group of channels has a clock of its own."""

import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from socml.io._options import Options
from socml.io._report import NotALogError, Report
from socml.io.container._sheets import pick_one
from socml.io.roles._names import Chosen, Rank, match_columns
from socml.io.table._cells import from_array
from socml.io.table._long import Series, join
from socml.io.table._table import Table

# The names that the standard gives to undecoded bus traffic.
_RAW_FRAME = re.compile(r"(CAN|LIN)_([A-Za-z]*(Frame|Error)|WakeUp|Spike|LongDom)\b")


class Place(NamedTuple):
    group: int
    channel: int


def _places(mdf: Any) -> dict[str, list[Place]]:
    """Each name, with its unit, and the channels that bear it."""
    places = defaultdict(list)
    for g, group in enumerate(mdf.groups):
        for c, channel in enumerate(group.channels):
            if c != mdf.masters_db.get(g) and group.channel_group.cycles_nr:
                unit = mdf.get_channel_unit(group=g, index=c)
                places[channel.name + f" ({unit})" * bool(unit)].append(Place(g, c))
    return places


def _signals(mdf: Any, places: dict[str, list[Place]]) -> dict[str, list[list[Place]]]:
    """Channels of one name continue each other if they follow in time.

    If they overlap, they are two signals.
    """

    @cache
    def span_s(group: int) -> tuple[float, float]:
        seconds = mdf.get_master(group)
        return seconds.min(initial=np.inf), seconds.max(initial=-np.inf)

    def are_apart(one: Place, other: Place) -> bool:
        starts_s, ends_s = zip(span_s(one.group), span_s(other.group), strict=True)
        return max(starts_s) >= min(ends_s)

    signals: dict[str, list[list[Place]]] = defaultdict(list)
    for name, channels in places.items():
        for place in channels:
            if continued := next((s for s in signals[name] if all(are_apart(place, p) for p in s)), None):
                continued.append(place)
            else:
                signals[name].append([place])
    return signals


def _batteries(signals: dict[str, list[list[Place]]], chosen: Chosen) -> dict[str, dict[str, list[Place]]]:
    """A current or a voltage that is logged twice at once is of two batteries. Each has its own groups."""
    found = match_columns(list(signals), chosen)
    readings = [
        c for role in ("current", "voltage") for c in found.get(role, [])[:1] if c.rank < Rank.UNNAMED
    ]
    count = max((len(signals[column.name]) for column in readings), default=1)
    owners: dict[int, set[int]] = defaultdict(set)
    for repeats in (signals[column.name] for column in readings if len(signals[column.name]) > 1):
        for k, signal in enumerate(repeats):
            for place in signal:
                owners[place.group].add(k)
    batteries: dict[str, dict[str, list[Place]]] = {f"battery {k + 1}": {} for k in range(count)}
    for name, repeats in signals.items():
        for k, signal in enumerate(repeats):
            own = owners.get(signal[0].group, set())
            if (owner := min(own) if len(own) == 1 else k) < count:
                batteries[f"battery {owner + 1}"].setdefault(name, signal)
    return batteries


def _series(mdf: Any, places: list[Place]) -> Series:
    seconds, values = [], []
    for place in places:
        signal = mdf.get(
            None, *place, ignore_invalidation_bits=True
        )  # keeps the invalid samples, and marks them
        is_numeric = signal.samples.ndim == 1 and signal.samples.dtype.kind in "fiu"
        values.append(signal.samples.astype(float) if is_numeric else np.full(len(signal), np.nan))
        if signal.invalidation_bits is not None:
            values[-1][np.asarray(signal.invalidation_bits, bool)] = np.nan
        seconds.append(signal.timestamps.astype(float))
    order = np.argsort(np.concatenate(seconds), kind="stable")
    return Series(np.concatenate(seconds)[order], from_array(pa.array(np.concatenate(values)[order])))


def read_mdf(asammdf: Any, path: Path, options: Options, report: Report) -> Table:
    with path.open("rb") as file, asammdf.MDF(file) as mdf:
        places = _places(mdf)
        if places and all(map(_RAW_FRAME.match, places)):
            raise NotALogError("This MDF file holds raw bus frames. Decode it with the bus's DBC file first.")
        with_units = {name.rpartition(" (")[0]: name for name in places}
        chosen = {role: with_units.get(name, name) if name else None for role, name in options.chosen.items()}
        batteries = _batteries(_signals(mdf, places), chosen)
        signals = batteries[pick_one(list(batteries), options.sheet, report)]
        table = join(list(signals), lambda name: _series(mdf, signals[name]), "time (s)", chosen)
        table.origin_s = mdf.header.start_time.timestamp() or None
        return table
