"""The two generated headers: a model's tables and tuning values, and the sizes of its state."""

import zlib
from collections.abc import Sequence

import numpy as np

from socml._jit import Floats
from socml.export._declarations import declare_array, declare_structs, declare_type
from socml.export._fitted import Fields, Fitted
from socml.export._runtime import state_layout

_MOST_ENTRY = np.iinfo(np.uint16).max
# A column that varies by less than this share of its size is constant in single precision.
_UNSEEN_SHARE = 1e-8


def _without_repeats(values: Floats) -> Floats:
    for axis in range(values.ndim):
        if np.ptp(values, axis=axis).max() <= _UNSEEN_SHARE * np.abs(values).max():
            values = values.take([0], axis)
    return values


def pack_columns(tables: dict[str, Floats]) -> tuple[np.ndarray, dict[str, list[Fields]]]:
    """The entries of all the tables in 16 bits, and each table's columns as `gauge_column.h` has them."""
    entries: list[int] = []
    columns: dict[str, list[Fields]] = {name: [] for name in tables}
    for name, table in tables.items():
        for values in map(_without_repeats, np.moveaxis(table, -1, 0)):
            (n_knots, n_knots_c), unit = values.shape, np.ptp(values) / _MOST_ENTRY
            columns[name].append(
                {
                    "least": values.min(),
                    "unit": unit,
                    "first": len(entries),
                    "per_knot": n_knots_c if n_knots > 1 else 0,
                    "per_knot_c": int(n_knots_c > 1),
                }
            )
            entries.extend(np.rint((values - values.min()) / (unit or 1.0)).ravel())
    return np.array(entries, np.uint16), columns


def _header(guard: str, purpose: str, parts: Sequence[str]) -> str:
    return "\n\n".join([f"/* {purpose} */\n#ifndef {guard}\n#define {guard}", *parts, "#endif\n"])


def fitted_header(fitted: Fitted) -> str:
    entries, columns = pack_columns(fitted.tables)
    counts = ", ".join(f"{name} = {count}" for name, count in fitted.counts.items())
    parts = ['#include "gauge_column.h"\n#include "gauge_numbers.h"', f"enum {{ {counts} }};"]
    for name, values in fitted.structs.items():
        struct, example = (name[:-1], values[0]) if isinstance(values, list) else (name, values)
        parts += [declare_type(struct.title(), example), declare_structs(struct.title(), name, values)]
    parts += [declare_structs("Column", name, values) for name, values in columns.items()]
    parts += [declare_array(name, values) for name, values in (fitted.arrays | {"entries": entries}).items()]
    return _header("GAUGE_FITTED_H", "The tables and tuning values of this model.", parts)


def sizes_header(fitted: Fitted, fitted_code: str, fields: Sequence[str]) -> str:
    # Never 0, which is the version of a state that was never initialised.
    version = zlib.crc32(repr((state_layout(fitted.kind), fitted.sizes, fitted_code)).encode()) or 1
    parts = [
        "/* A hash of the model and of the state's layout. A stored state is resumed only under its own. */\n"
        f"#define GAUGE_VERSION 0x{version:08X}u",
        f'#define GAUGE_ESTIMATE_FIELDS "{",".join(fields)}"',
        "\n".join(f"#define {name} {size}" for name, size in fitted.sizes.items()),
    ]
    return _header("GAUGE_SIZES_H", "What the state's layout takes from this model.", parts)
