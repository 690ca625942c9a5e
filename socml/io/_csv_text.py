"""Estimates as lines of CSV. Arrow spells a whole column at a time, many times faster than pandas."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml._text import spreadsheet_text

_DECIMALS, _OHM_DECIMALS = 6, 9
_CLOCKS = ("time", "last_seen")


def shortened(name: str, values: Any) -> Any:
    """Six decimals, or nine of a resistance. All but a clock also stop at about seven significant digits."""
    with np.errstate(over="ignore"):
        rounded = np.round(values, _OHM_DECIMALS if name.endswith("_ohm") else _DECIMALS) + 0.0
        return rounded if name in _CLOCKS else np.float32(rounded)


def map_text(column: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Names repeat, so each is changed once."""
    coded = column.dictionary_encode()
    return pa.array(map(change, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def _field(text: str) -> str:
    text = spreadsheet_text(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\n') else text


def _floats(name: str, column: pa.Array) -> pa.Array:
    values = shortened(name, column.to_numpy(zero_copy_only=False))
    text = pa.array(values, from_pandas=True).cast(pa.string())
    # Without its ".0", a column of whole numbers would be read back as integers.
    whole = (values == np.rint(values)) & (np.abs(values) < 1e10)
    if not whole.any():
        return text
    return pc.binary_join_element_wise(text, pc.if_else(pa.array(whole), ".0", ""), "")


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


def _spelled(name: str, column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return _floats(name, column)
    if pa.types.is_timestamp(column.type):
        return _dates(column)
    text = column.cast(pa.string())
    return text if pa.types.is_integer(column.type) else map_text(text, _field)


def csv_header(names: list[str]) -> bytes:
    return (",".join(map(_field, names)) + "\n").encode()


def csv_lines(table: pa.Table) -> pa.Buffer:
    *fields, last = (_spelled(name, table[name].combine_chunks()) for name in table.column_names)
    ended = pc.binary_join_element_wise(last, "\n", "", null_handling="replace")
    lines = pc.binary_join_element_wise(*fields, ended, ",", null_handling="replace")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()
