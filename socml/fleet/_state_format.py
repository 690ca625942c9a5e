"""The state file: a Parquet table with a row for each battery, so loading it runs no code.

Parquet's own checksums leave out its page headers and its footer. So from version 2 on, the footer holds a
SHA-256 of the whole file, computed while its own 64 digits are zeros.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from mmap import mmap
from typing import Any, NamedTuple

import pyarrow as pa

from socml.estimators import Series
from socml.fleet._record import BatteryRecord, Checkpoint, LastEstimates

_VERSION = 2
_HEADER_KEY, _DIGEST_KEY = b"socml fleet state", b"socml fleet digest"
_DIGEST_PREFIX, _BLANK_DIGEST = b"socml sha256:", b"0" * 64
_BATTERIES_PER_GROUP = 100
_MAX_SERIES = 100_000
_DAMAGED = "This is no state that socml wrote, or it is damaged. Use an earlier copy, or a new file."

_ESTIMATES_BY_VERSION = {1: ("soc", "soc_std", "soh", "soh_std"), 2: LastEstimates._fields}
_CHECKPOINT = pa.struct(
    {"stream": pa.binary(), "run": pa.string()}
    | dict.fromkeys(["seen_s", "clock_s", "leap_s", "current", "voltage"], pa.float64())
)
_NESTED = ("now", "before", "series", "health")


class Contents(NamedTuple):
    model: str
    batteries: dict[str, BatteryRecord]
    layout: dict[str, Any] | None


def _schema(version: int) -> pa.Schema:
    return pa.schema(
        {
            "battery": pa.string(),
            "now": _CHECKPOINT,
            "before": _CHECKPOINT,
            "digest": pa.string(),
            "first_s": pa.float64(),
            "zone": pa.string(),
            "series": pa.struct({"cells": pa.int64(), "sure": pa.bool_()}),
            "health": pa.struct(dict.fromkeys(_ESTIMATES_BY_VERSION[version], pa.float64())),
        }
    )


def write_state(sink: Any, model: str, batteries: Mapping[str, BatteryRecord], layout: Any) -> None:
    """Write the file with a blank digest, for `seal` to fill in."""
    from pyarrow.parquet import ParquetWriter

    header = json.dumps({"version": _VERSION, "model": model, "layout": layout}, sort_keys=True)
    schema, names = _schema(_VERSION).with_metadata({_HEADER_KEY: header}), sorted(batteries)
    plain = {"use_dictionary": False, "write_statistics": False}
    with ParquetWriter(sink, schema, write_page_checksum=True, **plain) as writer:
        for first in range(0, len(names), _BATTERIES_PER_GROUP):
            rows = [_as_row(name, batteries[name]) for name in names[first : first + _BATTERIES_PER_GROUP]]
            writer.write_table(pa.Table.from_pylist(rows, schema))
        writer.add_key_value_metadata({_DIGEST_KEY: _DIGEST_PREFIX + _BLANK_DIGEST})


def _as_row(name: str, record: BatteryRecord) -> dict[str, Any]:
    row = record._asdict()
    return row | {"battery": name} | {part: row[part]._asdict() for part in _NESTED if row[part]}


def _digest_of(content: bytes | bytearray | mmap) -> tuple[slice, bytes] | None:
    """Where the digest is in a file, and what it must be. None if the file has no digest."""
    if (found := content.rfind(_DIGEST_PREFIX)) < 0:
        return None
    place = slice(first := found + len(_DIGEST_PREFIX), first + len(_BLANK_DIGEST))
    with memoryview(content) as view:
        digest = hashlib.sha256(view[: place.start])
        digest.update(_BLANK_DIGEST + view[place.stop :])
    return place, digest.hexdigest().encode()


def seal(content: bytearray | mmap) -> None:
    if found := _digest_of(content):
        place, digest = found
        content[place] = digest


def _require(condition: object) -> None:
    if not condition:
        raise ValueError(_DAMAGED)


def read_state(saved: bytes) -> Contents:
    """Check the digest before Parquet is parsed, and every field before it is used."""
    from pyarrow.parquet import ParquetFile

    try:
        saved = bytes(memoryview(saved))
        if sealed := _digest_of(saved):
            place, digest = sealed
            _require(saved[place] == digest)
        file = ParquetFile(pa.BufferReader(saved), page_checksum_verification=True)
        header = json.loads(file.metadata.metadata[_HEADER_KEY])
        if (version := header["version"]) <= _VERSION:
            _require(sealed or version == 1)
            # Arrow stores the header twice, which is all that protects it in version 1.
            _require(json.loads(file.schema_arrow.metadata[_HEADER_KEY]) == header)
            _require(isinstance(header["model"], str) and _is_layout(header["layout"]))
            return Contents(header["model"], _read_batteries(file, version), header["layout"])
    except (pa.ArrowException, OSError, LookupError, TypeError, ValueError, RecursionError) as cause:
        if isinstance(cause, MemoryError):
            raise
        raise ValueError(_DAMAGED) from None
    raise ValueError(f"The state is in version {version}, and {_VERSION} is the last known. Upgrade socml.")


def _read_batteries(file: Any, version: int) -> dict[str, BatteryRecord]:
    _require(file.schema_arrow.equals(_schema(version)))
    batteries: dict[str, BatteryRecord] = {}
    for batch in file.iter_batches(_BATTERIES_PER_GROUP):
        for row in batch.to_pylist():
            _require(row["battery"] is not None and row["battery"] not in batteries)
            batteries[row["battery"]] = _as_record(row)
    _require(len(batteries) == file.metadata.num_rows)
    return batteries


def _as_record(row: dict[str, Any]) -> BatteryRecord:
    """A null where a value must be raises TypeError."""
    series = Series(**row["series"]) if row["series"] else None
    _require(series is None or (1 <= series.cells <= _MAX_SERIES and series.sure is not None))
    _require(row["digest"] is not None and math.isfinite(row["first_s"]) and row["zone"] in (None, "", "UTC"))
    _require(row["health"])
    now, before = _as_checkpoint(row["now"]), _as_checkpoint(row["before"]) if row["before"] else None
    health = LastEstimates.of(row["health"])
    _require(math.isnan(health.status) or (health.status.is_integer() and 0 <= health.status < 2**32))
    return BatteryRecord(now, before, row["digest"], row["first_s"], row["zone"], series, health)


def _as_checkpoint(fields: dict[str, Any]) -> Checkpoint:
    checkpoint = Checkpoint(**fields)
    _require(checkpoint.stream and checkpoint.leap_s >= 0)
    _require(math.isfinite(checkpoint.seen_s + checkpoint.clock_s + checkpoint.leap_s))
    _require(checkpoint.current is not None and checkpoint.voltage is not None)
    return checkpoint


def _is_layout(layout: Any) -> bool:
    """Whether it has the form that `layout_of` gives. The reader checks the names and units in it."""

    def is_text_by_name(value: Any) -> bool:
        return isinstance(value, dict) and all(isinstance(text, str) for text in value.values())

    if layout is None:
        return True
    options = dict(layout["options"])
    tables = [layout["header"], options.pop("columns"), options.pop("units")]
    is_sign = isinstance(options.pop("current_sign", ""), str)
    return all(map(is_text_by_name, tables)) and is_sign and not options
