"""What the reader has to say about a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


class NotALogError(ValueError):
    """The file has no table of time, current and voltage, as opposed to a table with a fault."""


@dataclass
class Report:
    """Notes say how a file was read. Warnings say what was dropped, repaired or inferred."""

    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    current_sign: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    row_word: str = "line"

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def warn_rows(self, what: str, lines: Any) -> None:
        if len(lines):
            self.warn(f"{what}: {counted(len(lines), 'row')} ({self.where(lines)}).")

    def where(self, lines: Any) -> str:
        return f"{self.row_word} {listed(lines, quote=False)}"

    def attrs(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "row_word"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(seconds: float) -> str:
    return f"{seconds / 3600:,.2f} h" if seconds >= 3600 else f"{seconds:.4g} s"


def listed(items: Sequence[Any], most: int = 5, *, quote: bool = True) -> str:
    shown = [repr(str(item)[:60]) if quote else str(item) for item in items[:most]]
    return ", ".join(shown) + (", ..." if len(items) > most else "")
