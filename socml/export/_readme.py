"""The README of an export: how to call it, and this model's sizes and ranges."""

from typing import NamedTuple

import numpy as np

import socml
from socml.export._columns import pack_tables, stored_bytes
from socml.export._fitted import Exportable, Fitted
from socml.export._runtime import read_source, state_bytes

_BANK_ADVICE = (
    "Show `display_soc` to people. `status` is 0 while the estimate can be relied on, and `gauge_sizes.h` "
    "lists its bits.\nAn update can take 1.5 million instructions on a Cortex-M4, so do not call it from an "
    "interrupt.\n"
)


class Footprint(NamedTuple):
    state_bytes: int
    table_bytes: int


def measure(fitted: Fitted) -> Footprint:
    _, arrays = pack_tables(fitted)
    return Footprint(state_bytes(fitted.kind, fitted.sizes), stored_bytes(arrays))


def write_readme(model: Exportable, fitted: Fitted) -> str:
    (limits,), (series, parallel) = model._inspector().limits, model._layout
    celsius, peak_a = (limits["coldest_c"], limits["hottest_c"]), parallel * limits["peak_current_a"]
    return read_source("README.md").format(
        estimator={"auto": "SOCEstimator", "ekf": "ExtendedKalmanSOC"}[fitted.kind],
        version=socml.__version__,
        fields=", ".join(f"`{field}`" for field in model._outputs),
        advice=_BANK_ADVICE if fitted.kind == "auto" else "",
        capacity_ah=parallel * limits["capacity_ah"],
        lowest_v=series * limits["lowest_v"],
        highest_v=series * limits["highest_v"],
        current=f"up to {peak_a:.4g} A" if peak_a > 0 else "none was fitted",
        temperature="{:.0f} to {:.0f} °C".format(*celsius) if np.isfinite(celsius).all() else "not logged",
        typical_c=limits["typical_c"],
        **measure(fitted)._asdict(),
    )
