"""Clock text, such as "1d 02:03:04.5" or "26/10/2018 9:29:22 PM", as seconds."""

import os
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from socml._utils.diagnostic import Diagnostic, warning
from socml._utils.jit import Floats
from socml.exceptions import DataWarning
from socml.io._report import either_unit
from socml.io.table._cells import Cells

DAY_S = 86400.0
_SLICE_ROWS = 1 << 17
_HEAD = re.compile(r"(.*?)[\sT_,]*(\d+)")
_DAYS = re.compile(r"(\d*)\s*(?:d|days?|[.:-])?", re.IGNORECASE)
_TAIL = (
    r"(?i)^(?P<s>\d+(?:[.,]\d+)?)(?::(?P<ms>\d{3}))?[\s\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?\s*[a-z]{0,4}\s*"
    r"(?:(?P<zone_h>[-+]\d\d):?(?P<zone_min>\d\d)?)?$"
)
_ZONE = re.compile(r"\d:\d\d(?:[.,]\d+)?\s*(?:(Z|UTC|GMT)|(?:UTC|GMT)?\s*([-+]\d\d):?(\d\d)?)$")
_ORDERS = {"mdy": {}, "dmy": {"dayfirst": True}, "ymd": {"yearfirst": True}}
# Spellings that are first brought into the usual order of date, time and zone.
_RESPELLED = {
    r"^\w{3} (\w{3}) +(\d+) ([\d:.]+)( \S+)? (\d{4})$": r"\1 \2 \5 \3\4",  # Sat May 17 09:41:07 UTC 2025
    r"^([\d-]{8,10})[T_ ](\d\d)[-.]?(\d\d)[-.]?(\d\d(?:\.\d+)?Z?)$": r"\1 \2:\3:\4",  # 20250517_094107
    r"^(\d+)年(\d+)月(\d+)日\s*": r"\1-\2-\3 ",
    r"^(\d+:[\d:.]+) +(\d+[-/.]\d+[-/.]\d+)$": r"\2 \1",
}


class Clock(NamedTuple):
    """`form` says how it was written. If `dated`, it counts from 1970, in UTC if it has a `zone`.

    `ambiguity` says how dates were read when day and month could be swapped.
    """

    seconds: Floats
    form: str
    dated: bool = False
    zone: tzinfo | str | None = None
    ambiguity: Diagnostic | None = None


class Slice(NamedTuple):
    """For each row, the number of the text before its hour, and the seconds from there."""

    prefixes: list[str]
    codes: Any
    seconds: Floats


def is_clock_text(cells: Cells) -> bool:
    if not cells.has_text:
        return False
    examples = cells.examples(40)
    pattern = r"\d:\d|\d[-/.]\w+[-/.]\d|\d \w{3,} \d|\w{3} \d|^\d{8}[T_ ]\d{6}"
    if 2 * sum(bool(re.search(pattern, text)) for text in examples) <= len(examples):
        return False
    blank = cells.text.null_count
    return not blank or len(cells.text) - blank > np.count_nonzero(~np.isnan(cells.plain))


def has_two_parts(examples: list[str]) -> bool:
    """Whether the times are mm:ss or h:mm. A few damaged lines must not change the answer."""
    times = [text for text in examples if ":" in text]
    n_two_parts = sum(bool(re.fullmatch(r"\d+:\d+([.,]\d+)?", text)) for text in times)
    has_three_parts = any(re.fullmatch(r"\d+:\d\d:\d\d\S*", text) for text in times)
    return n_two_parts >= 0.8 * len(times) and not has_three_parts


