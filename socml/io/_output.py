"""One table of results, gathered piece by piece, and written whole as CSV or Parquet."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socml._utils.files import atomic_path
from socml._utils.text import printable
from socml.io._csv_text import csv_header, csv_lines, map_text
from socml.io._spool import Parcel, Spool, common_schema, conformed, unpacked

_PARQUET = (".parquet", ".pq")
_TICKS_PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_BLOCK_VALUES = 1 << 21
_SLICE_VALUES = 1 << 18


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".txt", *_PARQUET):
        raise ValueError(f"The output {path} has no known format. End its name with .csv or .parquet.")


def as_table(frame: pd.DataFrame) -> pa.Table:
    """Names become text that is safe to show."""
    columns = {str(name): pa.array(frame[name], from_pandas=True) for name in frame}
    for name, column in columns.items():
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if name == "run" or frame[name].dtype.kind == "O":
            columns[name] = map_text(column.cast(pa.string()), printable)
    return pa.table(columns)


def _ticks_needed(dates: pa.ChunkedArray) -> int:
    """The ticks per second of the coarsest unit that holds these dates."""
    ticks, own = pc.fill_null(dates.cast(pa.int64()), 0).to_numpy(), _TICKS_PER_S[dates.type.unit]
    return next(per_s for per_s in _TICKS_PER_S.values() if not np.any(ticks % (own // per_s)))


class Output:
    """Pieces may differ in their columns. With no `path`, the CSV goes to standard output."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.n_rows = path, 0
        self._spool = Spool(path)
        self._pieces: list[tuple[int, Parcel, pa.Schema]] = []
        self._ticks_per_s = 1

    def add(self, table: pa.Table, place: int = 0) -> None:
        """Pieces are written by their `place`, and then in the order in which they came."""
        self._pieces.append((place, self._spool.put(table), table.schema))
        self.n_rows += len(table)
        needed = [_ticks_needed(column) for column in table.columns if pa.types.is_timestamp(column.type)]
        self._ticks_per_s = max([self._ticks_per_s, *needed])

    def write(self, advance: Callable[[int], object] = lambda n_rows: None) -> None:
        self._pieces.sort(key=lambda piece: piece[0])
        schema = common_schema(schema for *_, schema in self._pieces)
        if self.path is None:
            self._write_csv(lambda content: sys.stdout.write(str(content, "utf-8")), schema, advance)
            sys.stdout.flush()
            return
        with atomic_path(self.path, durable=True) as scratch:
            if self.path.suffix.lower() in _PARQUET:
                self._write_parquet(scratch, schema, advance)
            else:
                with scratch.open("wb") as file:
                    self._write_csv(file.write, schema, advance)

    def close(self) -> None:
        self._spool.close()

    def _blocks(self, schema: pa.Schema, advance: Callable[[int], object]) -> Iterator[pa.Table]:
        held, n_rows = [], 0
        for number, (_, parcel, _) in enumerate(self._pieces, 1):
            held.append(conformed(unpacked(self._spool.get(parcel)), schema))
            n_rows += parcel.n_rows
            if n_rows * len(schema) >= _BLOCK_VALUES or number == len(self._pieces):
                yield pa.concat_tables(held)
                advance(n_rows)
                held, n_rows = [], 0

    def _write_parquet(self, path: Path, schema: pa.Schema, advance: Callable[[int], object]) -> None:
        from pyarrow.parquet import ParquetWriter

        # Estimates neither repeat nor compress, and trying takes most of the time.
        names = [field.name for field in schema if not pa.types.is_floating(field.type)]
        codecs = {name: "snappy" if name in (*names, "time") else "none" for name in schema.names}
        with ParquetWriter(path, schema, use_dictionary=names, compression=codecs) as writer:
            for block in self._blocks(schema, advance):
                writer.write_table(block)

    def _write_csv(
        self, write: Callable[[Any], object], schema: pa.Schema, advance: Callable[[int], object]
    ) -> None:
        unit = next(unit for unit, per_s in _TICKS_PER_S.items() if per_s == self._ticks_per_s)
        schema = pa.schema(
            f.with_type(pa.timestamp(unit, f.type.tz)) if pa.types.is_timestamp(f.type) else f for f in schema
        )
        write(csv_header(schema.names))
        n_rows = _SLICE_VALUES // len(schema)
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            for block in self._blocks(schema, advance):
                for lines in pool.map(
                    csv_lines, [block.slice(k, n_rows) for k in range(0, len(block), n_rows)]
                ):
                    write(lines)
