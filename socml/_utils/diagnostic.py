"""The one form in which a check reports its result, and the one place where Python shows it."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

from socml.exceptions import InputError, SocmlWarning

# A warning points at the first line outside these packages, which is the line that the user wrote.
_LIBRARIES = frozenset({"socml", "sklearn", "joblib", "contextlib"})


class Severity(IntEnum):
    NOTE = 0
    WARNING = 1
    ERROR = 2


@dataclass(frozen=True)
class Setting:
    """An argument that a message asks the user to give. A command spells it as a flag."""

    name: str
    value: Any = None
    # How Python spells it, if that is not `name` or `name=value`.
    in_python: str = ""

    def __str__(self) -> str:
        return self.in_python or (self.name if self.value is None else f"{self.name}={self.value!r}")


@dataclass(frozen=True)
class Diagnostic:
    """The result of a check. Code may branch on `code`, `severity` and `values`, and never on the text.

    `template` is a literal format string over `values`, so braces in a user's text do no harm. A value may
    be a `Setting` or another `Diagnostic`.
    """

    code: str
    severity: Severity
    template: str
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)
    category: type[SocmlWarning] = SocmlWarning
    # The file, run or battery that it concerns.
    subject: str = ""

    def about(self, subject: object) -> Self:
        return replace(self, subject=f"{subject}: {self.subject}" if self.subject else str(subject))

    def render(self, spell: Callable[[Setting], str] = str) -> str:
        def shown(value: Any) -> Any:
            if isinstance(value, Diagnostic):
                return value.render(spell)
            return spell(value) if isinstance(value, Setting) else value

        text = self.template.format_map({name: shown(value) for name, value in self.values.items()})
        return f"{self.subject}: {text}" if self.subject else text

    def __str__(self) -> str:
        return self.render()


def note(code: str, template: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.NOTE, template, values)


def warning(category: type[SocmlWarning], code: str, template: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.WARNING, template, values, category)


def error(code: str, template: str, /, **values: Any) -> Diagnostic:
    return Diagnostic(code, Severity.ERROR, template, values)


def as_exception(diagnostic: Diagnostic, kind: type[Exception] | None = None) -> Exception:
    """The error or warning that carries a diagnostic. Its argument is the plain text, as users expect."""
    kind = kind or (InputError if diagnostic.severity == Severity.ERROR else diagnostic.category)
    exception = kind(str(diagnostic))
    vars(exception)["_diagnostic"] = diagnostic
    return exception


def diagnostic_of(exception: BaseException) -> Diagnostic:
    """The diagnostic that an error or a warning carries, or else one made from its text."""
    if carried := vars(exception).get("_diagnostic"):
        return carried
    if isinstance(exception, Warning):
        category = type(exception) if isinstance(exception, SocmlWarning) else SocmlWarning
        return warning(category, "other", "{text}", text=str(exception))
    return error("other", "{text}", text=str(exception))


def _caller_stacklevel() -> int:
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level


def emit(*diagnostics: Diagnostic | None) -> None:
    """Raise for an error and warn for a warning. A note, or None from a check that passed, is skipped."""
    for diagnostic in filter(None, diagnostics):
        if diagnostic.severity == Severity.ERROR:
            raise as_exception(diagnostic)
        if diagnostic.severity == Severity.WARNING:
            warnings.warn(as_exception(diagnostic), stacklevel=_caller_stacklevel())  # type: ignore[call-overload]
