"""What is the same for every model of a comparison."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socml._data.contract import read_rows
from socml._utils.checks import check_count
from socml._utils.diagnostic import Setting, emit, warning
from socml.diagnostics import learn_envelope
from socml.exceptions import FitWarning
from socml.experiment._cells import Cells
from socml.experiment._splits import Split, make_split


@dataclass(frozen=True)
class Plan:
    cells: Cells
    split: Split
    faults: bool = False
    budget: int = 30
    n_jobs: int | None = None


def make_plan(bunch: Any, faults: bool = False, budget: int = 30, n_jobs: int | None = None) -> Plan:
    check_count("budget", budget, 2)
    cells = Cells.from_bunch(bunch)
    if faults and np.isnan(cells.capacity_ah):
        X, soc = cells.take(cells.runs)
        try:
            cells = replace(cells, capacity_ah=learn_envelope(read_rows(X), soc)["capacity_ah"])
        except ValueError:
            faults = False
            template = (
                "Faults are sized by the capacity, and the labels do not show it, so only clean runs are "
                "scored. Give {setting}."
            )
            emit(warning(FitWarning, "faults_need_capacity", template, setting=Setting("capacity_ah")))
    return Plan(cells, make_split(cells), faults, budget, n_jobs)
