"""The report of `socml predict`: a battery's SOC and health, what to check, and the plots behind them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from socml.reporting._estimates_plot import (
    Panel,
    current_panel,
    difference_panel,
    forecast_panels,
    health_column,
    health_panel,
    panels_png,
    soc_panel,
    voltage_panel,
)
from socml.reporting._page import write_page

# A phone gets its own copy of each picture, since a wide one would be too small to read there.
_WIDE_IN, _NARROW_IN = 9.5, 4.2
# More logs than this get their text but no pictures, which keeps the file small.
_MAX_LOGS_DRAWN = 2
# A log of more than ten days also shows its last three, where single cycles can be told apart.
_CROWDED_S, _RECENT_S = 10 * 86_400, 3 * 86_400


class Listing(NamedTuple):
    """A table of text. `n_omitted` more rows are left out of it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_omitted: int = 0


class BatteryReport(NamedTuple):
    """`figures` holds a caption for each headline value. The other fields but `rows` are text as well."""

    name: str
    rows: pd.DataFrame
    extent: str
    figures: Mapping[str, str]
    answers: Sequence[str]
    to_check: Sequence[str]
    status: Listing | None
    bms: Sequence[str]
    bms_tables: Mapping[str, Listing]
    forecast: Sequence[str]
    columns: Listing
    reading: Sequence[str]


def _pictures(rows: pd.DataFrame, has_current_limit: bool) -> dict[str, tuple[bytes, ...]]:
    groups: dict[str, list[Panel]] = {
        "soc": [soc_panel, difference_panel] if "bms_soc" in rows else [soc_panel],
        "signals": [current_panel, voltage_panel],
        "health": [health_panel] if health_column(rows) else [],
        "forecast": forecast_panels(rows, has_current_limit),
    }
    shown = {name: (rows, panels) for name, panels in groups.items() if panels}
    time_s = rows["time"]
    if time_s.is_monotonic_increasing and time_s.iloc[-1] - time_s.iloc[0] > _CROWDED_S:
        shown["recent"] = rows[time_s >= time_s.iloc[-1] - _RECENT_S], [soc_panel]
    return {
        name: tuple(panels_png(*what, width_in) for width_in in (_WIDE_IN, _NARROW_IN))
        for name, what in shown.items()
    }


def write_estimates_report(
    batteries: Sequence[BatteryReport], model: str, path: Path, has_current_limit: bool
) -> None:
    pictures = [_pictures(battery.rows, has_current_limit) for battery in batteries[:_MAX_LOGS_DRAWN]]
    write_page("estimates.html.j2", path, batteries=batteries, pictures=pictures, model=model)
