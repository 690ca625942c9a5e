"""Other libraries' objects as plain values and arrays, which any version of those libraries can rebuild."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from socml._utils.checks import check_count, check_shape

KIND_KEY = "_socml_kind"
Parts = dict[str, Any]
# A search space may turn a range into a list, so its length is limited.
_LONGEST_RANGE = 10**6
_PORTABLE_DTYPE = re.compile(r"object|category|string|boolean|(U?Int|Float)\d+")


class Kind(NamedTuple):
    """`build(**parts(value))` gives the value back. The parts may be of other kinds themselves.

    `build` may be handed anything by an edited file, so it must run no code that the parts name.
    """

    matches: Callable[[Any], bool]
    parts: Callable[[Any], Parts]
    build: Callable[..., Any]


def to_plain(value: Any, kinds: Mapping[str, Kind]) -> Any:
    """Replace each object of a known kind, at any depth, by a dict of its parts. Leave the rest as it is."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return type(value)(to_plain(item, kinds) for item in value)
    if type(value) is dict:
        return {key: to_plain(item, kinds) for key, item in value.items()}
    for name, kind in kinds.items():
        if kind.matches(value):
            return {KIND_KEY: name, **to_plain(kind.parts(value), kinds)}
    return value


def from_plain(value: Any, kinds: Mapping[str, Kind]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(from_plain(item, kinds) for item in value)
    # joblib can map arrays read-only, and each kernel would be compiled a second time for those.
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        return np.array(value)
    if type(value) is not dict:
        return value
    parts = {key: from_plain(item, kinds) for key, item in value.items()}
    return kinds[parts.pop(KIND_KEY)].build(**parts) if KIND_KEY in parts else parts


def of_type(*types: type) -> Callable[[Any], bool]:
    """Exact types only: a subclass may hold more than the parts."""
    return lambda value: type(value) in types


def _is_array_of(dtype_kinds: str) -> Callable[[Any], bool]:
    return lambda value: type(value) is np.ndarray and value.dtype.kind in dtype_kinds


def _range_parts(steps: range | pd.RangeIndex) -> Parts:
    return {"start": steps.start, "stop": steps.stop, "step": steps.step}


def _range(start: int, stop: int, step: int) -> range:
    check_count("A range's length", len(range(start, stop, step)), 0, _LONGEST_RANGE)
    return range(start, stop, step)


def _time_array(ticks: np.ndarray, dtype: str) -> np.ndarray:
    if np.dtype(dtype).kind not in "mM":
        raise ValueError(f"{dtype} is no unit of time.")
    return ticks.view(dtype)


def _column_parts(column: pd.Series | pd.Index) -> Parts:
    """Numbers and times as an array, and anything else as codes into its distinct values."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return {"values": pd.DatetimeIndex(column).tz_convert(None).to_numpy(), "dtype": "utc"}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return {"values": column.to_numpy(), "dtype": str(column.dtype)}
    coded = pd.Categorical(column)
    return {"values": coded.codes, "dtype": str(column.dtype), "labels": coded.categories.tolist()}


def _column(values: np.ndarray, dtype: str, labels: list[Any] | None = None) -> pd.Index:
    if labels is None:
        return pd.to_datetime(values, utc=True) if dtype == "utc" else pd.Index(values, copy=True)
    coded = pd.Categorical.from_codes(values, labels)
    # Others, such as pandas 3's "str", are left to each version's own inference.
    return pd.Index(coded).astype(dtype) if _PORTABLE_DTYPE.fullmatch(dtype) else pd.Index(list(coded))


def _index_parts(index: pd.Index) -> Parts:
    if isinstance(index, pd.RangeIndex):
        return {"levels": _range_parts(index), "names": [index.name]}
    levels = [_column_parts(index.get_level_values(level)) for level in range(index.nlevels)]
    return {"levels": levels, "names": list(index.names)}


def _index(levels: Parts | list[Parts], names: list[Any]) -> pd.Index:
    if isinstance(levels, dict):
        return pd.RangeIndex(**levels).set_names(names)
    arrays = [_column(**level) for level in levels]
    return arrays[0].set_names(names) if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays, names=names)


def _frame_parts(frame: pd.DataFrame) -> Parts:
    columns = [_column_parts(column) for _, column in frame.items()]
    return {"columns": columns, "names": frame.columns, "index": frame.index}


def _frame(columns: list[Parts], names: pd.Index, index: pd.Index) -> pd.DataFrame:
    series = {number: pd.Series(_column(**column), index) for number, column in enumerate(columns)}
    return pd.DataFrame(series, index).set_axis(names, axis=1)


_BIT_GENERATORS = {kind.__name__: kind for kind in (np.random.MT19937, np.random.PCG64)}
_TWISTER_WORDS = 624


def _random_parts(random: Any) -> Parts:
    legacy = isinstance(random, np.random.RandomState)
    state = random.get_state(legacy=False) if legacy else random.bit_generator.state
    return {"legacy": legacy, "state": state}


def _is_random(value: Any) -> bool:
    is_ours = type(value) in (np.random.RandomState, np.random.Generator)
    return is_ours and _random_parts(value)["state"]["bit_generator"] in _BIT_GENERATORS


def _random(legacy: bool, state: Parts) -> Any:
    bits = _BIT_GENERATORS[state["bit_generator"]]()
    if isinstance(bits, np.random.MT19937):  # numpy reads the key at this position without a check
        check_shape("A random state's key", state["state"]["key"], _TWISTER_WORDS, dtype=np.uint32)
        check_count("A random state's position", state["state"]["pos"], 0, _TWISTER_WORDS)
    if not legacy:
        bits.state = state  # type: ignore[assignment]
        return np.random.Generator(bits)
    random = np.random.RandomState(bits)
    random.set_state(state)
    return random


KINDS = {
    "range": Kind(lambda value: type(value) is range and len(value) <= _LONGEST_RANGE, _range_parts, _range),
    "objects": Kind(
        _is_array_of("O"),
        lambda array: {"items": array.ravel().tolist(), "shape": array.shape},
        lambda items, shape: np.fromiter(items, object, len(items)).reshape(shape),
    ),
    "times": Kind(
        _is_array_of("mM"),
        lambda array: {"ticks": array.view(np.int64), "dtype": str(array.dtype)},
        _time_array,
    ),
    "masked": Kind(
        of_type(np.ma.MaskedArray),
        lambda array: {"data": array.data, "mask": np.ma.getmaskarray(array)},
        lambda data, mask: np.ma.MaskedArray(data, mask),
    ),
    "random": Kind(_is_random, _random_parts, _random),
    "index": Kind(lambda value: isinstance(value, pd.Index), _index_parts, _index),
    "series": Kind(
        of_type(pd.Series),
        lambda series: {"column": _column_parts(series), "index": series.index, "name": series.name},
        lambda column, index, name: pd.Series(_column(**column), index, name=name),
    ),
    "frame": Kind(of_type(pd.DataFrame), _frame_parts, _frame),
    "frozen": Kind(of_type(FrozenEstimator), lambda frozen: {"estimator": frozen.estimator}, FrozenEstimator),
}
