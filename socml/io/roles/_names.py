"""The roles that a header's names could have, and how sure each name makes them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from socml.io import _vocabulary as words
from socml.io._report import columns_option, listed, refusal
from socml.io._vocabulary import CLOCKS, LONG, REQUIRED, ROLES, Unit
from socml.io.units._spelling import MULTIPLE, find_unit, fold

Chosen = Mapping[str, str | None]
WIDE = tuple(role for role in ROLES if role not in LONG)

_LONGEST_NAME = 120
_QUANTITIES = ("timestamp", "current", "voltage", "temperature", "power")
_STAND_INS = {"time": CLOCKS, "current": ("current", "power"), "voltage": ("voltage", "cells")}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_INNER_UNIT = re.compile(r"(?<![^\W_])([mu][AV]|[mu]s|deg[CF]|°[CF])(?![^\W_])")
_LAST_MULTIPLE = re.compile(r"(.*?[^\W_])[ _/]+(x?(?:10+|0[.,_p]0*1)[a-z°]+|[av°c]*[ _]?[x*]10+)")
_LAST_FRACTION = re.compile(r"(.+)[ _/]([cd][AVCK])")
_OF_THE_DAY = re.compile(r"(to|of[ _]?)day$")  # which is no unit
_CLOCK_FORMAT = re.compile(r"[dhmsyinf]+([:./ -]+[dhmsyinf]+)+")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)")


class Rank(IntEnum):
    """How clearly a name's words point to the battery.

    Lower is better, and a name in the vocabulary is best.
    """

    BATTERY = 10
    NEUTRAL = 20
    DERIVED = 30  # an average, or a thermometer's highest or lowest
    OTHER_DEVICE = 40
    UNNAMED = 50  # only its values can tell


class Column(NamedTuple):
    """A column of the file. `unit` is None when the file gives none, or one (`unknown`) that we lack."""

    position: int
    name: str
    unit: Unit | None = None
    unknown: str = ""
    rank: int = 0


Found = dict[str, list[Column]]


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", fold(text))


@lru_cache(maxsize=4096)
def words_of(name: str) -> str:
    """A name's words in lower case, so that "hvBattTemp_1" is "hv batt temp 1"."""
    text = re.sub(
        r"(?i)(?<![\d.])12[ _]?v(olt)?(?![a-z])", " twelvevolt ", unicodedata.normalize("NFKC", name)
    )
    return " ".join(re.sub(r"[\W_]", " ", _WORD_BREAK.sub(" ", text)).casefold().split())


def _ends_in_unit(name: str, stem: str, tail: str, role: str) -> bool:
    """Whether letters joined to a name are its unit, as in "ShuntmA", and not its end, as in "Temp_surf"."""
    known = "|".join([*ROLES[role].names, ".*(time|current|voltage|temp|temperature)"])
    if re.search("[a-z](M[vVaAwW]h?|U[vVaA]|Kw|[MUN]s)$", name.strip()):  # as in "packMv"
        return len(tail) > 1
    set_off_by_case = re.search("[a-z][A-Z]$|[A-Z](ms|us|ns)$", name.strip())
    return len(stem) > 3 and bool(len(tail) > 2 or set_off_by_case or re.fullmatch(known, _key(stem)))


def _readings(name: str, role: str) -> Iterator[tuple[str, Unit | None, str]]:
    """The ways to split a name into a stem and a unit, known or unknown."""
    name = unicodedata.normalize("NFKC", name)
    text, dimension = fold(name), ROLES[role].dimension
    if dimension is None:
        yield _key(text), None, ""
        return
    bracket = next(reversed(list(_BRACKETS.finditer(name))), None)
    if bracket and not name[bracket.end() :].startswith("/") and not bracket[1].isdigit():
        inside, stem = fold(bracket[1]), _key(name[: bracket.start()] + name[bracket.end() :])
        unit = find_unit(dimension, bracket[1])
        harmless = _CLOCK_FORMAT.fullmatch(inside) or not re.search("[a-z]", inside) or inside == "utc"
        if stem or unit:
            yield stem, unit, "" if unit or harmless else inside
        return
    if fraction := _LAST_FRACTION.fullmatch(name):
        yield _key(fraction[1]), find_unit(dimension, fraction[2]), fraction[2]
        return
    if (scaled := _LAST_MULTIPLE.fullmatch(text)) and not scaled[1].endswith("cell"):
        yield _key(scaled[1]), find_unit(dimension, scaled[2].replace("_x", "x")), scaled[2]
        return
    for cut in range(max(0, len(text) - 18), len(text)):
        stem, tail = text[:cut], text[cut:]
        parted = not stem or not stem[-1].isalnum()
        lone_letter = not stem and len(tail) == 1 and dimension not in ("current", "voltage")
        if not tail[0].isalpha() or lone_letter or re.search(r"[\d/]", tail) or _OF_THE_DAY.search(text):
            continue
        if (unit := find_unit(dimension, tail)) and (parted or _ends_in_unit(name, stem, tail, role)):
            damaged = dimension != "temperature" and stem.endswith(("\ufffd", "?"))
            if role == "current" and (multiple := MULTIPLE.search(stem)):
                yield _key(stem), None, text[multiple.start() :]
            else:
                yield (_key(stem), None, stem[-1] + tail) if damaged else (_key(stem), unit, "")
    if key := _key(text):
        stem, slash, tail = text.partition("/")
        per_something = slash and dimension == "current" and not re.search(ROLES[role].words, tail)
        yield (_key(stem), None, tail) if per_something else (key, None, "")


