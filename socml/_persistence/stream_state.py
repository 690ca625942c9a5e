"""A stream's state as bytes: a header, the numbers in the order of a fresh state, and a checksum."""

import hashlib
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from socml._persistence.migrations.format_2 import OLD_NAMES, STORED_FIELDS
from socml._persistence.saving import FORMAT, check_format
from socml._utils.ranges import Range, check_range, check_records

State = dict[str, Any]

# Earlier releases had no feature names. Without them, a model that is fitted again accepts its old states.
_NOT_HASHED = "_identity", "feature_names_in_"
_MAGIC = b"socml"
_HEADER = struct.Struct("<5sH8sI")
_CHECKSUM = struct.Struct("<I")


class Header(NamedTuple):
    magic: bytes
    format: int
    identity: bytes
    n_cells: int


def identity_of(model: Any) -> str:
    """A hash of all that a model has learned. It is computed in `fit` and saved, so migrations keep it."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if hasattr(value, "get_params"):
            add([type(value).__name__, {k: v for k, v in vars(value).items() if k not in _NOT_HASHED}])
        elif isinstance(value, dict):
            # With the names of format 2, a model that is migrated or refitted still accepts its old states.
            items = [(OLD_NAMES.get(name, name), item) for name, item in value.items()]
            add(sorted(items, key=lambda item: str(item[0])))
        elif isinstance(value, list | tuple):
            for item in value:
                add(item)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            digest.update(value.tobytes())
        elif isinstance(value, str | int | float):
            digest.update(str(value).encode())

    add(model)
    return digest.hexdigest()[:16]


def _arrays(name: str, array: np.ndarray, number: int) -> Iterator[tuple[np.ndarray, tuple[Any, ...]]]:
    """Each plain array, and the part of it that is stored. Of a covariance `P`, that is one triangle."""
    if array.dtype.names:
        for field in array.dtype.names:
            if number <= 2 and (name, field) in STORED_FIELDS:
                yield from ((array[field][part], (...,)) for part in STORED_FIELDS[name, field])
            else:
                yield from _arrays(field, array[field], number)
    else:
        yield array, (..., *np.triu_indices(array.shape[-1])) if name == "P" else (...,)


def _parts(states: list[State], number: int = FORMAT) -> Iterator[tuple[np.ndarray, tuple[Any, ...]]]:
    for state in states:
        for name in sorted(state):
            yield from _arrays(name, state[name], number)


def pack_state(identity: str, n_cells: int, states: list[State]) -> bytes:
    numbers = (array[part].astype(array.dtype.newbyteorder("<")).tobytes() for array, part in _parts(states))
    content = _HEADER.pack(_MAGIC, FORMAT, bytes.fromhex(identity), n_cells) + b"".join(numbers)
    return content + _CHECKSUM.pack(zlib.crc32(content))


def read_header(saved: Any) -> Header:
    if not isinstance(saved, bytes | bytearray | memoryview) or bytes(saved[: len(_MAGIC)]) != _MAGIC:
        raise ValueError("This is not the state of a stream. Pass the bytes that stream.state() returned.")
    content, checksum = saved[: -_CHECKSUM.size], saved[-_CHECKSUM.size :]
    if len(content) < _HEADER.size or _CHECKSUM.pack(zlib.crc32(content)) != checksum:
        raise ValueError("The state is damaged or cut short. Use an earlier copy, or start a new stream.")
    header = Header(*_HEADER.unpack_from(content))
    check_format(header.format)
    return header


def stored_bytes(states: list[State], number: int) -> int:
    return sum(array[part].nbytes for array, part in _parts(states, number))


def check_length(saved: bytes, n_stored_bytes: int) -> None:
    if len(saved) != _HEADER.size + n_stored_bytes + _CHECKSUM.size:
        raise ValueError("The state does not fit this model's settings. Restore them, or start a new stream.")


def unpack_state(saved: bytes, states: list[State], number: int) -> None:
    """Fill fresh states, in place, from bytes whose header has been checked."""
    parts, offset = list(_parts(states, number)), _HEADER.size
    check_length(saved, sum(array[part].nbytes for array, part in parts))
    for array, part in parts:
        values = np.frombuffer(saved, array.dtype.newbyteorder("<"), array[part].size, offset)
        array[part] = values.reshape(array[part].shape)
        if len(part) > 1:
            array.swapaxes(-1, -2)[part] = array[part]
        offset += values.nbytes


def check_state(state: State, initial: State, ranges: Mapping[str, Range], **lengths: int) -> None:
    """Check a state that was unpacked, before a kernel sees it.

    Records declare their own ranges, and `ranges` has those of plain arrays. The value that an element has in
    the `initial` state is always valid.
    """
    try:
        for name, array in state.items():
            if array.dtype.names:
                check_records(name, array, **lengths)
            else:
                check_range(name, array, ranges.get(name), initial.get(name), **lengths)
    except ValueError as error:
        raise ValueError(
            f"The state is damaged: {error} Use an earlier copy, or start a new stream."
        ) from None
