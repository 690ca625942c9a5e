"""One column's cells as a file holds them, and how they become numbers."""

import array
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml._utils.jit import Floats
from socml.io._physics import peak

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_LOOKS_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,eE+\-:/ ]*([mµuk]?[AaVvWs]h?|%|°?[CF]|℃)?\s*$")
_PLAINLY_TEXT = re.compile(r"\w[^:]*:.*\w|[A-Za-z_][\w ]*\w|[A-Za-z]")
_GROUPED_BY_POINTS = r"^[-+]?\d{1,3}(\.\d{3})+,\d+$"
_LARGEST = 1e30  # instruments write 9.9e37, or the largest float, for a reading that is out of range
_BLANK = pa.nulls(1 << 18, pa.string())
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EXCEL_DAY_ZERO = datetime(1899, 12, 31)


class Cells(NamedTuple):
    """Plain numbers are in `plain`, which is NaN elsewhere. Other cells are in `text`, null elsewhere."""

    plain: Floats
    text: pa.ChunkedArray

    @property
    def has_text(self) -> bool:
        return self.text.null_count < len(self.text)

    def head(self, count: int) -> "Cells":
        return Cells(self.plain[:count], self.text[:count])

    def take(self, rows: Any) -> "Cells":
        """These rows, of which -1 is an empty one."""
        plain = np.where(rows < 0, np.nan, self.plain[rows])
        return Cells(plain, self.text.take(pa.array(rows, mask=rows < 0)))

    def filled(self) -> Any:
        return ~np.isnan(self.plain) | self.text.is_valid().to_numpy()

    def numeric(self) -> Any:
        """The rows that hold a number, however it is spelled, or the dash that stands for none."""
        is_plain = ~np.isnan(self.plain)
        if not self.has_text:
            return is_plain
        return is_plain | pc.match_substring_regex(self.text, r"^\W{0,3}\d|^-$").fill_null(False).to_numpy()

    def without(self, rows: Any) -> "Cells":
        return Cells(np.where(rows, np.nan, self.plain), pc.if_else(pa.array(rows), None, self.text))

    def examples(self, count: int = 200) -> list[str]:
        """Some of the text, from all along the column."""
        if not self.has_text:
            return []
        text = pc.drop_null(self.text) if self.text.null_count else self.text
        return [text[k].as_py() for k in np.unique(np.linspace(0, len(text) - 1, count).astype(int)).tolist()]


def is_number(cell: Any) -> bool:
    """Whether a cell could be a record's: a number, perhaps with its unit, or a time."""
    return bool(_LOOKS_NUMERIC.match(cell)) if isinstance(cell, str) else cell is not None


def _floats(values: Any) -> Floats:
    return values.to_numpy(zero_copy_only=False)


