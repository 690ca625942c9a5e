"""Tables that wait on disk, so that a job of any size needs little memory."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa


class Parcel(NamedTuple):
    offset: int
    n_bytes: int
    n_rows: int


class Spool:
    """Its file has no name, so even a job that is killed leaves nothing behind."""

    def __init__(self, beside: Path | None) -> None:
        # The folder for temporary files is often held in memory. That of an output has room for its like.
        self._folder = next(p for p in beside.absolute().parents if p.exists()) if beside else None
        self._file = tempfile.TemporaryFile(dir=self._folder, prefix=".")  # noqa: SIM115

    def put(self, table: pa.Table) -> Parcel:
        offset = self._file.seek(0, os.SEEK_END)
        try:
            with pa.ipc.new_stream(self._file, table.schema) as writer:
                writer.write_table(table)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder or tempfile.gettempdir())) from None
        return Parcel(offset, self._file.tell() - offset, len(table))

    def get(self, parcel: Parcel) -> bytes:
        self._file.seek(parcel.offset)
        return self._file.read(parcel.n_bytes)

    def close(self) -> None:
        self._file.close()


def unpacked(content: bytes) -> pa.Table:
    return pa.ipc.open_stream(content).read_all()


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column, in the order of first appearance. One whose types cannot be reconciled is text."""
    fields: dict[str, pa.Field] = {}
    for field in (field for schema in schemas for field in schema):
        if (known := fields.setdefault(field.name, field)).type != field.type:
            try:
                both = [pa.schema([known]), pa.schema([field])]
                fields[field.name] = pa.unify_schemas(both, promote_options="permissive")[0]
            except pa.ArrowException:
                fields[field.name] = pa.field(field.name, pa.string())
    return pa.schema([field.with_nullable(True) for field in fields.values()])


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if table.schema == schema:
        return table
    has = set(table.column_names)
    columns = [table[f.name].cast(f.type) if f.name in has else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, schema=schema)
