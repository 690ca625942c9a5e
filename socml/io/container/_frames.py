"""Columns that have their types already: Parquet files and DataFrames."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socml.io._report import Report
from socml.io.container import _limits
from socml.io.roles._names import Chosen
from socml.io.table._cells import spell
from socml.io.table._finder import TableFinder
from socml.io.table._table import Table

_BATCH_ROWS = 1 << 18
_LONGEST_LIST = 1000


def is_frame(source: Any) -> bool:
    return isinstance(source, pd.DataFrame) or hasattr(source, "__arrow_c_stream__")


def read_parquet(path: Path, chosen: Chosen, report: Report) -> list[Table]:
    from pyarrow.parquet import ParquetFile

    report.note("format", "Parquet.")
    finder = TableFinder(chosen)
    with ParquetFile(path) as file:
        names, n_rows = file.schema_arrow.names, file.metadata.num_rows
        if any(pa.types.is_nested(kind) for kind in file.schema_arrow.types):
            _limits.check_unpacked(8 * n_rows * file.metadata.num_columns)
            return _read_arrow(file.read(), finder, 1)
        if table := finder.start_columns(names):
            _limits.check_unpacked(8 * n_rows * len(table.parts))
            for batch in file.iter_batches(_BATCH_ROWS, columns=[names[k] for k in table.parts]):
                table.add_arrays({k: batch[names[k]] for k in table.parts}, table.n_rows + 1)
    return finder.result()


def read_frame(frame: Any, chosen: Chosen, report: Report) -> list[Table]:
    """Rows go by their position from 0. Only the columns that may be of use are converted."""
    report.row_word, finder = "row", TableFinder(chosen)
    if not isinstance(frame, pd.DataFrame):
        return _read_arrow(pa.table(frame), finder, 0)
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind in "mM":
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns), allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if table := finder.start_columns(names):
        table.add_arrays({position: _array(frame.iloc[:, position]) for position in table.parts}, 0)
    return finder.result()


def _array(column: pd.Series) -> pa.Array:
    try:
        values = pa.array(column, from_pandas=True)
    except pa.ArrowException:  # such as numbers among text
        return pa.array(list(map(spell, column)), pa.string())
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _read_arrow(arrow: pa.Table, finder: TableFinder, first_line: int) -> list[Table]:
    leaves = [
        leaf
        for name, column in zip(arrow.column_names, arrow.columns, strict=True)
        for leaf in _leaves(name, column)
    ]
    if table := finder.start_columns([name for name, _ in leaves]):
        table.add_arrays(
            {position: leaves[position][1].combine_chunks() for position in table.parts}, first_line
        )
    return finder.result()


def _leaves(name: str, column: pa.ChunkedArray) -> Iterator[tuple[str, pa.ChunkedArray]]:
    """A struct's fields and a list's items are columns of their own."""
    kind = column.type
    if pa.types.is_struct(kind):
        for field, inner in zip(kind, column.flatten(), strict=True):
            yield from _leaves(f"{name}.{field.name}", inner)
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        longest = pc.max(pc.list_value_length(column)).as_py() or 0
        if 0 < longest <= _LONGEST_LIST:
            padded = pc.list_slice(column, 0, longest, return_fixed_size_list=True)
            for k in range(longest):
                yield from _leaves(f"{name}.{k + 1}", pc.list_element(padded, k))
    else:
        yield name, column
