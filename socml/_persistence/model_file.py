"""The `.socml` file: an estimator's saved state as JSON and raw arrays in a zip. Loading it runs no code."""

import hashlib
import inspect
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, get_origin

import numpy as np

import socml
from socml._persistence.saving import FORMAT, FORMAT_KEY, Saved, check_format, public_class
from socml._utils.files import atomic_path
from socml._utils.text import printable

SUFFIX = ".socml"
_FIRST_FORMAT = 2
_MANIFEST, _CHECKSUM = "model.json", "sha256.txt"
_MAX_BYTES = 2**31
# Parsed JSON takes many times its size in memory.
_MAX_MANIFEST_BYTES = 2**25
_DTYPES = {
    np.dtype(code).name: np.dtype(code).newbyteorder("<")
    for code in ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8")
}
_PICKLE_SUFFIXES = (".joblib", ".pkl", ".pickle")

Members = dict[str, bytes]


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a file that runs no code when loaded, and depends on no library's version.

    Parameters
    ----------
    model : estimator
        Any of socml's estimators, circuits or searchers.
    path : path
        By convention it ends in ``.socml``. An earlier file is replaced only once the new one is whole.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> socml.save(socml.CoulombCounter().fit(cells.data, cells.target), "cell.socml")
    """
    path = Path(path)
    if path.suffix.lower() in _PICKLE_SUFFIXES:
        raise ValueError(f"socml.save writes no pickle. End {path} with {SUFFIX}, or use joblib.dump.")
    members = _members_of(model)
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, content in members.items():
            # A member's default date is fixed, so that equal models give equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `save` wrote. A file that is damaged, edited or too new gets a ValueError.

    Parameters
    ----------
    path : path

    Returns
    -------
    estimator
        The model, as it was saved.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> socml.save(socml.CoulombCounter().fit(cells.data, cells.target), "cell.socml")
    >>> round(socml.load("cell.socml").capacity_ah_, 1)
    7.5
    """
    with Path(path).open("rb") as file:
        try:
            return _model_of(_unzip(file))
        except _Refused as error:
            raise ValueError(f"{path} {error}") from None
        except Exception as error:  # from whatever a malformed value was handed to
            cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            raise ValueError(
                f"{path} does not hold a sound model. {printable(cause)[:300].rstrip('.')}. Save it again."
            ) from None


def is_model_file(path: Path) -> bool:
    """Whether a file claims to be of this kind, by its name or its first bytes. If so, never unpickle it."""
    with path.open("rb") as file:
        return path.suffix.lower() == SUFFIX or _starts_like_zip(file)


def can_hold(model: Any) -> bool:
    """Whether a .socml file can hold this model, or if it is not fitted yet, its settings."""
    try:
        _members_of(model)
    except UnsupportedValue:
        return False
    return True


class UnsupportedValue(ValueError):
    """The model holds an object that only a pickle can keep."""


class _Refused(Exception):
    """What is wrong with a file, as the rest of a sentence that starts with its name."""


def _members_of(model: Any) -> Members:
    if not isinstance(model, Saved):
        raise UnsupportedValue(
            f"A {type(model).__name__} is not one of socml's estimators, so a {SUFFIX} file cannot hold it. "
            "The call is socml.save(model, path). For other models, use joblib.dump."
        )
    arrays: Members = {}
    tree = _encode(model, type(model).__name__, arrays)
    manifest = {"format": FORMAT, "socml_version": socml.__version__, "model": tree}
    members = {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode(), **arrays}
    members[_CHECKSUM] = _checksum(members)
    if excess := _excess({name: len(content) for name, content in members.items()}):
        raise UnsupportedValue(f"This model is too large for a {SUFFIX} file: {excess}. Use joblib.dump.")
    return members


def _model_of(members: Members) -> Saved:
    try:
        manifest = json.loads(members[_MANIFEST])
        number = int(manifest["format"])
    except (ValueError, KeyError, TypeError):
        raise _Refused(f"is damaged or was edited: its {_MANIFEST} cannot be read. Save it again.") from None
    try:
        check_format(number)
    except ValueError as error:
        raise _Refused(f"is too new. {error}") from None
    if members.pop(_CHECKSUM, None) != _checksum(members) or number < _FIRST_FORMAT:
        raise _Refused(
            "was edited after it was saved: its checksum does not match. To change a model, load the "
            "original, change it in Python and save it again."
        )
    model = _decode(manifest["model"], members, number)
    if not isinstance(model, Saved):
        raise ValueError(f"It holds a {type(model).__name__}")
    return model


def _checksum(members: Members) -> bytes:
    """The text that `sha256sum` prints, so that an unzipped file can be checked without socml."""
    lines = (f"{hashlib.sha256(members[name]).hexdigest()}  {name}\n" for name in sorted(members))
    return "".join(lines).encode()


def _excess(sizes: dict[str, int]) -> str | None:
    for what, size, limit in (
        ("it", sum(sizes.values()), _MAX_BYTES),
        (f"its {_MANIFEST}", sizes.get(_MANIFEST, 0), _MAX_MANIFEST_BYTES),
    ):
        if size > limit:
            return f"{what} takes {size / 2**20:,.0f} MiB, and the limit is {limit / 2**20:,.0f}"
    return None


