"""The constants that the C shares with Python. They are written into the C from Python's own values.

A section of the C names its Python modules in its first comment. It uses their numbers under the same names,
without a leading underscore, and a member of an enum such as `X.SOC` as `X_SOC`.
"""

import inspect
import re
from collections.abc import Mapping
from enum import Enum, EnumType
from importlib import import_module
from types import ModuleType

from socml.export._declarations import comment, initialiser, without_comments

# The comment lines above an assignment of constants, the names that it assigns, and its own comment.
_ASSIGNMENT = re.compile(r"((?:^ *#.*\n)*)^ *([A-Z_][A-Z_\d, ]*) = .*?(?:  # (.*))?$", re.MULTILINE)


def _numbers(module: ModuleType) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for name, value in vars(module).items():
        if isinstance(value, EnumType):
            members: Mapping[str, Enum] = value.__members__
            numbers |= {f"{name.upper()}_{key}": one.value for key, one in members.items()}
        elif isinstance(value, int | float) and name.isupper():
            numbers[name.lstrip("_")] = value
    return numbers


def _comments(module: ModuleType) -> dict[str, tuple[str, str]]:
    """Python's comments above and beside each constant."""
    comments = {}
    for above, names, beside in _ASSIGNMENT.findall(inspect.getsource(module)):
        for name in names.replace(",", " ").split():
            comments[name.lstrip("_")] = " ".join(above.replace("#", "").split()), beside
    return comments | {f"X_{name}": both for name, both in comments.items()}


def _definitions(numbers: dict[str, float], comments: dict[str, tuple[str, str]]) -> str:
    lines, last_above = [], ""
    for name, value in numbers.items():
        above, beside = comments.get(name, ("", ""))
        if above and above != last_above:
            lines.append(comment(above))
        literal, last_above = f"({initialiser(value)})" if value < 0 else initialiser(value), above
        lines.append(f"#define {name} {literal} {beside and comment(beside)}".rstrip())
    return "".join(f"{line}\n" for line in lines)


def with_constants(sections: list[str]) -> list[str]:
    """The sections, each with the constants of its modules that no earlier section has defined."""
    code = without_comments("".join(sections))
    by_hand = " ".join(re.findall(r"#define \w+|enum \{.*?\}", re.sub(r" = [^,;}]*", "", code), re.DOTALL))
    wanted = set(re.findall(r"\w+", code)) - set(re.findall(r"\w+", by_hand))
    defined: dict[str, float] = {}
    completed = []
    for section in sections:
        title, end, body = section.partition("*/\n")
        for path in re.findall(r"Python: (\S+)\.py", title):
            module = import_module(path.replace("/", "."))
            numbers = {name: value for name, value in _numbers(module).items() if name in wanted}
            if differing := [name for name, value in numbers.items() if defined.get(name, value) != value]:
                raise RuntimeError(
                    f"{differing[0]} has another value in {path}.py. C needs one name for each."
                )
            new = {name: value for name, value in numbers.items() if name not in defined}
            end += _definitions(new, _comments(module))
            defined |= new
        completed.append(title + end + body)
    return completed
