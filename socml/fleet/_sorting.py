"""Bringing each battery's rows together, on disk, from files in which they are interleaved.

`pyarrow.dataset.write_dataset` can partition rows too. For a thousand batteries it takes several times the
CPU, and it leaves its files behind when a job is killed.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socml._utils.diagnostic import Diagnostic, Setting, as_exception, diagnostic_of, error
from socml.fleet._inputs import Source, name_in_path
from socml.io import Parcel, Spool, common_schema, conformed, counted, listed, unpacked

BATTERY, PIECE = "socml battery", "socml piece"

_N_BINS = 1024
_HELD_BYTES = 1 << 26
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d{0,17}")


class Sorter:
    """Batteries are numbered as they appear, and that number decides the bin that holds their rows."""

    def __init__(self, by: str, spool: Spool) -> None:
        self.by, self.spool = by, spool
        self.numbers: dict[str, int] = {}
        self.bins: dict[int, list[Parcel]] = defaultdict(list)
        # `errors` names the batteries whose own file cannot be read. `losses` are rows of no known battery.
        self.errors: dict[str, Diagnostic] = {}
        self.losses: list[Diagnostic] = []
        self._held: list[pa.Table] = []
        self._held_bytes, self._names_are_text = 0, False

    def read(self, files: list[Path], advance: Callable[[int], object]) -> None:
        for piece, path in enumerate(files):
            try:
                self._read_file(Source(path), piece, advance)
            except ValueError as cause:
                if (name := name_in_path(path, self.by)) is None:
                    raise
                self.errors[name] = diagnostic_of(cause)
        self._write_bins()
        self._names = list(self.numbers)
        if not self.numbers and not self.errors:
            raise ValueError(f"No row of {listed(files, 3, quote=False)} has a value in {self.by!r}.")

    def labels(self, names: list[str]) -> dict[str, Any]:
        """Each name as the output has it. Whole numbers stay numbers, unless a file typed them as text."""
        are_numbers = not self._names_are_text and all(map(_WHOLE_NUMBER.fullmatch, names))
        return {name: int(name) if are_numbers else name for name in names}

    def batteries_of(self, bins: list[int]) -> Iterator[tuple[int, str]]:
        """The number and the name of each battery in these bins whose files could all be read."""
        numbers = (number for first in bins for number in range(first, len(self._names), _N_BINS))
        return ((number, self._names[number]) for number in numbers if self._names[number] not in self.errors)

    def _read_file(self, source: Source, piece: int, advance: Callable[[int], object]) -> None:
        n_nameless = 0
        for block in source.blocks():
            numbers = self._numbers_of(block, source)
            block = block.select([name for name in block.column_names if name != self.by])
            block = block.append_column(BATTERY, numbers)
            block = block.append_column(PIECE, pa.array(np.full(len(block), piece, np.int32)))
            n_nameless += numbers.null_count
            if self._held and (self._held_bytes > _HELD_BYTES or block.schema != self._held[0].schema):
                self._write_bins()
            self._held.append(block.filter(numbers.is_valid()) if numbers.null_count else block)
            self._held_bytes += block.nbytes
            advance(len(block))
        if n_nameless:
            lost = error(
                "no_name", "Left out {rows} with no {by!r}.", rows=counted(n_nameless, "row"), by=self.by
            )
            self.losses.append(lost.about(source.path))
        if lines := source.malformed:
            template = "Left out {rows} with the wrong number of fields (line {lines})."
            lost = error(
                "malformed", template, rows=counted(len(lines), "row"), lines=listed(lines, quote=False)
            )
            self.losses.append(lost.about(source.path))

    def _numbers_of(self, block: pa.Table, source: Source) -> pa.Array:
        if self.by in block.column_names:
            column = block[self.by].combine_chunks()
            kind = column.type
            self._names_are_text |= source.is_parquet and not (
                pa.types.is_integer(kind) or pa.types.is_floating(kind)
            )
            if pa.types.is_nested(kind):
                raise ValueError(f"{source.path}: The column {self.by!r} holds {kind}. It must hold names.")
            is_extension = isinstance(kind, pa.BaseExtensionType)  # such as a UUID
            coded = (column.storage if is_extension else column).dictionary_encode()
            labels = kind.wrap_array(coded.dictionary) if is_extension else coded.dictionary
            names, rows = map(name_of, labels.to_pylist()), coded.indices
        elif any(part.startswith(f"{self.by}=") for part in source.path.absolute().parts):
            names, rows = map(name_of, [name_in_path(source.path, self.by)]), np.zeros(len(block), int)
        else:
            template = (
                "{path} has no column {name!r}, only {names}. Name the one that tells the batteries apart "
                "with {by}."
            )
            values = {"path": source.path, "name": self.by, "names": listed(block.column_names, 30)}
            raise as_exception(error("no_by_column", template, **values, by=Setting("by")))
        numbers = [self.numbers.setdefault(name, len(self.numbers)) if name else None for name in names]
        return pa.array(numbers, pa.int32()).take(rows)

    def _write_bins(self) -> None:
        if self._held:
            table = pa.concat_tables(self._held).combine_chunks()
            self._held, self._held_bytes = [], 0
            for number, rows in _groups(table, (table[BATTERY].to_numpy() % _N_BINS).astype(np.int16)):
                self.bins[number].append(self.spool.put(rows))


def name_of(label: Any) -> str:
    """A battery has one name, whether a file types it as text, an integer or a float. No name is empty."""
    if pd.isna(label):
        return ""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _groups(table: pa.Table, keys: np.ndarray) -> Iterator[tuple[int, pa.Table]]:
    order = np.argsort(keys, kind="stable")
    table, keys = table.take(order), keys[order]
    for first, end in pairwise(np.r_[np.flatnonzero(np.diff(keys, prepend=-1)), len(keys)]):
        yield int(keys[first]), table.slice(first, end - first)


def batteries_in(parcels: list[bytes]) -> Iterator[tuple[int, pa.Table]]:
    """Each battery's number, and its rows in the order in which they were read."""
    tables = list(map(unpacked, parcels))
    schema = common_schema(table.schema for table in tables)
    table = pa.concat_tables(conformed(table, schema) for table in tables)
    return _groups(table.drop_columns(BATTERY), table[BATTERY].to_numpy())


def pieces_in_order(pieces: np.ndarray, times_at: Callable[[np.ndarray], Any]) -> np.ndarray | None:
    """The rows, if their pieces must be put in another order to follow each other in time."""
    edges = np.r_[0, np.flatnonzero(np.diff(pieces)) + 1, len(pieces)]
    if len(edges) == 2:
        return None
    firsts, lasts = times_at(edges[:-1]), times_at(edges[1:] - 1)
    order = np.argsort(firsts, kind="stable")
    if (np.diff(order) == 1).all() or not (lasts[order][:-1] <= firsts[order][1:]).all():
        return None
    return np.concatenate([np.arange(edges[piece], edges[piece + 1]) for piece in order])


def in_order(rows: pa.Table, clock: str | None) -> pa.Table:
    """A folder's files may be named in any order. Dates in text are left for the reader to sort."""

    def times_at(at: np.ndarray) -> Any:
        times = pc.take(rows[clock], at).to_pandas()
        return pd.to_numeric(times, errors="coerce").to_numpy(float, na_value=np.nan)

    order = pieces_in_order(rows[PIECE].to_numpy(), times_at) if clock in rows.column_names else None
    return (rows if order is None else rows.take(order)).drop_columns(PIECE)