def _starts_like_zip(file: BinaryIO) -> bool:
    return file.read(2) == b"PK"


def _unzip(file: BinaryIO) -> Members:
    if not _starts_like_zip(file):
        raise _Refused(
            f"is not a {SUFFIX} file. If it is a joblib file from someone you trust, open it with "
            "joblib.load, or give it a name that ends in .joblib."
        )
    try:
        with zipfile.ZipFile(file) as archive:
            listed = {member.filename: member for member in archive.infolist()}
            if _MANIFEST not in listed:
                raise _Refused(f"is a zip with no {_MANIFEST}, so it is no model. Make one with socml fit.")
            if excess := _excess({name: member.file_size for name, member in listed.items()}):
                raise _Refused(f"is too large to be a model: {excess}.")
            return {name: _read_member(archive, member) for name, member in listed.items()}
    except _Refused:
        raise
    except Exception:  # zipfile and zlib have half a dozen errors for a damaged archive
        raise _Refused("is cut short or damaged. Copy it again, or save the model again.") from None


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Unpack no more than the size that was declared. Only these two methods of compression allow that."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    with archive.open(member) as stream:
        return stream.read(member.file_size)


def _encode(value: Any, where: str, arrays: Members) -> Any:
    """JSON's own values stand for themselves. Anything else is an object whose first key says what it is."""
    if type(value) is float and not math.isfinite(value):
        return {"float": ("-" if math.copysign(1, value) < 0 else "") + str(abs(value))}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.str_):
        return str(value)
    if type(value) in (list, tuple):
        items = [_encode(item, f"{where}[{index}]", arrays) for index, item in enumerate(value)]
        return items if type(value) is list else {"tuple": items}
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, f"{where}.{key}", arrays) for key, item in value.items()}}
    if isinstance(value, np.generic) and value.dtype.name in _DTYPES:
        return {"scalar": _encode(value.item(), where, arrays), "dtype": value.dtype.name}
    if type(value) in (np.ndarray, np.memmap) and value.dtype.name in _DTYPES:
        name, order = f"arrays/{len(arrays)}", "F" if value.flags.fnc else "C"
        arrays[name] = value.astype(_DTYPES[value.dtype.name], copy=False).tobytes(order)
        return {"array": name, "dtype": value.dtype.name, "shape": value.shape, "order": order}
    if type(value) is public_class(type(value).__name__):
        state = {name: item for name, item in value.__getstate__().items() if name != FORMAT_KEY}
        return {"estimator": type(value).__name__, "state": _encode(state, where, arrays)["dict"]}
    what = "a pickle" if type(value) is bytes else f"a {type(value).__name__}"
    best = ", or save the search's best_estimator_" if "SearchCV" in where else ""
    raise UnsupportedValue(
        f"{where} is {what}, and a {SUFFIX} file holds only plain values. Use joblib.dump{best}."
    )


def _decode(node: Any, members: Members, format_number: int) -> Any:
    def decoded(inner: Any) -> Any:
        return _decode(inner, members, format_number)

    match node:
        case None | bool() | int() | float() | str():
            return node
        case list():
            return list(map(decoded, node))
        case {"float": str(text)}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(map(decoded, items))
        case {"dict": dict(items)}:
            return {key: decoded(item) for key, item in items.items()}
        case {"scalar": number, "dtype": dtype}:
            return _DTYPES[dtype].type(decoded(number))
        case {"array": name, "dtype": dtype, "shape": list(shape), "order": "C" | "F" as order}:
            # It is removed once read, so that a small file cannot fill the memory by naming it many times.
            stored = np.frombuffer(members.pop(name), _DTYPES[dtype]).reshape(shape, order=order)
            return stored.astype(dtype)
        case {"estimator": str(name), "state": dict(state)}:
            return _restore(name, decoded({"dict": state}) | {FORMAT_KEY: format_number})
    raise ValueError(f"{node!r:.60} is no known kind of value")


def _belongs_to_class(kind: type, name: str) -> bool:
    """A method, a property or a class variable, as opposed to an attribute's default."""
    hints = (inspect.get_annotations(base).get(name) for base in kind.__mro__)
    found = inspect.getattr_static(kind, name, None)
    return hasattr(found, "__get__") or any(get_origin(hint) is ClassVar for hint in hints)


def _restore(name: str, state: dict[str, Any]) -> Saved:
    if (kind := public_class(name)) is None:
        raise _Refused(f"holds a {printable(name)[:60]}, which this version does not have. Upgrade socml.")
    for key in state:
        if _belongs_to_class(kind, key):
            raise ValueError(f"{key} would replace a part of the class {name}")
    model = kind.__new__(kind)
    model.__setstate__(state)
    settings = model.get_params(deep=False)
    # scikit-learn's `set_output` keeps a setting of its own.
    if any(key not in settings and not key.startswith("_sklearn") for key in vars(model)):
        model._check_fitted_state()
    return model
