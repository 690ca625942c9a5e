"""What the readers of autopilots' logs share. Such a log may hold several batteries."""

from collections.abc import Mapping

import pandas as pd

from socml.io._report import Report

Batteries = Mapping[str, pd.DataFrame]


def connected(batteries: Batteries, voltage: str) -> Batteries:
    """An autopilot logs every port, whether or not a battery is on it."""
    return {name: rows for name, rows in batteries.items() if (rows[voltage] > 1).any()}


def has_own_cells(cells: pd.DataFrame) -> bool:
    """Unless the battery reports its cells, each slot holds an equal part of the pack's voltage."""
    cells = cells.mask(cells == 0)
    return bool((cells.max(axis=1) > cells.min(axis=1)).any())


def warn_of_damage(report: Report) -> None:
    text = "Parts of the file are damaged and were skipped, so rows may be missing or wrong. Copy it again."
    report.warn("file_damaged", text)
