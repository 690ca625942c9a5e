"""The table of column names and units that drives the reader. A new maker's export is a new entry here."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from socml.io._report import listed


class Unit(NamedTuple):
    """value * scale + offset is in s, A, V, °C or Ah."""

    symbol: str
    spellings: str
    scale: float
    offset: float = 0.0


UNITS = {
    "time": (
        Unit("ms", "ms|msecs?|millis|milliseconds?", 1e-3),
        Unit("us", "us|usecs?|micros|microseconds?", 1e-6),
        Unit("ns", "ns|nanoseconds?", 1e-9),
        Unit("s", "s|secs?|seconds?|sek|sekunden", 1.0),
        Unit("min", "mins?|minutes?|minuten", 60.0),
        Unit("h", "h|hrs?|hours?|stunden", 3600.0),
        Unit("d", "d|days?", 86400.0),
    ),
    "current": (
        Unit("mA", "ma|mamps?|milliamps?|milliamperes?", 1e-3),
        Unit("uA", "ua|uamps?|microamps?|microamperes?", 1e-6),
        Unit("kA", "ka", 1e3),
        Unit("A", "a|amps?|amperes?", 1.0),
    ),
    "voltage": (
        Unit("mV", "mv|mvolts?|millivolts?", 1e-3),
        Unit("uV", "uv|microvolts?", 1e-6),
        Unit("V", "v|volts?", 1.0),
    ),
    "temperature": (
        Unit("°C", "(deg|degrees?|o)?(c|celsius)", 1.0),
        Unit("K", "(deg|degrees?)?(k|kelvin)", 1.0, -273.15),
        Unit("°F", "(deg|degrees?|o)?(f|fahrenheit)", 5 / 9, -160 / 9),
    ),
    "charge": (
        Unit("mAh", "mah|mahr|mamphrs?|milliamperehours?", 1e-3),
        Unit("uAh", "uah", 1e-6),
        Unit("Ah", "ah|ahr|amphrs?|amphours?|amperehours?", 1.0),
    ),
}

_CELL = "(cell|batt?|battery|pack|terminal|measured|meas|actual|total|module|bms)"
_TEMP = "(temperature|temp|temperatur|temperatura|温度)"
_AMOUNT = "(capacity|cap|capacitance|q|ah|amphours)"
_NOT_THE_CELL = "circuit|cpu|mcu|pcb|board|(?<!sa)fet|amb|chamber|env"
_NOT_MEASURED = "(?!.*(set|limit|max|min|target|control|range|start|end|avg|ave|aux|cutoff|nominal|density))"

# role: (dimension, patterns). Patterns match a name without its unit, case and punctuation; best first.
# An empty pattern matches a column that is named by its unit alone, such as "mV".
ROLES: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "time": (
        "time",
        (
            "(test|total|cumulative|run|prog|program|elapsed|log)(time|duration)|timeelapsed"
            "|(progr|programm|gesamt|test)(zeit|dauer)|总时间|测试时间",
            "time|duration|elapsed|zeit|temps|tiempo|tempo|时间|test|uptime",
            "rel(ative)?time|timeofday|t|",
        ),
    ),
    "timestamp": (
        "time",
        (
            "date(and)?time|timestamp|(dpt|real|absolute|abs|unix|epoch|system|utc|local)time(stamp)?|绝对时间",
            "(datetime|timestamp|time)(utc|local|iso)|epoch|date|datum|zeitstempel|日期|dpt|ts",
        ),
    ),
    "step_time": ("time", ("step(time|duration)|tstep",)),
    "current": (
        "current",
        (
            "current|strom|courant|corriente|corrente|电流",
            f"{_CELL}(current|curr|i)|(current|i){_CELL}",
            "i|cur|curr|",
            f"{_NOT_MEASURED}.*current.*",
        ),
    ),
    "voltage": (
        "voltage",
        (
            "voltage|potential|ecell|spannung|tension|voltaje|tensione|电压",
            f"{_CELL}(voltage|volt|v|u)|(voltage|v|u){_CELL}",
            "eweece",
            "v|u|vol|volt|ewe|e|vt|",
            rf"{_NOT_MEASURED}(?!.*(open|ocv))\D*voltage\D*",
        ),
    ),
    "cells": ("voltage", (r"(cell|aux)?(voltage|volt|v|u)(cell|a)?\d+|cell\d+(voltage|volt|v)?",)),
    "ambient": (
        "temperature",
        (f"(ambient|amb|chamber|env|environment)({_TEMP}|t)?|({_TEMP}|t)(ambient|amb|chamber|env)",),
    ),
    "temperature": (
        "temperature",
        (
            f"(surface|{_CELL})?{_TEMP}{_CELL}?|t(cell|batt?|surf|surface)",
            rf"(aux|surface|log|ev|{_CELL})?({_TEMP}[ta]?|t)\d+|aux{_TEMP}|t",
            rf"(?!.*({_NOT_THE_CELL}|set|limit|delta|diff|attempt)).*{_TEMP}.*",
        ),
    ),
    "charged": ("charge", (f"(charge|charging|chg){_AMOUNT}|{_AMOUNT}(charge|chg|cha)",)),
    "discharged": ("charge", (f"(discharge|discharging|dchg){_AMOUNT}|{_AMOUNT}(discharge|dchg|dch)",)),
    "counter": (
        "charge",
        ("netcapacity|qqo|ahaccu|ahakku|ah|charge|", "(step)?(cumulative)?(capacity|cap)|容量"),
    ),
    "mode": (None, ("md|mode|command|status|step(type|name|mode)|direction|zustand|工步类型", "state|type")),
    "step": (None, ("step(count|number)1?", "step(index|id|no)?1?|pgmstep|ns|line|schritt")),
    "run": (None, ("run|runid|testid|testname",)),
    "cycle": (None, ("drivecycle|profile|cyclename", "cycle")),
    "soc": (None, ()),
}
REQUIRED = ("time", "current", "voltage")
CLOCKS = ("time", "timestamp", "step_time")

DISCHARGING = re.compile(r"^d$|dis_?ch|dchg|dch\b|dsg|entlad|放电", re.IGNORECASE)
CHARGING = re.compile(r"^c$|charg|chg|chrg|cha\b|laden|充电", re.IGNORECASE)
RESTING = re.compile(r"^r$|rest|pau|idle|ocv|搁置", re.IGNORECASE)

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_MULTIPLE = re.compile(r"(?<![a-z\d])(10+|0[.,]0*1)(?!\d)")  # as in "0.1 °C" or "current_10mA"
_INNER_UNIT = re.compile(r"(?<![^\W_])([mu][AV]|ms|deg[CF]|°[CF])(?![^\W_])")
_CLOCK_FORMAT = re.compile(r"[dhmsyinf]+([:./ -]+[dhmsyinf]+)+")


class Column(NamedTuple):
    """A column of the file. `unit` is None when the file gives none, or one (`unknown`) that we lack."""

    position: int
    name: str
    unit: Unit | None = None
    unknown: str = ""
    rank: int = 0


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").strip()


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", _fold(text))


def find_unit(dimension: str, text: str) -> Unit | None:
    if _MULTIPLE.search(text):
        return None
    # A degree sign comes out of a wrong code page as anything, but a damaged µ must not be passed over.
    junk = r"[^a-z]" if dimension == "temperature" else r"[\s._*·()\[\]{}-]"
    spelled = re.sub(junk, "", _fold(text))
    return next((unit for unit in UNITS[dimension] if re.fullmatch(unit.spellings, spelled)), None)


def _ends_in_unit(name: str, stem: str, tail: str, role: str) -> bool:
    """Whether letters joined to a name are its unit, as in "ShuntmA", and not its end, as in "Temp_surf"."""
    known = [pattern for pattern in ROLES[role][1] if "*" not in pattern]
    known.append(f".*(time|current|voltage|{_TEMP})")
    set_off_by_case = re.search("[a-z][A-Z]$|[A-Z](ms|us|ns)$", name.strip())
    return len(stem) > 3 and bool(
        len(tail) > 2 or set_off_by_case or re.fullmatch("|".join(known), _key(stem))
    )


def _readings(name: str, role: str) -> Iterator[tuple[str, Unit | None, str]]:
    """The ways to split a name into a stem and a unit."""
    text, dimension = _fold(name), ROLES[role][0]
    if dimension is None:
        yield _key(text), None, ""
        return
    bracket = next(reversed(list(_BRACKETS.finditer(text))), None)
    if bracket and not text[bracket.end() :].startswith("/"):
        inside, stem = bracket[1], _key(text[: bracket.start()] + text[bracket.end() :])
        unit = find_unit(dimension, inside)
        harmless = _CLOCK_FORMAT.fullmatch(inside) or not re.search("[a-z]", inside) or inside == "utc"
        if stem or unit:
            yield stem, unit, "" if unit or harmless else inside
        return
    for cut in range(max(0, len(text) - 18), len(text)):
        stem, tail = text[:cut], text[cut:]
        parted = not stem or not stem[-1].isalnum()
        lone_letter = not stem and len(tail) == 1 and dimension not in ("current", "voltage")
        if not tail[0].isalpha() or lone_letter or re.search(r"[\d/]", tail):
            continue
        if (unit := find_unit(dimension, tail)) and (parted or _ends_in_unit(name, stem, tail, role)):
            damaged = dimension != "temperature" and stem.endswith(("\ufffd", "?"))
            if role == "current" and (multiple := _MULTIPLE.search(stem)):
                yield _key(stem), None, text[multiple.start() :]
            else:
                yield (_key(stem), None, stem[-1] + tail) if damaged else (_key(stem), unit, "")
    if key := _key(text):
        stem, slash, tail = text.partition("/")
        yield (_key(stem), None, tail) if slash and dimension == "current" else (key, None, "")


def _inner_unit(name: str, role: str, unknown: str) -> Unit | None:
    """A unit that more words follow, as in "current_mA_filtered" or "Current (mA) [CH1]"."""
    dimension = ROLES[role][0]
    if dimension is None or re.search("[/:]", name):
        return None
    words = _BRACKETS.findall(name)[:-1] + ([] if unknown else _INNER_UNIT.findall(name))
    return next(filter(None, (find_unit(dimension, word) for word in words)), None)


def _column(position: int, name: str, role: str, unit: Unit | None, unknown: str, rank: int = 0) -> Column:
    unit = unit or _inner_unit(name, role, unknown)
    return Column(position, name, unit, "" if unit else unknown, rank)


@lru_cache(maxsize=4096)
def _match(name: str, role: str) -> Column | None:
    if len(name) > 80 or "|" in name or name.strip() == {"time": "T", "temperature": "t"}.get(role):
        return None
    readings = list(_readings(name, role))
    for rank, pattern in enumerate(ROLES[role][1]):
        for stem, unit, unknown in readings:
            if re.fullmatch(pattern, stem) and (unit or stem != "test"):
                if unknown and len(stem) <= 2 and role not in ("current", "voltage"):
                    return None
                return _column(0, name, role, unit, unknown, rank + 100 * bool(unknown))
    return None


def _named(names: Sequence[str], role: str, wanted: str) -> list[Column]:
    for same in (str.strip, _key):
        for position, name in enumerate(names):
            if _key(name) and same(name) == same(wanted):
                _, unit, unknown = next(_readings(name, role), ("", None, ""))
                return [_column(position, name, role, unit, unknown)]
    return []


def _preference(column: Column) -> tuple[int, bool, bool]:
    """Among names alike, one with a unit comes first, and a reading before its <average>."""
    return column.rank, column.unit is None, "<" in column.name


def match_columns(names: Sequence[str], chosen: Mapping[str, str | None]) -> dict[str, list[Column]]:
    """The columns that could serve each role, best first. The user's choices stand alone."""
    found = {role: _named(names, role, name) if name else [] for role, name in chosen.items()}
    taken = {column.position for columns in found.values() for column in columns}
    for role in ROLES:
        if role not in chosen:
            matches = ((k, _match(name, role)) for k, name in enumerate(names) if name and k not in taken)
            columns = [column._replace(position=k) for k, column in matches if column]
            if role == "cells":
                columns = [column for column in columns if not column.unknown]
                columns.sort(key=lambda column: int(re.findall(r"\d+", column.name)[0]))
                found[role] = columns if len(columns) > 1 else []
            else:
                found[role] = sorted(columns, key=_preference)
            taken.update(column.position for column in found[role][:1])
    return {role: columns for role, columns in found.items() if columns}


def missing_roles(found: Mapping[str, list[Column]], chosen: Mapping[str, str | None]) -> list[str]:
    stand_ins = {"time": CLOCKS, "current": ("current",), "voltage": ("voltage", "cells")}
    missing = [role for role in REQUIRED if not any(other in found for other in stand_ins[role])]
    return missing + [role for role, name in chosen.items() if name and role not in (*found, *missing)]


def check_unambiguous(found: Mapping[str, list[Column]]) -> None:
    for role in REQUIRED:
        best, *others = found.get(role) or [Column(0, "")]
        rivals = [c.name for c in others if (_preference(c), c.unit) == (_preference(best), best.unit)]
        if rivals:
            raise ValueError(
                f"Several columns could be the {role}: {listed([best.name, *rivals])}. Name one with "
                f"columns={{'{role}': ...}}, after renaming any that share a name."
            )
