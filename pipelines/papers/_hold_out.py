"""Tuning and scoring an estimator on either side of one held-out drive cycle."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

import socml


class HoldOut:
    """The last cycle by name is kept for testing. The others serve for fitting and as a search's folds."""

    def __init__(self, cells: Bunch, quick: bool) -> None:
        cycles = sorted(set(cells.cycle))
        if len(cycles) < 3:
            raise SystemExit(
                f"Error: this study needs three drive cycles, to fit, tune and test. The data has {cycles}. "
                "Add logs, or name their cycles in a manifest."
            )
        self.cycle, self._capacity_ah = cycles[-1], cells.capacity_ah
        rows = cells.data.assign(soc=cells.target, cycle=cells.cycle)
        if quick:
            rows = rows[cells.ambient == cells.ambient[cells.cycle == self.cycle][0]]
        self.train, self.test = rows[rows["cycle"] != self.cycle], rows[rows["cycle"] == self.cycle]

    def fit(self, model):
        return model.fit(self.train, self.train["soc"])

    def tune(self, search):
        return search.fit(self.train, self.train["soc"], groups=self.train["cycle"]).best_estimator_

    def errors(self, model) -> dict[str, float]:
        """The mean RMSE of the test runs in points: as logged, begun 30% in, and with a current offset."""
        runs = [run for _, run in self.test.groupby("run")]
        offset_a = (self._capacity_ah or model.capacity_ah_) / 50
        cases = {
            "clean": runs,
            "late start": [run.iloc[int(0.3 * len(run)) :] for run in runs],
            "C/50 offset": [run.assign(current=run["current"] + offset_a) for run in runs],
        }
        return {
            name: np.mean([socml.metrics.rmse(run["soc"], model.predict(run)) for run in case])
            for name, case in cases.items()
        }

    def table(self, models: dict) -> pd.DataFrame:
        return pd.DataFrame({name: self.errors(model) for name, model in models.items()}).T.rename_axis(
            "model"
        )


def error_entries(errors: pd.Series) -> dict[str, str]:
    """A row of `HoldOut.table`, as the docs show it."""
    return {name: f"{errors[name]:.2f}" for name in ("clean", "late start", "C/50 offset")}
