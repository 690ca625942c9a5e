"""The options that settle an ambiguous log, for files and live feeds alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from socml.io._report import listed
from socml.io._vocabulary import ROLES, UNITS, Unit
from socml.io.units._spelling import find_unit

SIGNS = ("charge_positive", "discharge_positive", "from_voltage")


class Options(NamedTuple):
    """The column chosen for each role, or None to ignore it, and the unit given for each dimension."""

    chosen: dict[str, str | None]
    units: dict[str, Unit]
    current_sign: str | None
    sheet: str | int | None


def check_options(
    columns: Mapping[str, str | None] | None,
    units: Mapping[str, str] | None,
    current_sign: str | None,
    temperature: Any,
    sheet: str | int | None = None,
) -> Options:
    chosen = {role: None if name is None else str(name) for role, name in (columns or {}).items()}
    roles = [role for role in ROLES if role not in ("cells", "gauge")]
    if unknown := [role for role in chosen if role not in roles]:
        raise ValueError(
            f"columns has {listed(unknown)}. It maps a role to the file's column, as in "
            f"{{'current': 'I_bat'}}; the roles are {', '.join(roles)}."
        )
    if current_sign not in (None, *SIGNS):
        raise ValueError(f"current_sign is {current_sign!r}. Use one of {listed(SIGNS)}.")
    if temperature is not None and (isinstance(temperature, str) or not -80 <= temperature <= 200):
        raise ValueError(
            f"temperature is {temperature!r}. Give a number in °C, or name a column with "
            "columns={'temperature': ...}."
        )
    if temperature is not None:
        chosen["temperature"] = None
    if chosen.get("power"):
        chosen.setdefault("current", None)
    known = {dimension: _unit(dimension, text) for dimension, text in (units or {}).items()}
    return Options(chosen, known, current_sign, sheet)


def _unit(dimension: str, text: str) -> Unit:
    if dimension not in UNITS:
        raise ValueError(f"units has {dimension!r}. Its keys are {', '.join(UNITS)}.")
    if unit := find_unit(dimension, str(text)):
        return unit
    raise ValueError(
        f"{text!r} is no unit of {dimension}. Use {', '.join(u.symbol for u in UNITS[dimension])}."
    )
