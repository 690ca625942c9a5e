"""Numbers, arrays and records as C declarations. No text of a model's ever reaches the C."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_WIDTH, _INDENT = 110, "    "
_C_TYPES = {"float64": "float", "int64": "int32_t", "uint16": "uint16_t", "uint8": "uint8_t", "bool": "bool"}


def without_comments(code: str) -> str:
    return re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)


def comment(text: str) -> str:
    return "/* " + "\n * ".join(textwrap.wrap(text, _WIDTH - len("/*  */"))) + " */"


def _literal(value: np.ndarray) -> str:
    if value.dtype.kind != "f":
        return str(value.item()).lower()
    with np.errstate(over="ignore"):
        single = np.float32(value)
    # str gives the fewest digits that read back as the same float.
    return {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}.get(str(single), f"{single!s}f")


def initialiser(values: Any, indent: str = "") -> str:
    """A number, or the braces of an array or of a struct with named fields."""
    inner = indent + _INDENT
    if isinstance(values, Mapping):
        lines = [f".{field} = {initialiser(value, inner)}," for field, value in values.items()]
    elif np.ndim(values) == 0:
        return _literal(np.asarray(values))
    elif np.ndim(values) == 1 and not isinstance(values[0], Mapping):
        lines = textwrap.wrap(" ".join(f"{initialiser(value)}," for value in values), _WIDTH - len(inner) - 1)
        if len(lines) == 1 and len(values) < 10:
            return "{" + lines[0].rstrip(",") + "}"
    else:
        lines = [f"{initialiser(row, inner)}," for row in values]
    return "".join(["{\n", *(f"{inner}{line}\n" for line in lines), indent, "}"])


def _declarator(name: str, values: Any) -> str:
    array = np.asarray(values)
    return f"{_C_TYPES[array.dtype.name]} {name}" + "".join(f"[{length}]" for length in array.shape)


def declare_array(name: str, values: Any) -> str:
    return f"TABLE {_declarator(name, values)} = {initialiser(values)};"


def declare_type(struct: str, example: Mapping[str, Any]) -> str:
    fields = "".join(f"{_INDENT}{_declarator(field, value)};\n" for field, value in example.items())
    return f"typedef struct {{\n{fields}}} {struct};"


def declare_structs(struct: str, name: str, values: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> str:
    length = "" if isinstance(values, Mapping) else f"[{len(values)}]"
    return f"TABLE {struct} {name}{length} = {initialiser(values)};"