def _cast(text: pa.Array) -> Floats | None:
    try:
        text[:8].cast(pa.float64())  # a cast that fails on every cell is slow
        return _floats(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _from_floats(plain: Floats) -> Cells:
    blanks = [_BLANK[: len(plain) - first] for first in range(0, len(plain), len(_BLANK))]
    return Cells(plain, pa.chunked_array(blanks, pa.string()))


def from_text(text: pa.Array) -> Cells:
    plain = _cast(text)
    if plain is not None:
        return _from_floats(plain)
    some = text.take(np.arange(0, len(text), 1 + len(text) // 64)).to_pylist()
    if len(text) > 1000 and all(cell and _PLAINLY_TEXT.fullmatch(cell) for cell in some):
        return Cells(np.broadcast_to(np.nan, len(text)), pa.chunked_array([text]))
    text = pc.utf8_trim(text, " \t\u00a0\"'=\0\ufeff")
    text = pc.if_else(pc.equal(text, ""), None, text)
    is_number = pc.match_substring_regex(text, _NUMBER)
    if pc.any(pc.match_substring_regex(text, _GROUPED_BY_POINTS)).as_py():
        is_number = pc.and_not(is_number, pc.match_substring_regex(text, r"\.\d{3}$"))
    plain = _floats(pc.if_else(is_number, text, None).cast(pa.float64()))
    return Cells(plain, pa.chunked_array([pc.if_else(is_number, None, text)]))


def spell(value: Any) -> str:
    """A workbook's cell as text. Excel keeps a long duration as a date early in 1900."""
    if isinstance(value, date):
        value = value if isinstance(value, datetime) else datetime.combine(value, time())
        if value.year > 1900:
            return value.isoformat(" ")
        value -= _EXCEL_DAY_ZERO - timedelta(days=value >= datetime(1900, 3, 1))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def from_values(values: Sequence[Any]) -> Cells:
    if all(type(value) is float for value in values):
        return from_array(pa.array(values, pa.float64()))
    return from_text(pa.array([v if type(v) is str else spell(v) for v in values], pa.string()))


def from_array(values: pa.Array) -> Cells:
    """Datetimes become seconds since 1970, and durations seconds."""
    kind = values.type
    if pa.types.is_duration(kind) or pa.types.is_timestamp(kind):
        whole, part = np.divmod(_floats(values.view(pa.int64()).fill_null(0)), _TICKS_PER_SECOND[kind.unit])
        seconds = whole + part / _TICKS_PER_SECOND[kind.unit]
        return _from_floats(np.where(_floats(values.is_null()), np.nan, seconds))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return _from_floats(_floats(values.cast(pa.float64(), safe=False)))
    try:
        return from_text(values.cast(pa.string()))
    except pa.ArrowException:  # such as bytes or lists
        return _from_floats(np.full(len(values), np.nan))


class Growing:
    """A column read in parts. Its numbers grow in place, since fresh memory costs as much as parsing."""

    def __init__(self) -> None:
        self._plain = array.array("d")
        self._text: list[pa.Array] = []
        self._length = 0
        self.latest = _from_floats(np.empty(0))

    def append(self, cells: Cells) -> None:
        if cells.text.null_count:
            self._pad()
            self._plain.frombytes(np.ascontiguousarray(cells.plain).view(np.uint8).data)
        self._text += cells.text.chunks
        self._length += len(cells.text)
        self.latest = cells

    def _pad(self) -> None:
        self._plain.frombytes(np.full(self._length - len(self._plain), np.nan).tobytes())

    def whole(self) -> Cells:
        text = pa.chunked_array(self._text, pa.string())
        if not self._plain:
            return Cells(np.broadcast_to(np.nan, self._length), text)
        self._pad()
        return Cells(np.frombuffer(self._plain), text)


def _has(examples: list[str], pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(pa.array(examples, pa.string()), pattern)).as_py())


def has_decimal_comma(cells: Cells) -> bool:
    """Whether some number has a comma that cannot be between thousands."""
    pattern = r"^[-+\x{2212}]?(0,\d+|[\d .]*\d,(\d{1,2}|\d{4,})|[\d.]+\.\d{3},\d+|\d+,\d+[eE][-+]?\d+)%?$"
    return cells.has_text and _has(cells.examples(), pattern)


def has_points_between_thousands(cells: Cells) -> bool:
    return cells.has_text and _has(cells.examples(), _GROUPED_BY_POINTS)


def numbers(cells: Cells, *, points_elsewhere: bool = False) -> Floats:
    """Read decimal commas and grouped thousands too. What is no number becomes NaN.

    "1,234" alone could be either: it is a thousand only where the table has decimal points elsewhere.
    """
    values = cells.plain
    if cells.has_text:
        examples = cells.examples()
        grouping_comma = not has_decimal_comma(cells) and (points_elsewhere or _has(examples, r",\d{3}[.,]"))
        text = cells.text
        if has_points_between_thousands(cells):
            text = pc.replace_substring(text, ".", "")
        written = np.concatenate([_respell(chunk, grouping_comma) for chunk in text.chunks])
        values = np.where(np.isnan(values), written, values)
    return np.where(np.abs(values) > _LARGEST, np.nan, values) if peak(values) > _LARGEST else values


def _respell(text: pa.Array, grouping_comma: bool) -> Floats:
    if text.null_count == len(text):
        return np.full(len(text), np.nan)
    mark = "" if grouping_comma else "."
    quick = _cast(pc.replace_substring(text, ",", mark))
    if quick is not None:
        return quick
    text = pc.replace_substring_regex(
        pc.utf8_normalize(text, "NFKC"), "[ \u00a0\u202f'\u2019](\\d{3})", r"\1"
    )
    text = pc.utf8_trim(pc.replace_substring(text, "\u2212", "-"), " %\u00a0")
    text = pc.replace_substring_regex(text, r"^\((.*)\)$|^(.*)-$", r"-\1\2")
    if not grouping_comma:
        text = pc.if_else(pc.match_substring(text, ","), pc.replace_substring(text, ".", ""), text)
    return from_text(pc.replace_substring(text, ",", mark)).plain


def categories(cells: Cells) -> tuple[Any, list[str]]:
    """A code for each row, -1 where the cell is empty, and the text that each code stands for."""
    coded = cells.text.combine_chunks().dictionary_encode()
    codes, names = np.array(coded.indices.fill_null(-1)), coded.dictionary.to_pylist()
    numeric = ~np.isnan(cells.plain)
    values, positions = np.unique(cells.plain[numeric], return_inverse=True)
    codes[numeric] = positions + len(names)
    return codes, names + [f"{value:.15g}" for value in values]