def read_clock(cells: Cells, order: str | None) -> Clock:
    """`order` is that of day, month and year, if the user gave it."""
    examples = cells.examples(40)
    zone = _zone(examples)
    with suppress(pa.ArrowInvalid):
        kind = pa.timestamp("ns", "UTC" if zone else None)
        _iso_seconds(cells.text[:8], kind)  # a cast that fails on every cell is slow
        return Clock(_iso_seconds(cells.text, kind), "date and time", dated=True, zone=zone)
    firsts = range(0, len(cells.text), _SLICE_ROWS)
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        slices = list(pool.map(lambda k: _read_slice(cells.text[k : k + _SLICE_ROWS], examples), firsts))
    prefixes = list(dict.fromkeys(prefix for part in slices for prefix in part.prefixes))
    days, dated, ambiguity = _days(prefixes, order)
    day_of = dict(zip(prefixes, days, strict=True))
    for part in slices:
        part.seconds[:] += DAY_S * np.array([day_of[prefix] for prefix in part.prefixes])[part.codes]
    seconds = np.concatenate([part.seconds for part in slices])
    return Clock(seconds, "date and time" if dated else "h:mm:ss", dated, zone, ambiguity)


def _zone(examples: list[str]) -> tzinfo | None:
    """The offset that the stamps share, or UTC if they have several."""
    written = filter(None, map(_ZONE.search, examples))
    offsets = {0 if zone[1] else 60 * int(zone[2]) + int(zone[2][0] + (zone[3] or "0")) for zone in written}
    if len(offsets) == 1 and abs(minutes := min(offsets)) < 24 * 60:
        return timezone(timedelta(minutes=minutes))
    return UTC if offsets else None


def _iso_seconds(text: pa.ChunkedArray, kind: pa.DataType) -> Floats:
    """Chunk by chunk, which spares a long log several copies."""
    seconds, first = np.empty(len(text)), 0
    for chunk in text.chunks:
        microseconds = pc.divide(chunk.cast(kind).cast(pa.int64()), 1000).to_numpy(zero_copy_only=False)
        np.divide(microseconds, 1e6, out=seconds[first : first + len(chunk)])
        first += len(chunk)
    return seconds


def _read_slice(text: pa.ChunkedArray, examples: list[str]) -> Slice:
    """Few values differ in each part of a stamp, so each is parsed once."""
    (head_codes, heads), (minute_codes, minutes), (tail_codes, tails) = _coded(_split(text, examples))
    parts = [_HEAD.fullmatch(head) for head in heads.to_pylist()]
    hours = np.array([float(part[2]) if part else np.nan for part in parts])[head_codes]
    tail = pc.extract_regex(tails, _TAIL)
    seconds, ms, zone_h, zone_min = (
        _numbers(pc.struct_field(tail, k)) for k in ("s", "ms", "zone_h", "zone_min")
    )
    seconds = seconds + np.nan_to_num(ms / 1000) - 3600 * np.nan_to_num(zone_h)
    seconds -= 60 * np.nan_to_num(np.copysign(zone_min, zone_h))
    halves = pc.index_in(pc.utf8_lower(pc.struct_field(tail, "half")), pa.array(["a", "p"]))
    if halves.null_count < len(halves):
        half = 12.0 * halves.to_numpy(zero_copy_only=False)[tail_codes]
        hours = np.where(np.isnan(half), hours, hours - 12 * (hours >= 12) + half)
    total = 3600 * hours + 60 * _numbers(minutes)[minute_codes] + seconds[tail_codes]
    return Slice([part[1].strip() if part else "?" for part in parts], head_codes, total)


