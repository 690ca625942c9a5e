"""Estimates as lines of CSV. A compiled loop formats the numbers, in under half the time that Arrow takes."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml._utils.jit import Floats, in_place
from socml._utils.text import spreadsheet_text

_DECIMALS, _OHM_DECIMALS, _SIGNIFICANT_DIGITS = 6, 9, 7
_CLOCKS = ("time", "last_seen")
_POWERS = 10.0 ** np.arange(_OHM_DECIMALS + 1)
_MAX_TICKS, _MAX_BYTES = 2.0**53, 20  # a float counts its last decimal exactly, in 16 digits
_ZERO, _POINT, _MINUS, _COMMA = b"0.-,"
_TEN = np.uint64(10)  # unsigned division is much faster


def _decimals(name: str) -> int:
    return _OHM_DECIMALS if name.endswith("_ohm") else _DECIMALS


def shortened(name: str, values: Any) -> Any:
    """Round to six decimals, or nine for a resistance, and all but times to seven significant digits."""
    with np.errstate(all="ignore"):
        scale, size = _POWERS[_decimals(name)], np.abs(values)
        if name not in _CLOCKS and np.any(size * scale > 10**_SIGNIFICANT_DIGITS):
            room = _SIGNIFICANT_DIGITS - np.ceil(np.log10(size))
            scale = np.fmin(scale, _POWERS[np.fmin(np.fmax(room, 0), _OHM_DECIMALS).astype(int)])
        return np.rint(values * scale) / scale + 0.0


def map_text(column: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Names repeat, so each is changed once."""
    coded = column.dictionary_encode()
    return pa.array(map(change, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _field(text: str) -> str:
    text = spreadsheet_text(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\n') else text


@in_place
def _write_decimals(columns: Floats, decimals: Any, text: Any, starts: Any) -> None:
    """Fill `text` from its end, as the last digit is found first.

    Row k begins at `starts[k]`. NaN is empty.
    """
    at = starts[-1]
    for row in range(columns.shape[1] - 1, -1, -1):
        for column in range(len(columns) - 1, -1, -1):
            value, places = columns[column, row], decimals[column]
            if not np.isnan(value):
                ticks = np.uint64(np.rint(abs(value) * _POWERS[places]))
                # One decimal stays, or a column of whole numbers would be read back as integers.
                while places > 1 and not ticks % _TEN:
                    ticks, places = ticks // _TEN, places - 1
                while ticks or places >= 0:
                    if places == 0:
                        at -= 1
                        text[at] = _POINT
                    at -= 1
                    text[at] = _ZERO + np.uint8(ticks % _TEN)
                    ticks, places = ticks // _TEN, places - 1
                if value < 0:
                    at -= 1
                    text[at] = _MINUS
            if column:
                at -= 1
                text[at] = _COMMA
        starts[row] = at


def _floats(table: pa.Table) -> Iterator[pa.Array]:
    """Neighbouring columns as one, with their commas, unless a value is huge or infinite."""
    columns = np.array([shortened(name, table[name].to_numpy()) for name in table.column_names], float)
    decimals = np.array([_decimals(name) for name in table.column_names])
    if (np.abs(columns) > _MAX_TICKS / _POWERS[decimals, None]).any():
        for column in columns:
            yield pc.replace_substring_regex(
                pa.array(column, from_pandas=True).cast(pa.string()), r"^-?\d+$", r"\0.0"
            )
        return
    text = np.empty(_MAX_BYTES * columns.size, np.uint8)
    starts = np.full(len(table) + 1, len(text), np.int32)
    _write_decimals(columns, decimals, text, starts)
    yield pa.StringArray.from_buffers(len(table), pa.py_buffer(starts), pa.py_buffer(text))


def _zone(offset: str) -> str:
    hours, minutes = divmod(abs(int(offset)) // 60, 60)
    return f"{'-' if int(offset) < 0 else '+'}{hours:02}:{minutes:02}"


def _dates(column: pa.Array) -> pa.Array:
    if column.type.tz is None:
        return column.cast(pa.string())
    # Arrow's own spelling of a date with a zone is far slower than this.
    local = pa.array(column.to_pandas().dt.tz_localize(None))
    offsets_s = pc.subtract(local, column.cast(pa.timestamp(column.type.unit))).cast(pa.duration("s"))
    zones = map_text(offsets_s.cast(pa.int64()), _zone)
    return pc.binary_join_element_wise(local.cast(pa.string()), zones, "")


def _spelled(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return _dates(column)
    text = column.cast(pa.string())
    return text if pa.types.is_integer(column.type) else map_text(text, _field)


def csv_header(names: list[str]) -> bytes:
    return (",".join(map(_field, names)) + "\n").encode()


def _fields(table: pa.Table) -> Iterator[pa.Array]:
    for is_float, fields in groupby(table.schema, lambda field: pa.types.is_floating(field.type)):
        some = table.select([field.name for field in fields])
        yield from _floats(some) if is_float else (_spelled(one.combine_chunks()) for one in some.columns)


def csv_lines(table: pa.Table) -> pa.Buffer:
    *fields, last = _fields(table)
    ended = pc.binary_join_element_wise(last, "\n", "", null_handling="replace")
    lines = pc.binary_join_element_wise(*fields, ended, ",", null_handling="replace")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()
