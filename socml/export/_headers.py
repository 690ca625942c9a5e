"""The two generated headers: a model's tables and tuning values, and the sizes of its state."""

import zlib
from collections.abc import Sequence

from socml._data.status import Status
from socml._persistence.snapshot import SNAPSHOT_BYTES, field_table
from socml.export._columns import pack_tables
from socml.export._declarations import declare_array, declare_structs, declare_type
from socml.export._fitted import Fitted
from socml.export._runtime import read_source, state_layout


def _header(guard: str, purpose: str, parts: Sequence[str]) -> str:
    return "\n\n".join([f"/* {purpose} */\n#ifndef {guard}\n#define {guard}", *parts, "#endif\n"])


def fitted_header(fitted: Fitted) -> str:
    columns, arrays = pack_tables(fitted)
    counts = ", ".join(f"{name} = {count}" for name, count in fitted.counts.items())
    parts = [read_source("fitted_preamble.h").strip(), f"enum {{ {counts} }};"]
    for name, values in fitted.structs.items():
        struct, example = (name[:-1], values[0]) if isinstance(values, list) else (name, values)
        parts += [declare_type(struct.title(), example), declare_structs(struct.title(), name, values)]
    parts += [declare_structs("Column", name, values) for name, values in columns.items()]
    parts += [declare_structs("Field", "fields", field_table())]
    parts += [declare_array(name, values) for name, values in arrays.items()]
    return _header("GAUGE_FITTED_H", "The tables and tuning values of this model.", parts)


def sizes_header(fitted: Fitted, fitted_code: str, fields: Sequence[str]) -> str:
    # Never 0, which is the version of a state that was never initialised.
    version = zlib.crc32(repr((state_layout(fitted.kind), fitted.sizes, fitted_code)).encode()) or 1
    parts = [
        "/* A hash of the model and of the state's layout. A stored state is resumed only under its own. */\n"
        f"#define GAUGE_VERSION 0x{version:08X}u",
        "/* A hash of the fit alone. A snapshot of another fit gives SOC, capacity and sensor offsets. */\n"
        f"#define GAUGE_FIT 0x{fitted.fit:08X}u",
        f"#define GAUGE_SNAPSHOT_BYTES {SNAPSHOT_BYTES}",
        f'#define GAUGE_ESTIMATE_FIELDS "{",".join(fields)}"',
        "\n".join(f"#define {name} {size}" for name, size in fitted.sizes.items()),
    ]
    if "status" in fields:
        bits = [f"#define GAUGE_{reason.name} {reason.value}u" for reason in Status]
        index = f"#define GAUGE_STATUS_FIELD {fields.index('status')} /* its place among the fields */"
        parts.append("\n".join(["/* The bits of an estimate's status. */", *bits, index]))
    return _header("GAUGE_SIZES_H", "The sizes and the identity of this model.", parts)
