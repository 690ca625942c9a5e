"""What firmware must do to readings like those of a log. The reader converts them, and the C does not."""

import pandas as pd

from socml.io import find_unit

_ARGUMENTS = {"time": "dt_s", "current": "current_a", "voltage": "voltage_v", "temperature": "temperature_c"}


def _conversion(signal: str, log: pd.DataFrame) -> str | None:
    """The argument of the update call in terms of the log's column, unless the two are the same."""
    column, symbol = repr(log.attrs["columns"][signal]), log.attrs["units"].get(signal, "")
    unit, sign = find_unit(signal, symbol), log.attrs["current_sign"] if signal == "current" else ""
    scale, offset = (unit.scale, unit.offset) if unit else (1.0, 0.0)
    reasons = [f"is in {symbol}"] if (scale, offset) != (1, 0) else []
    value = f"the step of {column}" if signal == "time" else column
    if signal == "current" and (power := find_unit("power", symbol)):
        scale, value, reasons = power.scale, f"{column} / voltage_v", [f"is a power in {symbol}"]
    if sign == "discharge_positive":
        scale, reasons = -scale, [*reasons, "is positive on discharge"]
    formula = value if scale == 1 else f"{scale:.6g} * {value}"
    if offset:
        formula += f" {'-' if offset < 0 else '+'} {abs(offset):.6g}"
    if sign in ("unsigned", "from_voltage"):
        formula, reasons = f"{formula}, made negative on discharge", [*reasons, "has no sign"]
    return f"{_ARGUMENTS[signal]} = {formula}, since it {' and '.join(reasons)}." if reasons else None


def input_conversions(log: pd.DataFrame) -> list[str]:
    """A sentence for each signal of a log from `read_log` whose unit or sign is not that of the C."""
    found = (_conversion(signal, log) for signal in _ARGUMENTS if signal in log.attrs["columns"])
    return [sentence for sentence in found if sentence]