def _numbers(texts: pa.Array) -> Floats:
    texts = pc.replace_substring(pc.utf8_ltrim(texts, "+"), ",", ".")
    valid = pc.if_else(pc.match_substring_regex(texts, r"^-?\d+(\.\d+)?$"), texts, None)
    return valid.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _split(text: pa.ChunkedArray, examples: list[str]) -> pa.ChunkedArray:
    """Cut at the colons into (day and hour, minute, second and zone)."""
    text = text.fill_null("::") if text.null_count else text
    for pattern, replacement in _RESPELLED.items():
        if any(re.match(pattern, example) for example in examples):
            text = pc.replace_substring_regex(text, pattern, replacement)
            examples = [re.sub(pattern, replacement, example) for example in examples]
    if has_two_parts(examples):
        text = pc.replace_substring_regex(text, r"^(\d+:)", r"0:\1")
    elif any(re.fullmatch(r"\d+:\d\d:\d\d:\d\d([.,]\d+)?", example) for example in examples):
        text = pc.replace_substring_regex(text, r"^(\d+):(\d+:\d+:)", r"\1d \2")
    parts = pc.split_pattern(text, ":", max_splits=2)
    if pc.any(pc.less(pc.list_value_length(parts), 3)).as_py():
        text = pc.replace_substring_regex(text, r"^([^:]*)$", r"\1 0:0")
        text = pc.replace_substring_regex(text, r"^([^:]*:\d*)([^:]*)$", r"\1:0\2")
        parts = pc.split_pattern(text, ":", max_splits=2)
    return parts


def _coded(parts: pa.ChunkedArray) -> Iterator[tuple[Any, pa.Array]]:
    """For each of the three parts, every row's code and the texts that the codes stand for."""
    coded = pc.list_flatten(parts).dictionary_encode().combine_chunks()
    for codes in coded.indices.to_numpy().reshape(-1, 3).T:
        is_used = np.zeros(len(coded.dictionary), bool)
        is_used[codes] = True
        yield (np.cumsum(is_used, dtype=np.int32) - 1)[codes], coded.dictionary.filter(is_used)


def _days(prefixes: list[str], order: str | None) -> tuple[Floats, bool, Diagnostic | None]:
    """Unless given, the order of day, month and year is that under which the dates lie closest together."""
    counts = [_DAYS.fullmatch(prefix) for prefix in prefixes]
    elapsed = np.array([float(count[1] or 0) if count else np.nan for count in counts])
    dates = [prefix for prefix in prefixes if re.search(r"\w\W+\w+\W+\d|^\d{8}$", prefix)]
    # Points between day and month are written only where the day comes first.
    dotted = all(re.match(r"\d\d?\.\d\d?\.", date) for date in dates)
    orders = [order] if order else ["dmy", "ymd"] if dotted else list(_ORDERS)
    orders = ["mdy"] if all(re.match(r"\d{4}", date) for date in dates) else orders
    readings = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in orders:
            parsed = pd.to_datetime(
                pd.Series(dates, dtype=object), format="mixed", errors="coerce", utc=True, **_ORDERS[name]
            ).dt.tz_localize(None)
            parsed = parsed.where(parsed == parsed.dt.normalize())  # Only a damaged date holds a time of day.
            readings[name] = ((parsed - pd.Timestamp(0, unit="s")).dt.total_seconds() / DAY_S).to_numpy(float)
    if np.isnan(readings[orders[0]]).all():
        return elapsed, False, None
    steps = {name: np.diff(days[~np.isnan(days)]) for name, days in readings.items()}
    best, ambiguity = min(orders, key=lambda name: np.abs(steps[name]).sum()), None
    # pandas swaps day and month where it must, so an order is a rival only if no date forces that.
    could_swap = all(re.match(r"\D*(0?\d|1[012])\D(0?\d|1[012])\D", date) for date in dates)
    if could_swap and any(
        not np.array_equal(readings[name], readings[best]) for name in orders if name != "ymd"
    ):
        ambiguity = warning(
            DataWarning,
            "ambiguous_date_order",
            "The order of day and month in {date!r} is not certain. The {first} was taken to come first. "
            "Settle it with {option}.",
            date=dates[0],
            first={"m": "month", "d": "day", "y": "year"}[best[0]],
            option=either_unit("date", "dmy", "mdy"),
        )
    day_of = dict(zip(dates, readings[best], strict=True))
    return np.array([day_of.get(prefix, np.nan) for prefix in prefixes]), True, ambiguity
