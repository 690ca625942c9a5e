"""The bytes of a snapshot: what a battery's filter must keep across a power-off, in Python and C alike.

The layout is a format of its own, and does not follow any state or struct. All numbers are little-endian. To
change it, raise `SNAPSHOT_FORMAT` and keep reading the old one, in both languages.
"""

import zlib
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from socml._utils.ranges import Range, check_range

SNAPSHOT_BYTES, SNAPSHOT_FORMAT = 512, 1
# The four letters "SOCs".
SNAPSHOT_MAGIC = 0x73434F53
# The number of modes that have a slot, and the numbers of their states: SOC, health and model error.
N_SLOTS, N_SLOT_STATES, N_SAVED_STATES = 7, 9, 13
# A slot has standard deviations for this many of its states. The others are the weights of the OCV shapes.
N_SLOT_SDS = 6
# A correlation of 1 is stored as this integer.
FULL_CORRELATION = 32767.0
# A battery whose fitted capacity differs by more than this factor is another battery.
MAX_CAPACITY_RATIO = 2.0
_N_ERROR_STATES = N_SAVED_STATES - N_SLOT_STATES
_HALF, _SINGLE, _MAX_HALF = "<f2", "<f4", 65504.0


class Entry(NamedTuple):
    dtype: str
    shape: tuple[int, ...] = ()
    low: float = 0.0
    high: float = _MAX_HALF


LAYOUT = {
    "magic": Entry("<u4", high=np.inf),
    "format": Entry("<u4", high=np.inf),
    # The first four bytes of the fit's identity, and that fit's capacity for the whole battery.
    "fit": Entry("<u4", high=np.inf),
    "fitted_ah": Entry(_SINGLE, high=1e12),
    # The model's number of modes. It is 0 for ExtendedKalmanSOC, which uses the first slot alone.
    "n_modes": Entry(_HALF, high=255),
    # Each slot holds the weight, the means and the standard deviations of one mode's filters together.
    "log_weights": Entry(_HALF, (N_SLOTS,), -1000, 0),
    "soc": Entry(_SINGLE, (N_SLOTS,), -2, 3),
    "health": Entry(_HALF, (N_SLOTS, N_SLOT_STATES - 1), -100, 100),
    "sds": Entry(_HALF, (N_SLOTS, N_SLOT_SDS), high=100),
    # The slots share the rest, which comes from the best filter of the most probable mode.
    "shape_sds": Entry(_HALF, (N_SLOT_STATES - N_SLOT_SDS,), high=100),
    "errors": Entry(_HALF, (_N_ERROR_STATES,), -100, 100),
    "error_sds": Entry(_HALF, (_N_ERROR_STATES,), high=100),
    # The triangle below the diagonal, row by row.
    "correlations": Entry(
        "<i2", (N_SAVED_STATES * (N_SAVED_STATES - 1) // 2,), -FULL_CORRELATION, FULL_CORRELATION
    ),
    # The hysteresis, and then the state of each RC pair.
    "circuit": Entry(_HALF, (6,), -1000, 1000),
    "hysteresis_sd": Entry(_HALF, high=100),
    # It is negative before the first estimate.
    "display_soc": Entry(_SINGLE, (), -1, 1),
    # How far the lowest cell's SOC is below that of the mean cell, and the highest cell's above it.
    "imbalance": Entry(_HALF, (2,), high=0.46875),
    "pending_probability": Entry(_HALF, high=1),
    "pending_spread": Entry(_HALF),
    "noise_v": Entry(_HALF),
    "innovation_v": Entry(_HALF),
    "n_updates": Entry(_HALF, high=2048),
    "age_s": Entry(_HALF),
    "extrapolation_score": Entry(_HALF, high=1),
    "mean_nis": Entry(_HALF),
    "current_fault": Entry(_HALF, high=1),
    "passes": Entry(_HALF, (10,)),
    "throughput": Entry(_HALF),
    # A constant-voltage phase that the power-off may have ended.
    "cv_voltage": Entry(_HALF),
    "cv_peak_c_rate": Entry(_HALF),
    "cv_end_c_rate": Entry(_HALF),
    "cv_held_s": Entry(_HALF),
}
# The bytes after the last field are 0, and the last four are a CRC-32 of all the others.
_CONTENT = np.dtype([(name, entry.dtype, entry.shape) for name, entry in LAYOUT.items()])
CHECKED_BYTES = SNAPSHOT_BYTES - 4
# The C reads the fields through a table, and these are the indices of its rows.
Field = IntEnum("Field", [name.upper() for name in LAYOUT], start=0)  # type: ignore[misc]

Values = dict[str, Any]


def field_table() -> list[dict[str, Any]]:
    """For the C: each field's first byte, the size of one of its numbers, and their valid range."""
    fields: Any = _CONTENT.fields
    return [
        {"first": fields[name][1], "size": np.dtype(dtype).itemsize, "low": float(low), "high": float(high)}
        for name, (dtype, _, low, high) in LAYOUT.items()
    ]


def fit_of(identity: str) -> int:
    return int.from_bytes(bytes.fromhex(identity)[:4], "little")


def is_snapshot(saved: Any) -> bool:
    is_bytes = isinstance(saved, bytes | bytearray | memoryview)
    return is_bytes and int.from_bytes(saved[:4], "little") == SNAPSHOT_MAGIC


def pack_snapshot(identity: str, **values: Any) -> bytes:
    """Each value is brought into its field's range. A field that is not given is 0."""
    content = np.zeros((), _CONTENT)
    for name, value in values.items():
        content[name] = np.clip(value, LAYOUT[name].low, LAYOUT[name].high)
        content[name] += 0  # This turns -0 into 0, so that equal values have equal bytes.
    content["magic"], content["format"], content["fit"] = SNAPSHOT_MAGIC, SNAPSHOT_FORMAT, fit_of(identity)
    checked = content.tobytes().ljust(CHECKED_BYTES, b"\0")
    return checked + zlib.crc32(checked).to_bytes(4, "little")


def unpack_snapshot(saved: bytes, fitted_ah: float, has_modes: bool) -> Values:
    """The fields as floats, after every check. The arguments describe the model that is to take them."""
    cure = "Use an earlier copy, or start a new stream."
    checksum = int.from_bytes(saved[CHECKED_BYTES:], "little")
    if len(saved) != SNAPSHOT_BYTES or zlib.crc32(saved[:CHECKED_BYTES]) != checksum:
        raise ValueError(f"The snapshot is damaged or cut short. {cure}")
    (content,) = np.frombuffer(saved, _CONTENT, 1)
    if content["format"] != SNAPSHOT_FORMAT:
        raise ValueError(
            f"The snapshot has format {content['format']}, which needs a newer socml. Upgrade it."
        )
    values = {name: np.asarray(content[name], float) for name in LAYOUT}
    try:
        for name, entry in LAYOUT.items():
            check_range(name, values[name].ravel(), Range(entry.low, entry.high))
    except ValueError as error:
        raise ValueError(f"The snapshot is damaged: {error} {cure}") from None
    if (values["n_modes"] >= 1) != has_modes:
        raise ValueError("The snapshot comes from another class of estimator. Start a new stream.")
    if not fitted_ah / MAX_CAPACITY_RATIO <= values["fitted_ah"] <= fitted_ah * MAX_CAPACITY_RATIO:
        raise ValueError(
            f"The snapshot is of a battery of {values['fitted_ah']:.4g} Ah, and this model's has "
            f"{fitted_ah:.4g} Ah. Use the model of that battery, or start a new stream."
        )
    return values
