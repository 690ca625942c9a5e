"""Telling a file's format from its first bytes, and getting its tables."""

import bz2
import gzip
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError

from socml.io._options import Options
from socml.io._report import NotALogError, Report, listed
from socml.io.container import _limits
from socml.io.container._binary import find_format, is_ndax
from socml.io.container._frames import read_parquet
from socml.io.container._sheets import read_matlab, read_workbook
from socml.io.container._text import read_text
from socml.io.table._table import Table

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_AS_CSV = "Export the battery's time, current and voltage from it as CSV."
_NOT_READ = {
    rb"BIO-LOGIC MODULAR": "a BioLogic .mpr file. In EC-Lab or BT-Lab, export it as text.",
    rb"H Product:Blackbox": "a flight controller's blackbox log. Turn it into CSV with blackbox_decode.",
    rb"LOGG.\0\0\0": "a BLF log of CAN frames. Decode it with its DBC file, and save it as MDF4 or CSV.",
    rb"SQLite format 3": f"an SQLite database. {_AS_CSV}",
    rb"\x89HDF": f"an HDF5 file. {_AS_CSV}",
    rb"TDSm": f"a LabVIEW TDMS file. {_AS_CSV}",
    rb"#ROSBAG|\x89MCAP": f"a ROS bag. {_AS_CSV}",
    rb"ARROW1|\x93NUMPY": "an Arrow or NumPy file. Load it in Python, and pass read_log a DataFrame.",
    rb"\x80[\x02-\x05]": "a Python pickle, such as a saved model, and no log.",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": "a 7z, RAR, Zstandard or tar archive. Unpack it first.",
    rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8": "a PDF or a picture, and no log.",
}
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
    """A zip file that is neither a workbook nor one log."""
    with path.open("rb") as file:
        if file.read(2) != b"PK" or not zipfile.is_zipfile(path):
            return False
    with zipfile.ZipFile(path) as archive:
        return not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()) and not is_ndax(path)


def read_tables(path: Path, options: Options, report: Report, *, unpacked: bool = False) -> list[Table]:
    _limits.check_file(path)
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise NotALogError("The file is empty.")
    opener = next((opener for mark, opener in _COMPRESSED.items() if start.startswith(mark)), None)
    try:
        if opener or is_archive(path):
            if unpacked:
                raise ValueError("The archive holds another archive. Unpack it first.")
            with TemporaryDirectory() as folder:
                return read_tables(_only_file(path, opener, Path(folder)), options, report, unpacked=True)
        if binary := find_format(path, start):
            return binary.read(path, options, report)
        if start.startswith((b"PK\x03\x04", _OLD_EXCEL)):
            return read_workbook(path, options, report)
        if start.startswith(b"PAR1"):
            return read_parquet(path, options.chosen, report)
        if start.startswith((b"MATLAB 5", b"MATLAB 7")):
            return read_matlab(path, options, report)
    except BaseException as error:
        # A damaged workbook can make calamine's Rust panic, which is no Exception and cannot be imported.
        damaged = isinstance(error, (*DAMAGE, OSError)) or type(error).__name__ == "PanicException"
        # With an errno, or out of memory, the system failed and not the content.
        if not damaged or getattr(error, "errno", None) or isinstance(error, MemoryError):
            raise
        raise ValueError(f"The file is damaged or incomplete ({error}). Copy or export it again.") from None
    for mark, what in _NOT_READ.items():
        if re.match(mark, start, re.DOTALL):
            raise NotALogError(f"This is {what}")
    return read_text(path, options.chosen, report)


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
