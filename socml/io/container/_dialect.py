"""How a text file is written: its encoding, its separator and its quoting."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from socml.io._report import listed
from socml.io.roles._names import Chosen
from socml.io.table._finder import TableFinder

_HEAD_LINES = 3000
_LINES_TO_JUDGE = 200
_ARROW = " -> "
# Spaces can separate fields in three ways. Each has a key that stands for it, and a pattern for one field.
_SPACED_FIELDS = {
    # A unit in brackets, or a time of day, belongs to the field before it.
    " ": r'"[^"]*"|\S+(?: +[(\[]\S*[)\]]| \d+:\d\d:\S+)?',
    "  ": r"\S+(?: \S+)*",  # aligned columns, whose names may hold single spaces
    " \t": r"\S+",
}
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
SEPARATORS = _DELIMITERS | dict.fromkeys(_SPACED_FIELDS, "spaces")
_QUOTED_ROW = re.compile(r'^"((?:[^"\n]|"")*)"[,;\t]*$', re.MULTILINE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Dialect(NamedTuple):
    """`guess` is set where no header names every role. A serial monitor puts an `arrow` after its clock.

    A spreadsheet that expects another separator reads each row as one cell, and saves it `quoted`.
    """

    encoding: str
    separator: str
    guess: bool
    arrow: bool
    quoted: bool

    def regular(self, text: str) -> str:
        text = _unquoted(text) if self.quoted else text
        return text.replace(_ARROW, self.separator) if self.arrow else text

    def rows(self, lines: list[str]) -> Iterator[list[str]]:
        for first in range(0, len(lines), 50):
            yield from split_rows(self.regular("\n".join(lines[first : first + 50])), self.separator)


def _unquoted(text: str) -> str:
    return _QUOTED_ROW.sub(lambda row: row[1].replace('""', '"'), text)


def _encodings(head: bytes) -> Iterator[str]:
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        yield marked
    elif head.count(0) > len(head) / 3:
        yield "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            has_chinese_words = re.search(rb"([\xb0-\xf7][\xa1-\xfe]){2}", head[: 1 << 14])
            yield from ("gb18030", "cp1252") if has_chinese_words else ("cp1252", "gb18030")
            from charset_normalizer import from_bytes

            yield from (match.encoding for match in list(from_bytes(head[: 1 << 16]))[:3])
        else:
            yield "utf-8"


def encoding_of(head: bytes) -> str:
    return next(_encodings(head))


def decode(path: Path) -> str:
    """A small text file's contents."""
    content = path.read_bytes()
    return content.decode(encoding_of(content), errors="replace")


def head_lines(head: bytes, encoding: str) -> list[str]:
    text = head.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n", _HEAD_LINES)[:_HEAD_LINES]


def separator_of(header: str) -> str:
    """The separator of a CSV file whose first line is its header. Quoted names do not count."""
    return max(",;\t|", key=re.sub(r'"[^"]*"', "", header).count)


def _join_broken_fields(lines: list[str], separator: str) -> None:
    """Put a quoted field that runs over a few lines on the first. The others stay, empty, to be counted."""
    opens = re.compile(f'(^|[{separator}])"[^"]*$')
    for k, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            extra = next((n for n, later in enumerate(lines[k + 1 : k + 4], 1) if later.count('"') % 2), 0)
            lines[k : k + extra + 1] = [" ".join(lines[k : k + extra + 1])] + [""] * extra


def split_rows(block: str, separator: str) -> list[list[str]]:
    """Split line by line, so that a stray quote cannot swallow the lines after it."""
    lines = block.removesuffix("\n").split("\n")
    if pattern := _SPACED_FIELDS.get(separator):
        return [re.findall(pattern, line.lstrip("#% ")) for line in lines]
    if '"' in block:
        _join_broken_fields(lines, separator)
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line and len(line) < csv.field_size_limit()
        else line.split(separator)
        for line in lines
    ]


def _likely_records(lines: list[str]) -> list[str]:
    """The last lines that are mostly digits. The settings above a header may have any other separator."""
    lines = [line for line in lines if line.strip()][-_LINES_TO_JUDGE:]
    numeric = [
        line for line in lines if sum(map(str.isdigit, line[:200])) > sum(map(str.isalpha, line[:200]))
    ]
    # Records follow the settings, so the later half of such lines is the likelier to hold them.
    return numeric[len(numeric) // 2 :] if len(numeric) > 2 else lines


def _candidates(lines: list[str], encoding: str, guess: bool) -> Iterator[tuple[Dialect, bool]]:
    """Dialects to try, and whether each is plausible enough to explain a refusal by."""
    records = _likely_records(lines)
    quoted = 2 * sum(bool(_QUOTED_ROW.match(line)) for line in records) > len(records)
    records = [_unquoted(line) for line in records] if quoted else records
    arrow = 2 * sum(_ARROW in line for line in records) > len(records)
    common = [
        s for s in (*_DELIMITERS, " ") if 2 * sum(r.count(s) + arrow > 1 for r in records) >= len(records)
    ]
    # Without a header to confirm it, a separator must be common. Spaces occur inside fields too, so they go
    # last.
    separators = [s for s in common if s != " "] + [s for s in _DELIMITERS if s not in common and not guess]
    separators += [" "] if " " in common else []
    for separator in separators[:1] if guess else separators:
        yield Dialect(encoding, separator, guess, arrow, quoted), separator != " " or common == [" "]


def _record_width(finder: TableFinder, dialect: Dialect, lines: list[str]) -> int:
    """The most fields in the first records of a table, or 0 if there are none.

    The table stays in `finder`.
    """
    finder.table, rows = None, dialect.rows(lines)
    for line, row in enumerate(rows, 1):
        finder.add_rows([row], line)
        if finder.table and finder.table.is_record(row):
            return max(map(len, [row, *filter(finder.table.is_record, islice(rows, 20))]))
    return 0


def _aligned(dialect: Dialect, lines: list[str], chosen: Chosen) -> Dialect | None:
    """Another way to split at spaces, under which the header has as many fields as the records."""
    for separator in list(_SPACED_FIELDS)[1:]:
        finder, other = TableFinder(chosen, guess=dialect.guess), dialect._replace(separator=separator)
        width = _record_width(finder, other, lines)
        if finder.table and width == len(finder.table.names) and not finder.table.is_headerless:
            return other
    return None


def find_dialect(head: bytes, chosen: Chosen) -> Dialect:
    """The dialect under which a header has records below it, or failing that some line is a record."""
    finders = TableFinder(chosen), TableFinder(chosen, guess=True)
    for shared in finders:
        header_only = None
        for encoding in _encodings(head):
            lines = head_lines(head, encoding)
            for dialect, is_plausible in _candidates(lines, encoding, shared.guess):
                finder = shared if is_plausible else TableFinder(chosen, guess=shared.guess)
                width = _record_width(finder, dialect, lines)
                if not (table := finder.table):
                    continue
                if dialect.separator == " " and width < len(table.names) and not table.is_headerless:
                    if aligned := _aligned(dialect, lines, chosen):
                        return aligned
                    if width:
                        raise ValueError(
                            f"The header has more words than the records have fields "
                            f"({listed(table.names, 30)}), so the columns would shift. Remove the spaces "
                            f"within names, or separate the fields by tabs or commas."
                        )
                if width:
                    return dialect
                header_only = header_only or (dialect if is_plausible else None)
        if header_only:
            return header_only
    raise finders[0].refusal()
