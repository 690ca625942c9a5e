"""Packing the tables over SOC and temperature into little flash, as `c/fitted_preamble.h` describes."""

import numpy as np

from socml._utils.jit import Floats
from socml.export._fitted import Fields, Fitted

_MAX_ENTRY, _FRACTION_STEPS, _FLOAT_BYTES = 2**16 - 1, 2**8, 4
# What each runtime's code leaves for tables, of 48 kB and of 17 kB of a Cortex-M4's flash.
_ROOM_BYTES = {"auto": 22_000, "ekf": 8_200}
# A column that varies by less than this fraction of its size is constant in single precision.
_UNSEEN_FRACTION = 1e-8

Arrays = dict[str, np.ndarray]


def stored_bytes(arrays: Arrays) -> int:
    return sum(array.size * min(array.itemsize, _FLOAT_BYTES) for array in arrays.values())


def _without_repeats(values: Floats) -> Floats:
    for axis in range(values.ndim):
        if np.ptp(values, axis=axis).max() <= _UNSEEN_FRACTION * np.abs(values).max():
            values = values.take([0], axis)
    return values


def _pack(tables: dict[str, Floats]) -> tuple[dict[str, list[Fields]], Floats]:
    """Each table's columns, and the entries of them all, not yet rounded."""
    columns: dict[str, list[Fields]] = {name: [] for name in tables}
    entries: list[float] = []
    for name, table in tables.items():
        for values in map(_without_repeats, np.moveaxis(table, -1, 0)):
            (n_knots, n_knots_c), unit = values.shape, np.ptp(values) / _MAX_ENTRY
            columns[name].append(
                {
                    "minimum": values.min(),
                    "unit": unit,
                    "first": len(entries),
                    "per_knot": n_knots_c if n_knots > 1 else 0,
                    "per_knot_c": int(n_knots_c > 1),
                }
            )
            entries.extend(((values - values.min()) / (unit or 1.0)).ravel())
    return columns, np.array(entries)


def pack_tables(fitted: Fitted) -> tuple[dict[str, list[Fields]], Arrays]:
    """Each table's columns, and all the model's arrays. Entries are cut to 16 bits if there is no room."""
    columns, entries = _pack(fitted.tables)
    no_fractions = np.zeros(1, np.uint8)  # C has no empty arrays.
    arrays = dict(fitted.arrays, entries=entries, fractions=no_fractions)
    if fitted.kind == "ekf":  # Floats are the fastest to read, but the EKF has more time than flash.
        whole, fractions = np.divmod(np.rint(entries * _FRACTION_STEPS), _FRACTION_STEPS)
        arrays |= {"entries": whole.astype(np.uint16), "fractions": fractions.astype(np.uint8)}
    if stored_bytes(arrays) > _ROOM_BYTES[fitted.kind]:
        arrays |= {"entries": np.rint(entries).astype(np.uint16), "fractions": no_fractions}
    return columns, arrays
