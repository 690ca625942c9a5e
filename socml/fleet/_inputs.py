"""A fleet's files, block by block. The reader interprets their values later, one battery at a time."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.csv

from socml.datasets import possible_logs
from socml.io import encoding_of, listed, separator_of

_HEAD_BYTES = 1 << 18
_BATCH_ROWS = 1 << 17
_COMPRESSIONS = {"gzip": b"\x1f\x8b", "bz2": b"BZh", "zstd": b"\x28\xb5\x2f\xfd", "lz4": b"\x04\x22\x4d\x18"}
_OR_CP1252 = "socml or cp1252"
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def _naturally(path: Path) -> list[Any]:
    """So that part-2 comes before part-10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(path)))]


def files_under(paths: list[Path]) -> list[Path]:
    """Each file once. Spark and Dask begin the name of a file that holds no data with an underscore."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"There is no file or folder {path}.")
        found = [
            file
            for file in possible_logs(path)
            if not any(part.startswith("_") and "=" not in part for part in file.relative_to(path).parts)
        ]
        if not found:
            raise ValueError(f"There are no logs in {path}.")
        files |= {file.resolve(): file for file in sorted(found, key=_naturally)}
    return list(files.values())


def name_in_path(path: Path, by: str) -> str | None:
    """A partitioned folder has its battery's name in a part such as vehicle=17."""
    pairs = (part.partition("=") for part in reversed(path.absolute().parent.parts))
    name = next((unquote(value) for key, equals, value in pairs if equals and unquote(key) == by), None)
    return None if name == _NO_PARTITION else name


def _plain(kind: pa.DataType) -> pa.DataType:
    """A type with the same values that Arrow can sort and join. It cannot do so for views."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_plain(kind.key_type), _plain(kind.item_type))
    if (
        pa.types.is_nested(kind)
        and hasattr(kind, "value_type")
        and (item := _plain(kind.value_type)) != kind.value_type
    ):
        return pa.large_list(item)
    if isinstance(kind, pa.BaseExtensionType) and (storage := _plain(kind.storage_type)) != kind.storage_type:
        return storage
    return {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}.get(kind, kind)


def _as_cp1252(fault: Any) -> tuple[str, int]:
    return fault.object[fault.start : fault.end].decode("cp1252", "replace"), fault.end


codecs.register_error(_OR_CP1252, _as_cp1252)


class Source:
    """One file. Once it is read, `malformed` holds the lines that had the wrong number of fields."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.malformed: list[int] = []
        with path.open("rb") as file:
            magic = file.read(4)
        self.is_parquet = magic == b"PAR1"
        self._compression = next(
            (name for name, start in _COMPRESSIONS.items() if magic.startswith(start)), "detect"
        )

    def blocks(self) -> Iterator[pa.Table]:
        try:
            yield from self._parquet() if self.is_parquet else self._text()
        except (pa.ArrowException, OSError, UnicodeError, csv.Error) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            reason = str(error).partition("\n")[0][:100]
            raise ValueError(
                f"{self.path} is damaged, or is neither CSV nor Parquet ({reason}). Export it again."
            ) from None

    def _check_names(self, names: list[str]) -> None:
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"{self.path} has several columns named {listed(twice)}. Keep one.")

    def _parquet(self) -> Iterator[pa.Table]:
        from pyarrow.parquet import ParquetFile

        with ParquetFile(self.path, pre_buffer=False, buffer_size=1 << 20) as file:
            self._check_names(file.schema_arrow.names)
            plain = pa.schema((field.name, _plain(field.type)) for field in file.schema_arrow)
            for batch in file.iter_batches(_BATCH_ROWS):
                yield pa.Table.from_batches([batch]).cast(plain)

    def _as_utf8(self, encoding: str) -> pa.NativeFile:
        """A file that begins as plain ASCII may turn out to be cp1252 at its first accented letter."""
        errors = _OR_CP1252 if encoding.startswith("utf-8") else "strict"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        content = pa.input_stream(self.path, self._compression)
        return pa.TransformInputStream(
            content, lambda block: decoder.decode(bytes(block), not block).encode()
        )

    def _text(self) -> Iterator[pa.Table]:
        with pa.input_stream(self.path, self._compression) as file:
            head = file.read(_HEAD_BYTES)
        encoding = encoding_of(head)
        text = head.decode(encoding, errors="replace")
        header, *rest = re.split(r"[\r\n]+", text, maxsplit=1)
        if not any(rest):
            return
        separator = separator_of(text if header.count('"') % 2 else header)
        names = [
            name.strip() for name in next(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
        ]
        self._check_names(kept := list(filter(None, names)))

        def set_aside(row: Any) -> str:
            self.malformed.append(row.number)
            return "skip"

        with pyarrow.csv.open_csv(
            self._as_utf8(encoding),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names, skip_rows_after_names=1),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.string()),
                include_columns=kept,
                strings_can_be_null=True,
                null_values=[""],
            ),
        ) as reader:
            last_field = ""
            for batch in filter(len, reader):
                yield pa.Table.from_batches([batch])
                last_field = batch.columns[-1][-1].as_py() or ""
        # A quote that is never closed makes one field of all the rows after it.
        if last_field.partition("\n")[2].count(separator) >= len(names) - 1 > 0:
            raise csv.Error("a quote is never closed")