def _inner_unit(name: str, role: str, unknown: str) -> Unit | None:
    """A unit that more words follow, as in "current_mA_filtered" or "Current (mA) [CH1]"."""
    dimension = ROLES[role].dimension
    if dimension is None or re.search("[/:]", name):
        return None
    spelled = _BRACKETS.findall(name) + ([] if unknown else _INNER_UNIT.findall(name))
    return next(filter(None, (find_unit(dimension, word) for word in spelled if not word.isdigit())), None)


def _column(position: int, name: str, role: str, unit: Unit | None, unknown: str, rank: int = 0) -> Column:
    unit = unit or _inner_unit(name, role, unknown)
    return Column(position, name, unit, "" if unit else unknown, rank)


def as_role(position: int, name: str, role: str, rank: int = 0) -> Column:
    """The column in a role that something other than its name gives it."""
    _, unit, unknown = next(_readings(name, role), ("", None, ""))
    return _column(position, name, role, unit, unknown, rank)


def _is_quantity(said: str, role: str, has_unit: bool) -> bool:
    """A name's last word for a quantity counts, as in "current_monitor.bus_voltage"."""
    ends = {q: hit.end() for q in _QUANTITIES for hit in re.finditer(ROLES[q].words, said)}
    if "power" in ends and len(ends) > 1 and not said.endswith("power"):
        del ends["power"]
    if ends:
        return max(ends, key=ends.__getitem__) == role
    has_letter = bool(ROLES[role].letters and re.search(ROLES[role].letters, said))
    if (
        role == "temperature"
    ):  # a log is full of things in °C, and of letters T and C that mean something else
        return has_unit + has_letter + bool(words.OF_A_CELL.search(said)) > 1
    return has_unit or has_letter


def _rank_by_words(column: Column, role: str) -> Rank | None:
    said = words_of(column.name)
    if not _is_quantity(
        said.replace("twelvevolt", ""), role, column.unit is not None and role != "timestamp"
    ):
        return None
    if role == "timestamp":
        return None if words.NOT_A_CLOCK.search(said) else Rank.NEUTRAL
    is_heat, extreme = role == "temperature", words.EXTREME.search(said)
    if words.NOT_A_READING.search(said) or (extreme and not is_heat) or re.search("shunt (volt|m? ?v)", said):
        return None
    own = [hit.end() for hit in (words.OF_A_CELL if is_heat else words.OF_THE_BATTERY).finditer(said)]
    others = [words.OF_ANOTHER_DEVICE, *[words.OF_THE_ELECTRONICS] * is_heat]
    foreign = [hit.end() for pattern in others for hit in pattern.finditer(said)]
    # The owner named last counts: an inverter's "battery current" is the battery's.
    if words.OF_ANOTHER_BATTERY.search(said) or max(foreign, default=0) > max(own, default=0):
        is_probe = is_heat and not foreign and said.startswith("aux") and not own
        return Rank.NEUTRAL if is_probe else None if is_heat else Rank.OTHER_DEVICE
    if extreme or words.SMOOTHED.search(said):
        return Rank.DERIVED
    return Rank.BATTERY if own and not foreign else Rank.NEUTRAL


