"""Clock text, such as "1d 02:03:04.5" or "26/10/2018 9:29:22 PM", as seconds."""

import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socml._jit import Floats
from socml.io.table._cells import Cells

DAY_S = 86400.0
_HEAD = re.compile(r"(.*?)[\sT_,]*(\d+)")
_DAYS = re.compile(r"(\d*)\s*(?:d|days?|[.:-])?", re.IGNORECASE)
_TAIL = (
    r"(?i)^(?P<s>\d+(?:[.,]\d+)?)(?::(?P<ms>\d{3}))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"(?:(?P<zone_h>[-+]\d\d):?(?P<zone_min>\d\d)?)?$"
)


class Clock(NamedTuple):
    """`doubt` says how dates were read when another order of day and month gives other intervals."""

    seconds: Floats
    dated: bool
    doubt: str = ""


def read_clock(cells: Cells) -> Clock:
    with suppress(pa.ArrowInvalid):
        _iso_seconds(cells.text[:8])  # a cast that fails on every cell is slow
        return Clock(_iso_seconds(cells.text), dated=True)
    heads, minutes, tails = _split(cells)
    head_codes, head_texts = _coded(heads)
    parts = [_HEAD.fullmatch(text) for text in head_texts.to_pylist()]
    prefixes = [part[1].strip() if part else "?" for part in parts]
    hours = np.array([float(part[2]) if part else np.nan for part in parts] + [np.nan])[head_codes]
    days, dated, doubt = _days(prefixes)

    tail_codes, tail_texts = _coded(tails)
    tail = pd.Series([*tail_texts.to_pylist(), ""], dtype=object).str.extract(_TAIL)
    ms, zone_h, zone_min = (tail[name].astype(float).fillna(0) for name in ("ms", "zone_h", "zone_min"))
    seconds = tail["s"].map(lambda s: float(s.replace(",", ".")), na_action="ignore").astype(float)
    seconds += ms / 1000 - 3600 * zone_h - 60 * np.copysign(zone_min, zone_h)
    half = tail["half"].map({"a": 0, "A": 0, "p": 12, "P": 12}).to_numpy(float)[tail_codes]
    hours = np.where(np.isnan(half), hours, hours % 12 + half)

    minute_codes, minute_texts = _coded(minutes)
    minute = pd.to_numeric(pd.Series([*minute_texts.to_pylist(), ""]), errors="coerce").to_numpy(float)
    total = np.r_[days, np.nan][head_codes] * DAY_S + hours * 3600 + minute[minute_codes] * 60
    return Clock(total + seconds.to_numpy()[tail_codes], dated, doubt)


def _iso_seconds(text: pa.ChunkedArray) -> Floats:
    """Chunk by chunk, which spares a long log several copies."""
    seconds, first = np.empty(len(text)), 0
    for chunk in text.chunks:
        microseconds = chunk.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy(zero_copy_only=False)
        np.divide(microseconds, 1e6, out=seconds[first : first + len(chunk)])
        first += len(chunk)
    return seconds


def _split(cells: Cells) -> list[pa.ChunkedArray]:
    """Cut at the colons into (day and hour, minute, second and zone). Few values differ in each part."""
    text, examples = cells.text, cells.examples()
    if not any(re.search(r"\d:\d+:\d", example) for example in examples):
        if all(re.fullmatch(r"\d+:\d+([.,]\d+)?", example) for example in examples if ":" in example):
            text = pc.replace_substring_regex(text, r"^(\d+:)", r"0:\1")
    elif any(re.fullmatch(r"\d+:\d\d:\d\d:\d\d([.,]\d+)?", example) for example in examples):
        text = pc.replace_substring_regex(text, r"^(\d+):(\d+:\d+:)", r"\1d \2")
    parts = pc.split_pattern(text, ":", max_splits=2)
    if pc.any(pc.less(pc.list_value_length(parts), 3)).as_py():
        text = pc.replace_substring_regex(text, r"^([^:]*)$", r"\1 0:0")
        text = pc.replace_substring_regex(text, r"^([^:]*:\d*)([^:]*)$", r"\1:0\2")
        parts = pc.split_pattern(text, ":", max_splits=2)
    return [pc.list_element(parts, k) for k in range(3)]


def _coded(text: pa.ChunkedArray) -> tuple[Any, pa.Array]:
    coded = text.combine_chunks().dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy(), coded.dictionary


def _days(prefixes: list[str]) -> tuple[Floats, bool, str]:
    """Take the order of day, month and year under which the log's dates lie closest together."""
    counts = [_DAYS.fullmatch(prefix) for prefix in prefixes]
    elapsed = np.array([float(count[1] or 0) if count else np.nan for count in counts])
    dates = list(dict.fromkeys(p for p in prefixes if re.search(r"\w\W+\w+\W+\d|^\d{8}$", p)))
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        year_leads = all(re.match(r"\d{4}", date) for date in dates)
        for order in ({},) if year_leads else ({}, {"dayfirst": True}, {"yearfirst": True}):
            parsed = pd.to_datetime(pd.Series(dates, dtype=object), format="mixed", errors="coerce", **order)
            readings.append(((parsed - pd.Timestamp(0)).dt.total_seconds() / DAY_S).to_numpy(float))
    if np.isnan(readings[0]).all():
        return elapsed, False, ""
    steps = [np.diff(days[~np.isnan(days)]) for days in readings]
    best = int(np.argmin([np.abs(step).sum() for step in steps]))
    doubt = ""
    if any((step >= 0).all() and not np.array_equal(step, steps[best]) for step in steps[:2]):
        first = ("month", "day", "year")[best]
        doubt = (
            f"The order of day and month in {dates[0]!r} is not certain. The {first} was taken to come "
            "first, which makes the log shortest. Write dates as 2024-01-31 to settle it."
        )
    day_of = dict(zip(dates, readings[best], strict=True))
    return np.array([day_of.get(prefix, np.nan) for prefix in prefixes]), True, doubt
