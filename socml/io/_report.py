"""The reader's diagnostics about one file, and the pieces that their messages are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from socml._utils.diagnostic import Diagnostic, Setting, Severity, as_exception, error, note, warning
from socml.exceptions import DataWarning, InputError


class NotALogError(InputError):
    """The file has no table of time, current and voltage, as opposed to a table with a fault."""


@dataclass
class Report:
    """Notes say how a file was read. Warnings say what was dropped, repaired or inferred."""

    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    current_sign: str = ""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    row_word: str = "line"

    def add(self, diagnostic: Diagnostic | None) -> None:
        """Keep a note or a warning once, and raise an error."""
        if diagnostic and diagnostic.severity == Severity.ERROR:
            raise as_exception(diagnostic)
        if diagnostic and diagnostic not in self.diagnostics:
            self.diagnostics.append(diagnostic)

    def note(self, code: str, template: str, /, **values: Any) -> None:
        self.add(note(code, template, **values))

    def warn(self, code: str, template: str, /, **values: Any) -> None:
        self.add(warning(DataWarning, code, template, **values))

    def warn_rows(self, code: str, template: str, lines: Any, /, **values: Any) -> None:
        if len(lines):
            rows = counted(len(lines), "row")
            self.warn(code, template + ": {rows} ({where}).", rows=rows, where=self.where(lines), **values)

    def where(self, lines: Any) -> str:
        return f"{self.row_word} {listed(lines, quote=False)}"

    def attrs(self) -> dict[str, Any]:
        found = {name: vars(self)[name] for name in ("columns", "units", "current_sign", "diagnostics")}
        for name, severity in ("notes", Severity.NOTE), ("warnings", Severity.WARNING):
            found[name] = [str(one) for one in self.diagnostics if one.severity == severity]
        return found


def warnings_of(log: pd.DataFrame) -> list[Diagnostic]:
    """The warnings about a log that `read_quietly` returned."""
    return [one for one in log.attrs.get("diagnostics", ()) if one.severity == Severity.WARNING]


def refusal(code: str, template: str, kind: type[InputError] = InputError, /, **values: Any) -> Exception:
    return as_exception(error(code, template, **values), kind)


def columns_option(*roles: str) -> Setting:
    pairs = ", ".join(f"'{role}': ..." for role in roles)
    return Setting("columns", dict.fromkeys(roles, ...), f"columns={{{pairs}}}")


def units_option(dimension: str, symbol: str = "") -> Setting:
    return Setting("units", {dimension: symbol or ...}, "" if symbol else f"units={{'{dimension}': ...}}")


def either_unit(dimension: str, *symbols: str) -> Diagnostic:
    """A choice between two units, as a value for a message."""
    one, other = (units_option(dimension, symbol) for symbol in symbols)
    return note("either_unit", "{one} or {other}", one=one, other=other)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(seconds: float) -> str:
    return f"{seconds / 3600:,.2f} h" if seconds >= 3600 else f"{seconds:.4g} s"


def listed(items: Sequence[Any], most: int = 5, *, quote: bool = True) -> str:
    shown = [repr(str(item)[:60]) if quote else str(item) for item in items[:most]]
    return ", ".join(shown) + (", ..." if len(items) > most else "")
