"""The fast path for text: a block of records of one width, and of the types seen so far."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from socml.io.table._cells import Cells, from_array, has_decimal_comma
from socml.io.table._table import Table


class Layout(NamedTuple):
    separator: str
    decimal_mark: str
    is_numeric: dict[int, bool]
    signals: list[int]


class Parsed(NamedTuple):
    cells: dict[int, Cells]
    n_lines: int


def layout_of(table: Table | None, separator: str) -> Layout | None:
    if table is None or not table.n_rows or " " in separator:
        return None
    latest = {position: part.latest for position, part in table.parts.items()}
    commas = [k for k, cells in latest.items() if separator != "," and has_decimal_comma(cells)]
    table.decimal_comma |= bool(commas)
    is_numeric = {k: k in commas or not cells.has_text for k, cells in latest.items()}
    return Layout(separator, "," if table.decimal_comma else ".", is_numeric, table.signals)


def parse_regular(block: bytes, layout: Layout | None) -> Parsed | None:
    """None if any line is something other than a record in this layout."""
    if layout is None:
        return None
    types = {f"f{k}": pa.float64() if numeric else pa.string() for k, numeric in layout.is_numeric.items()}
    try:
        columns = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(autogenerate_column_names=True, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                include_columns=list(types),
                column_types=types,
                decimal_point=layout.decimal_mark,
                strings_can_be_null=True,
                null_values=["", "NaN", "nan", "NA", "N/A", "#N/A", "null"],
                check_utf8=False,
            ),
        ).combine_chunks()
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return None
    if b'"' in block and len(columns) != block.count(b"\n") + (not block.endswith(b"\n")):
        return None
    cells = {k: from_array(columns[f"f{k}"].chunk(0)) for k in layout.is_numeric}
    if not np.logical_or(*(cells[position].numeric() for position in layout.signals)).all():
        return None
    return Parsed(cells, len(columns))
