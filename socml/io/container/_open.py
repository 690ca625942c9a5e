"""Telling a file's format from its first bytes, and getting its tables."""

import bz2
import gzip
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from socml.io._report import NotALogError, Report, listed
from socml.io.container import _limits
from socml.io.container._text import read_text
from socml.io.table._cells import from_array, from_values
from socml.io.table._table import Chosen, Table, TableFinder

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    struct.error,
    EOFError,
    NotImplementedError,
    pa.ArrowException,
)


def is_archive(path: Path) -> bool:
    """A zip file that is not a workbook."""
    with path.open("rb") as file:
        if file.read(2) != b"PK" or not zipfile.is_zipfile(path):
            return False
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "content.xml"} & set(archive.namelist())


def read_tables(
    path: Path, chosen: Chosen, sheet: str | int | None, report: Report, *, unpacked: bool = False
) -> list[Table]:
    _limits.check_file(path)
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise NotALogError("The file is empty.")
    opener = next((opener for mark, opener in _COMPRESSED.items() if start.startswith(mark)), None)
    try:
        if opener or is_archive(path):
            if unpacked:
                raise ValueError("The archive holds another archive. Unpack it first.")
            with TemporaryDirectory() as folder:
                return read_tables(
                    _only_file(path, opener, Path(folder)), chosen, sheet, report, unpacked=True
                )
        if start.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            return _read_workbook(path, chosen, sheet, report)
        if start.startswith(b"PAR1"):
            return _read_parquet(path, chosen, report)
        if start.startswith((b"MATLAB 5", b"MATLAB 7")):
            return _read_matlab(path, chosen, sheet, report)
    except BaseException as error:
        # A damaged workbook can make calamine's Rust panic, which is no Exception and cannot be imported.
        damaged = isinstance(error, (*DAMAGE, OSError)) or type(error).__name__ == "PanicException"
        if not damaged or getattr(error, "errno", None):  # With an errno the system failed, not the content.
            raise
        raise ValueError(f"The file is damaged or incomplete ({error}). Copy or export it again.") from None
    return read_text(path, chosen, report)


def _only_file(path: Path, opener: Callable[..., Any] | None, folder: Path) -> Path:
    if opener:
        with opener(path) as source:
            _limits.copy_within_limit(source, folder / "log")
        return folder / "log"
    files = _limits.unpack(path, folder)
    if len(files) != 1:
        raise ValueError(
            f"The archive holds {len(files)} files ({listed([file.name for file in files])}). Unpack it, or "
            "read them all with socml.datasets.load_logs."
        )
    return files[0]


def _select(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    if sheet not in names:
        raise ValueError(f"There is no sheet {sheet!r}. Set sheet to one of {listed(names, 30)}.")
    return [str(sheet)]


def _like_the_longest(tables: list[Table], report: Report) -> list[Table]:
    """Records continue under the same header. Other sheets with a current and a voltage are summaries."""
    names = set(max(tables, key=lambda table: table.n_rows).names) - {""}
    kept = [table for table in tables if set(table.names) - {""} == names]
    sheets = list(dict.fromkeys(table.sheet for table in kept))
    if others := list(dict.fromkeys(table.sheet for table in tables if table.sheet not in sheets)):
        report.warn(
            f"Left out {listed(others)}, whose columns differ from {sheets[0]!r}. Pick one with sheet=."
        )
    return [table for table in tables if table.sheet in sheets]


def _read_workbook(path: Path, chosen: Chosen, sheet: str | int | None, report: Report) -> list[Table]:
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            with zipfile.ZipFile(path) as archive:
                _limits.check_workbook(archive)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(file)
    finder = TableFinder(chosen)
    for name in _select(workbook.sheet_names, sheet):
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if not (finder.table and rows and finder.table.continues_with(rows[0])):
            finder.table = None
        finder.add_rows(rows, 1, name)
    tables = _like_the_longest(finder.result(), report)
    report.note(f"Workbook, sheet {listed(list(dict.fromkeys(table.sheet for table in tables)))}.")
    return tables


def _read_parquet(path: Path, chosen: Chosen, report: Report) -> list[Table]:
    from pyarrow.parquet import ParquetFile

    report.note("Parquet.")
    finder = TableFinder(chosen)
    with ParquetFile(path) as file:
        names = file.schema_arrow.names
        if table := finder.start(names):
            _limits.check_unpacked(8 * file.metadata.num_rows * len(table.parts))
            for batch in file.iter_batches(1 << 18, columns=[names[k] for k in table.parts]):
                cells = {k: from_array(batch[names[k]]) for k in table.parts}
                table.add(cells, table.n_rows + 1 + np.arange(len(batch)))
    return finder.result()


def _structs(value: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every struct's vectors of its commonest length, however deep it is nested."""
    if isinstance(value, dict):
        vectors = {k: v for k, v in value.items() if isinstance(v, np.ndarray) and v.ndim == 1 and len(v)}
        lengths = [len(vector) for vector in vectors.values()]
        if lengths:
            usual = max(lengths, key=lambda length: (lengths.count(length), length))
            yield name, {key: vector for key, vector in vectors.items() if len(vector) == usual}
        for key, inner in value.items():
            yield from _structs(inner, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for k, inner in enumerate(value, 1):
            yield from _structs(inner, f"{name}({k})")


def _read_matlab(path: Path, chosen: Chosen, sheet: str | int | None, report: Report) -> list[Table]:
    from scipy.io.matlab import MatReadError, loadmat, matfile_version

    try:
        if matfile_version(path)[0] == 2:
            raise ValueError("MATLAB 7.3 files are not read. In MATLAB, save it again with the option '-v7'.")
        _limits.check_matlab(path)
        structs = dict(_structs(loadmat(path, simplify_cells=True), ""))
    except (MatReadError, OSError, TypeError, IndexError) as error:
        raise EOFError(error) from None
    finder = TableFinder(chosen)
    for name in _select(list(structs), sheet):
        vectors = list(structs[name].values())
        if table := finder.start(list(structs[name]), name):
            cells = {
                k: from_array(pa.array(vectors[k].astype(float)))
                if vectors[k].dtype.kind in "fiub"
                else from_values(vectors[k].tolist())
                for k in table.parts
            }
            table.add(cells, 1 + np.arange(len(vectors[0])))
    tables = _like_the_longest(finder.result(), report)
    report.note(f"MATLAB, {listed([table.sheet or 'top-level variables' for table in tables])}.")
    return tables
