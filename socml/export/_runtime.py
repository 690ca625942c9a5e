"""The hand-written C, in which `gauge` stands for the name of an export.

Each file of `c/common/`, `c/auto/` and `c/ekf/` is one section of the single source file of an export.
"""

import re
from pathlib import Path

from socml.export._constants import with_constants
from socml.export._declarations import without_comments

SOURCES = Path(__file__).parent / "c"
_WORD_BYTES = 4
# C needs each section to come after those that it calls.
_FIRST_SECTIONS = "numbers checksum snapshot_format tables circuit clock kalman_update"
_SECTIONS = {
    "auto": "state measurement model_error ekf monitor count bank full_charge anchors prior hypotheses "
    "reinitialise extreme_cells step display outputs run snapshot",
    "ekf": "ocv_curve run snapshot",
}
_RULE = f"/* {'=' * 104} */"


def read_source(path: str) -> str:
    return (SOURCES / path).read_text("utf-8")


def read_runtime(kind: str) -> dict[str, str]:
    """The files of the runtime `auto` or `ekf`, by their paths in an export."""
    paths = [
        *(f"common/{section}.c" for section in _FIRST_SECTIONS.split()),
        *(f"{kind}/{section}.c" for section in _SECTIONS[kind].split()),
        "common/calls.c",
    ]
    sections = with_constants([read_source(path) for path in paths])
    return {
        "gauge.c": f"\n{_RULE}\n".join([read_source("preamble.c"), *sections]),
        "gauge_state.h": read_source(f"{kind}/gauge_state.h"),
        **{path: read_source(path) for path in ("gauge.h", "CMakeLists.txt", "example/main.c")},
    }


def state_layout(kind: str) -> dict[str, list[tuple[str, str, str]]]:
    """The public structs in order, each with the type, name and length, if any, of its fields."""
    code = without_comments(read_source(f"{kind}/gauge_state.h") + read_source("gauge.h"))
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
