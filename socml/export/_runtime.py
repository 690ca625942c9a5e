"""The hand-written C, in which `gauge` stands for the name of an export."""

import re
from pathlib import Path

SOURCES = Path(__file__).parent / "c"
_WORD_BYTES = 4


def read_runtime(kind: str) -> dict[str, str]:
    """The files of the runtime `auto` or `ekf`, by their paths in an export."""
    return {
        path.relative_to(folder).as_posix(): path.read_text("utf-8")
        for folder in (SOURCES / "common", SOURCES / kind)
        for path in sorted(folder.rglob("*"))
        if path.suffix in (".c", ".h", ".txt")
    }


def without_comments(code: str) -> str:
    return re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)


def state_layout(kind: str) -> dict[str, list[tuple[str, str, str]]]:
    """The public structs in order, each with the type, name and length, if any, of its fields."""
    files = read_runtime(kind)
    code = without_comments(files["gauge_state.h"] + files["gauge.h"])
    return {
        struct: re.findall(r"(\w+) (\w+)(?:\[(\w+)\])?;", fields)
        for fields, struct in re.findall(r"typedef struct \{(.*?)\} (\w+);", code, re.DOTALL)
    }


def state_bytes(kind: str, sizes: dict[str, int]) -> int:
    """`sizeof` the state, with no compiler. Every plain field is one word, so there is no padding."""
    known: dict[str, int] = {}
    for struct, fields in state_layout(kind).items():
        known[struct] = sum(
            known.get(field_type, _WORD_BYTES) * (sizes[length] if length else 1)
            for field_type, _, length in fields
        )
    return known["gauge_state"]
