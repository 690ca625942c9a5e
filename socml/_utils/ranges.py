"""The valid values of saved numbers. Kernels check no bounds, so what is read is checked here first."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from socml._utils.records import Record, Records

_LARGEST_FLOAT = float(np.finfo(float).max)
# A counter below this cannot overflow, however long a stream runs.
_LARGEST_COUNT = 2**62


class Range(NamedTuple):
    """The closed interval of a field's valid values.

    A field that declares none may be any finite float, or any count from 0. A field's default is always
    valid, so one that starts as NaN or infinity need not say so.
    """

    low: float = -_LARGEST_FLOAT
    high: float = _LARGEST_FLOAT
    nan: bool = False
    # For an index into a table of the model: the name under which the check is given that table's length.
    index_of: str = ""


POSITIVE = Range(float(np.finfo(float).tiny))
NON_NEGATIVE = Range(0.0)
FRACTION = Range(0.0, 1.0)
FINITE_OR_NAN = Range(nan=True)
_BY_KIND = {"f": Range(), "i": Range(0, _LARGEST_COUNT), "b": Range(0, 1)}


def check_range(
    name: str, values: np.ndarray, valid: Range | None = None, default: Any = None, **lengths: int
) -> None:
    """Raise a ValueError that names the first value that is neither in the range nor equal to the default."""
    valid = valid or _BY_KIND[values.dtype.kind]
    low, high = (0, lengths[valid.index_of] - 1) if valid.index_of else (valid.low, valid.high)
    values = values.view(np.uint8) if values.dtype == bool else values
    if not values.size or (low <= values.min() and values.max() <= high):
        return
    allowed = ((low <= values) & (values <= high)) | (np.isnan(values) & valid.nan)
    if default is not None:
        allowed |= (values == default) | (np.isnan(values) & np.isnan(default))
    if not allowed.all():
        raise ValueError(f"{name} is {values[~allowed][0]}, which is impossible.")


@cache
def _fields(dtype: np.dtype) -> list[tuple[str, Range | None, np.ndarray]]:
    """The name, the declared range and the default of each field of a record."""
    kind = Record.by_dtype[dtype]
    hints = kind.__annotations__.items()
    return [(name, getattr(hint, "__metadata__", [None])[0], kind.new()[name][0]) for name, hint in hints]


def _leaves(name: str, records: Records) -> Iterator[tuple[str, np.ndarray, Range | None, np.ndarray]]:
    for field, valid, default in _fields(records.dtype):
        if default.dtype.names:
            yield from _leaves(f"{name}.{field}", records[field])
        else:
            yield f"{name}.{field}", records[field], valid, default


def check_records(name: str, records: Records, **lengths: int) -> None:
    """Check every field against its `Range`, including the fields of the records inside."""
    for field, values, valid, default in _leaves(name, records):
        check_range(field, values, valid, default, **lengths)


def check_numbers(name: str, value: Any) -> np.ndarray:
    """Return a saved number or list of numbers as an array. numpy alone would also accept None and text."""
    values = np.asarray(value)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{name} is {value!r:.40}, which is not a number.")
    return values


def check_fields(name: str, kind: type[Record], saved: Mapping[str, Any], n: int = 1) -> None:
    """Check the keywords from which `Record.new` is to make n records."""
    for field, value in saved.items():
        check_numbers(f"{name}.{field}", value)
    check_records(name, kind.new(n, **saved))
