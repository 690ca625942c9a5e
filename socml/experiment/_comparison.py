"""The outcome of a comparison as tables and sentences, for the terminal and the report alike."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from socml.estimators import CoulombCounter
from socml.experiment._cells import case_name
from socml.experiment._evaluate import Result
from socml.experiment._faults import FAULTS
from socml.experiment._plan import Plan

UNITS = (
    "Errors are in percentage points of SOC. MAPE is in percent of the reference, and a reference under 5% "
    "SOC counts as 5%."
)


def one_of_each(messages: list[str]) -> list[str]:
    """Merge warnings that differ only in their numbers, as those about each held-out run do."""
    kinds: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        kinds.setdefault(re.sub(r"-?\d[\d.]*", "", message), []).append(message)
    return [f"{first} (And {len(rest)} more like it.)" if rest else first for first, *rest in kinds.values()]


@dataclass
class Comparison:
    """Filled in model by model. Each dict goes by the candidate's name."""

    plan: Plan
    out: Path
    results: dict[str, Result] = field(default_factory=dict)
    files: dict[str, list[Path]] = field(default_factory=dict)
    plots: dict[str, list[bytes]] = field(default_factory=dict)
    model_uris: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def report_path(self) -> Path:
        return self.out / "report.html"

    @property
    def ranked_by(self) -> str:
        return "rmse_all_conditions" if self.plan.faults else "rmse"

    def model_path(self, name: str) -> Path:
        """The file to use: the one that runs no code, where the model has one."""
        return self.files[name][-1]

    def ranking(self) -> pd.DataFrame:
        """A row for each model, best first."""
        table = pd.DataFrame([result.metrics for result in self.results.values()], index=list(self.results))
        return table.sort_values(self.ranked_by, kind="stable").rename_axis("model")

    def scores(self) -> pd.DataFrame:
        """A row for each model, temperature and drive cycle."""
        return pd.DataFrame(
            {"model": name, "temperature": case.temperature, "drive_cycle": case.cycle, **case.metrics}
            for name in self.ranking().index
            for case in self.results[name].cases
        )

    def warnings(self) -> list[str]:
        return one_of_each([text for result in self.results.values() for text in result.warnings])

    def _contenders(self) -> pd.DataFrame:
        """Labels count charge, so on clean runs a counter only repeats them, and its score says nothing."""
        ranking = self.ranking()
        counts = np.array([isinstance(self.results[name].model, CoulombCounter) for name in ranking.index])
        return ranking if self.plan.faults or counts.all() else ranking[~counts]

    def recommended(self) -> str:
        return self._contenders().index[0]

    def reasons(self) -> list[str]:
        """Why to use the recommended model, and how far to trust it."""
        ranking, key = self._contenders(), self.ranked_by
        best, figures = self.results[ranking.index[0]], ranking.iloc[0]
        scope = f"on {'simulated ' if self.plan.cells.simulated else ''}held-out runs"
        scope += ", clean and faulty," if self.plan.faults else ""
        lead = f"Its mean RMSE {scope} is {figures[key]:.2f} points"
        if len(ranking) == 1:
            reasons = [f"{lead}."]
        else:
            rival = ranking.index[1]
            reasons = [f"{lead}, against {ranking[key][rival]:.2f} for the next best, {rival}."]
            if len(best.cases) > 1:
                pairs = zip(best.cases, self.results[rival].cases, strict=True)
                wins = sum(ours.metrics[key] < theirs.metrics[key] for ours, theirs in pairs)
                reasons.append(f"It beats {rival} on {wins} of the {len(best.cases)} held-out cases.")
        if (first := self.ranking().index[0]) != ranking.index[0]:
            reasons.append(
                f"{first} scores lower but is passed over: it repeats the count that made the labels, and "
                "never corrects an error."
            )
        worst = max(best.cases, key=lambda case: case.metrics["max_error"])
        where = case_name(worst.cycle, worst.temperature)
        reasons.append(f"Its largest error on a clean run is {figures['max_error']:.2f} points, on {where}.")
        if "coverage" in best.metrics:
            share = figures["coverage"]
            doubt = ", so its band is too narrow to trust" if share < 80 else ""
            reasons.append(f"{share:.0f}% of its errors are within two standard deviations{doubt}.")
        if self.plan.faults:
            fault = max(FAULTS, key=lambda name: figures[f"rmse_{name}"])
            reasons.append(
                f"Its hardest fault is {fault.replace('_', ' ')}: RMSE {figures[f'rmse_{fault}']:.2f}."
            )
        else:
            reasons.append(
                "Clean runs flatter a model that leans on counting charge. Add --faults to see how each "
                "copes with a late start or a sensor's offset."
            )
        return reasons
