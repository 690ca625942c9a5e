"""The unit that a header, a value or an option spells."""

import re
import unicodedata
from functools import lru_cache

from socml.io._vocabulary import BASE_UNITS, UNITS, Unit

MULTIPLE = re.compile(r"(?<![a-z\d])(10+|0[.,_p]0*1)(?!\d)")  # as in "0.1 °C" or "current_10mA"
NUMBER_AND_UNIT = r"^(?P<number>[-+]?[\d.,]*\d) ?(?P<unit>[^\d\s.,:+-][^\d]{0,5})$"
_FACTOR_FIRST = re.compile(r"[x×*]? ?(1/10+|10+|0[.,_p]0*1) ?[x×*]? ?(\D*)")  # noqa: RUF001
_FACTOR_LAST = re.compile(r"(\D*?) ?[x×*/] ?(10+|0[.,]0*1)")  # noqa: RUF001
_FRACTION = re.compile(r"(c|d|[Cc]enti-?|[Dd]eci-?)(V|A|K|°?C|degC|[Vv]olts?|[Aa]mps?)")


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").strip()


@lru_cache(maxsize=4096)
def find_unit(dimension: str, text: str) -> Unit | None:
    """Also a multiple of a unit, in which a BMS's registers count: "10mV", "0.1 A", "V*100" or "cA"."""
    if fraction := _FRACTION.fullmatch(text.strip()):
        return _multiple(_plain(dimension, fraction[2]), 0.01 if fraction[1][0] in "cC" else 0.1)
    text = fold(text).strip("()[]{}")
    if written := _FACTOR_LAST.fullmatch(text):
        # "V*100", "V/100" and "V x 0.01" all stand over hundredths.
        unit, factor = _plain(dimension, written[1], bare=True), _factor(written[2])
        return _multiple(unit, min(factor, 1 / factor)) if unit and unit.scale == 1 else None
    if written := _FACTOR_FIRST.fullmatch(text):
        unit, factor = _plain(dimension, written[2], bare=True), _factor(written[1])
        # "10 A" is likelier the range of a sensor than its resolution.
        return _multiple(unit, factor) if unit and (factor < 1 or unit.scale < 1) else None
    return None if MULTIPLE.search(text) else _plain(dimension, text)


def _plain(dimension: str, text: str, *, bare: bool = False) -> Unit | None:
    if bare and not text:
        return BASE_UNITS[dimension]
    # A degree sign comes out of a wrong code page as anything, but a damaged µ must not be passed over.
    junk = r"[^a-z]" if dimension == "temperature" else r"[\s._*·()\[\]{}-]"
    spelled = re.sub(junk, "", fold(text))
    return next((unit for unit in UNITS[dimension] if re.fullmatch(unit.spellings, spelled)), None)


def _factor(text: str) -> float:
    return 1 / float(text[2:]) if text.startswith("1/") else float(re.sub("[,_p]", ".", text))


def _multiple(unit: Unit | None, factor: float) -> Unit | None:
    return unit and Unit(f"{factor:g} {unit.symbol}", "", factor * unit.scale, unit.offset)
