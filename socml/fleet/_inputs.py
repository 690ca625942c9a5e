"""A fleet's files, block by block. Their values are left as written, for the reader to judge by battery."""

import csv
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
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def _naturally(path: Path) -> list[Any]:
    """So that part-2 comes before part-10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(path)))]


def files_under(paths: list[Path]) -> list[Path]:
    """Each file once. Spark and Dask mark what is no data with a leading underscore."""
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


class Source:
    """One file. Once it is read, `malformed` holds the lines that had the wrong number of fields."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.malformed: list[int] = []
        with path.open("rb") as file:
            self.is_parquet = file.read(4) == b"PAR1"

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
            plain = pa.schema(
                (field.name, field.type.value_type if pa.types.is_dictionary(field.type) else field.type)
                for field in file.schema_arrow
            )
            for batch in file.iter_batches(_BATCH_ROWS):
                yield pa.Table.from_batches([batch]).cast(plain)

    def _text(self) -> Iterator[pa.Table]:
        with pa.input_stream(self.path) as file:
            head = file.read(_HEAD_BYTES)
        encoding = encoding_of(head)
        header, *rest = re.split(r"[\r\n]+", head.decode(encoding, errors="replace"), maxsplit=1)
        if not any(rest):
            return
        separator = separator_of(header)
        names = [name.strip() for name in next(csv.reader([header], delimiter=separator))]
        self._check_names(kept := list(filter(None, names)))

        def set_aside(row: Any) -> str:
            self.malformed.append(row.number)
            return "skip"

        with pyarrow.csv.open_csv(
            pa.input_stream(self.path),
            pyarrow.csv.ReadOptions(
                use_threads=False, column_names=names, skip_rows=1, encoding=encoding.removesuffix("-sig")
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, invalid_row_handler=set_aside),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.string()),
                include_columns=kept,
                strings_can_be_null=True,
                null_values=[""],
            ),
        ) as reader:
            for batch in reader:
                yield pa.Table.from_batches([batch])
