"""The options that settle an ambiguous log, for files and live feeds alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from socml._utils.diagnostic import Setting
from socml.io._report import columns_option, listed, refusal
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
        raise refusal(
            "unknown_role",
            "{option} has {unknown}. It maps a role to the file's column, as in {example}; the roles are "
            "{roles}.",
            option=Setting("columns"),
            unknown=listed(unknown),
            example=Setting("columns", {"current": "I_bat"}),
            roles=", ".join(roles),
        )
    if current_sign not in (None, *SIGNS):
        text = "{option} is {given!r}. Use one of {signs}."
        raise refusal(
            "bad_sign", text, option=Setting("current_sign"), given=current_sign, signs=listed(SIGNS)
        )
    if temperature is not None and (isinstance(temperature, str) or not -80 <= temperature <= 200):
        text = "The temperature is {given!r}. Give a number in °C, or name a column with {option}."
        raise refusal("bad_temperature", text, given=temperature, option=columns_option("temperature"))
    if temperature is not None:
        chosen["temperature"] = None
    if chosen.get("power"):
        chosen.setdefault("current", None)
    known = {dimension: _unit(dimension, text) for dimension, text in (units or {}).items()}
    return Options(chosen, known, current_sign, sheet)


def _unit(dimension: str, symbol: str) -> Unit:
    if dimension not in UNITS:
        text = "{option} has {given!r}. Its keys are {keys}."
        raise refusal(
            "unknown_dimension", text, option=Setting("units"), given=dimension, keys=", ".join(UNITS)
        )
    if unit := find_unit(dimension, str(symbol)):
        return unit
    raise ValueError(
        f"{symbol!r} is no unit of {dimension}. Use {', '.join(u.symbol for u in UNITS[dimension])}."
    )