@lru_cache(maxsize=1 << 14)
def _match(name: str, role: str) -> Column | None:
    is_the_other_t = name.strip() == {"time": "T", "temperature": "t"}.get(role)
    if len(name) > _LONGEST_NAME or "|" in name or is_the_other_t:
        return None
    readings = list(_readings(name, role))
    for rank, pattern in enumerate(ROLES[role].names):
        for stem, unit, unknown in readings:
            if re.fullmatch(pattern, stem) and (unit or stem != "test"):
                if unknown and not unit and len(stem) <= 2 and role not in ("current", "voltage"):
                    return None
                return _column(0, name, role, unit, unknown, rank)
    if role not in _QUANTITIES:
        return None
    column = as_role(0, name, role)
    by_words = _rank_by_words(column, role)
    return None if by_words is None else column._replace(rank=by_words)


def _named(names: Sequence[str], role: str, wanted: str) -> list[Column]:
    for same in (str.strip, _key):
        for position, name in enumerate(names):
            if _key(name) and same(name) == same(wanted):
                return [as_role(position, name, role)]
    return []


def preference(column: Column) -> tuple[bool, int, bool, bool]:
    """Among names alike, one with a unit comes first, and a reading before its <average>."""
    return bool(column.unknown), column.rank, column.unit is None, "<" in column.name


def families(columns: Iterable[Column]) -> list[list[Column]]:
    """Columns whose names differ only in their numbers, each set in the order of those."""
    sets: dict[str, list[Column]] = {}
    for column in sorted(columns, key=lambda column: [int(n) for n in re.findall(r"\d+", column.name)]):
        sets.setdefault(re.sub(r"\d+", "0", _key(column.name)), []).append(column)
    return [members for members in sets.values() if len({column.name for column in members}) > 1]


def _cells(free: list[tuple[int, str]], found: Found) -> list[Column]:
    """Columns named as cells. Without any, every numbered set may prove to add up to the pack."""
    matches = (column._replace(position=k) for k, name in free if (column := _match(name, "cells")))
    if named := families(column for column in matches if not column.unknown):
        return [column for members in named for column in members]
    busy = {column.position for role, columns in found.items() if role != "voltage" for column in columns}
    numbered = (as_role(k, name, "cells", Rank.UNNAMED) for k, name in free if k not in busy)
    return [column for members in families(c for c in numbered if not c.unknown) for column in members]


def match_columns(names: Sequence[str], chosen: Chosen, roles: Sequence[str] = WIDE) -> Found:
    """The columns that could serve each role, best first. The user's choices stand alone."""
    found = {
        role: _named(names, role, name) if name else [] for role, name in chosen.items() if role in roles
    }
    taken = {column.position for columns in found.values() for column in columns}
    for role in (role for role in roles if role not in chosen and role != "cells"):
        # Asking for the BMS's own SOC must not change how the rest of the log is read.
        busy = () if role == "gauge" else taken
        matches = ((k, _match(name, role)) for k, name in enumerate(names) if name and k not in busy)
        found[role] = sorted((column._replace(position=k) for k, column in matches if column), key=preference)
        taken.update(column.position for column in found[role][:1] if column.rank < Rank.BATTERY)
    if "cells" in roles:
        found["cells"] = _cells([(k, name) for k, name in enumerate(names) if name and k not in taken], found)
        named = {column.position for column in found["cells"] if column.rank < Rank.UNNAMED}
        found["voltage"] = [column for column in found["voltage"] if column.position not in named]
        if not chosen.get("power") and any(column.rank < Rank.OTHER_DEVICE for column in found["current"]):
            found["power"] = []
    return {role: columns for role, columns in found.items() if columns}


def missing_roles(found: Found, chosen: Chosen, required: Sequence[str] = REQUIRED) -> list[str]:
    usable = {role for role, columns in found.items() if role != "cells" or columns[0].rank < Rank.UNNAMED}
    missing = [role for role in required if not usable.intersection(_STAND_INS.get(role, (role,)))]
    return missing + [role for role, name in chosen.items() if name and role not in (*found, *missing)]


def tied(columns: Sequence[Column]) -> list[Column]:
    """The best-named of a role's candidates, and those that are named as well."""
    return [column for column in columns if preference(column) == preference(columns[0])]


def several(role: str, columns: Sequence[Column]) -> Exception:
    text = (
        "Several columns could be the {role}: {names}. Rename any that share a name, and pick one with "
        "{option}."
    )
    names = listed([column.name for column in columns])
    return refusal("several_columns", text, role=role, names=names, option=columns_option(role))
