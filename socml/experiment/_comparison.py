"""The outcome of a comparison as tables and sentences, for the terminal and the report alike."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic, diagnostic_of, warning
from socml.estimators import CoulombCounter
from socml.experiment._cells import case_name
from socml.experiment._evaluate import Result
from socml.experiment._faults import CONDITIONS
from socml.experiment._folder import REPORT
from socml.experiment._plan import Plan
from socml.experiment._ranking import CONFIDENCE, rank
from socml.experiment._unlabelled import MODEL_LABELS_CAUTION

UNITS = (
    "Errors are in percentage points of SOC. MAPE is in percent of the reference, and a reference under 5% "
    "SOC counts as 5%."
)


def explain(error: Exception) -> Diagnostic:
    """An unexpected kind of error is named, because its message alone may say little."""
    diagnostic = diagnostic_of(error)
    return diagnostic if isinstance(error, ValueError | OSError) else diagnostic.about(type(error).__name__)


def one_of_each(diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """Merge warnings that differ only in their values, as those about each held-out run do."""
    kinds: dict[tuple[str, str], dict[str, Diagnostic]] = {}
    for one in diagnostics:
        kinds.setdefault((one.subject, str(one) if one.code == "other" else one.code), {})[str(one)] = one
    merged = "{first} (And {count} more like it.)"
    return [
        warning(first.category, first.code, merged, first=first, count=len(rest)) if rest else first
        for first, *rest in (kind.values() for kind in kinds.values())
    ]


def _in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


@dataclass
class Comparison:
    """The results so far. The key of each dict is the candidate's name."""

    plan: Plan
    out: Path
    results: dict[str, Result] = field(default_factory=dict)
    files: dict[str, list[Path]] = field(default_factory=dict)
    plots: dict[str, list[bytes]] = field(default_factory=dict)
    model_uris: dict[str, str] = field(default_factory=dict)
    failures: dict[str, Diagnostic] = field(default_factory=dict)
    # Where the files that were in the way have gone, if there were any.
    earlier: Path | None = None

    @property
    def report_path(self) -> Path:
        return self.out / REPORT

    @property
    def ranked_by(self) -> str:
        return "rmse_all_conditions" if self.plan.faults else "rmse"

    def model_path(self, name: str) -> Path:
        """The file to use: the one that runs no code, where the model has one."""
        return self.files[name][-1]

    def ranking(self) -> pd.DataFrame:
        """A row for each model, best first: its metrics, and its standing as `rank` works it out."""
        errors, weights, _ = self._held_out()
        worst = {name: self.worst(name)[1] for name in self.results}
        standing = rank(errors.drop(columns=self._passed_over()), weights, worst)
        passed_over = pd.DataFrame({"rank": len(standing) + 1}, self._passed_over())
        table = pd.DataFrame([result.metrics for result in self.results.values()], list(self.results))
        standing = pd.concat([standing, passed_over]).join(table.assign(rmse_worst=worst))
        return standing[[*table, "rmse_worst", "rank", "behind", "behind_margin"]].rename_axis("model")

    def standings(self) -> dict[str, tuple[str, str]]:
        """Each model's place, such as "1=", and how far it is behind the lowest mean, as text."""
        ranking, found = self.ranking(), {}
        for name, (place, behind, margin) in ranking[["rank", "behind", "behind_margin"]].iterrows():
            tied = "=" if (ranking["rank"] == place).sum() > 1 else ""
            interval = f" ± {margin:.2f}" if margin < np.inf else ""
            lag = f"+{behind:.2f}{interval}" if behind or margin else ""
            found[name] = ("-", "") if name in self._passed_over() else (f"{place:.0f}{tied}", lag)
        return found

    def worst(self, name: str) -> tuple[str, float]:
        """The condition with a model's highest RMSE or, with no faults, the case. It breaks ties."""
        result = self.results[name]
        if self.plan.faults:
            found = {condition: result.metrics[key] for condition, key in CONDITIONS.items()}
        else:
            found = {case_name(case.cycle, case.temperature): case.metrics["rmse"] for case in result.cases}
        return max(found.items(), key=lambda item: item[1])

    def _held_out(self) -> tuple[pd.DataFrame, pd.Series, str]:
        """Each model's error on each thing that was held out, their weights in the mean, and what they are.

        Runs of one drive cycle are alike, so they count singly only where there is no other cycle.
        """
        cases = next(iter(self.results.values())).cases
        if len({case.cycle for case in cases}) > 1:
            found = {n: [c.metrics[self.ranked_by] for c in r.cases] for n, r in self.results.items()}
            return pd.DataFrame(found), pd.Series(np.ones(len(cases))), "case"
        runs = {n: np.concatenate([c.runs[self.ranked_by] for c in r.cases]) for n, r in self.results.items()}
        weights = pd.Series([1 / len(case.runs) for case in cases for _ in range(len(case.runs))])
        return pd.DataFrame(runs), weights, "run" if len(self.plan.cells.runs) > 1 else "part"

    def scores(self) -> pd.DataFrame:
        """A row for each model, temperature and drive cycle."""
        return pd.DataFrame(
            {"model": name, "temperature": case.temperature, "drive_cycle": case.cycle, **case.metrics}
            for name in self.ranking().index
            for case in self.results[name].cases
        )

    def warnings(self) -> list[Diagnostic]:
        return one_of_each([one for result in self.results.values() for one in result.warnings])

    def _passed_over(self) -> list[str]:
        """The labels are a count of charge, so a counter's score on clean runs says nothing."""
        counters = [name for name, result in self.results.items() if isinstance(result.model, CoulombCounter)]
        return [] if self.plan.faults or len(counters) == len(self.results) else counters

    def recommended(self) -> str:
        return self.ranking().index[0]

    def reason(self) -> str:
        """Why to use the recommended model, in one sentence."""
        ranking, (errors, _, unit) = self.ranking().drop(self._passed_over()), self._held_out()
        (best, *others), means = ranking.index, ranking[self.ranked_by]
        held_out = f"{len(errors)} {'simulated ' if self.plan.cells.simulated else ''}held-out {unit}"
        conditions = "over all conditions" if self.plan.faults else "with no faults"
        scope = f"{conditions} on {held_out}{'s' if len(errors) > 1 else ''}"
        if not others:
            return f"It is the only model ranked, with a mean RMSE of {means[best]:.2f} points {scope}."
        tied = [name for name in others if ranking["rank"][name] == 1]
        if not tied:
            rival = means[others].idxmin()
            behind, margin = ranking.loc[rival, ["behind", "behind_margin"]]
            return (
                f"It has the lowest mean RMSE {scope}, {means[best]:.2f} points, which is {behind:.2f} ± "
                f"{margin:.2f} ahead of the next, {rival}."
            )
        (where, ours), (rivals_where, theirs) = self.worst(best), self.worst(tied[0])
        rivals, rivals_means = _in_words(tied), _in_words([f"{means[name]:.2f}" for name in tied])
        return (
            f"It ties with {rivals} {scope} (mean RMSE {means[best]:.2f} points against {rivals_means}), and "
            f"its worst {'condition' if self.plan.faults else 'case'} is the mildest: {ours:.2f} ({where}) "
            f"against {theirs:.2f} for {tied[0]} ({rivals_where})."
        )

    def method(self) -> str:
        """How to read the ranking."""
        *_, unit = self._held_out()
        mean = "the mean of the clean RMSE and each fault's" if self.plan.faults else "the mean RMSE"
        return (
            f"Models are ranked by {mean}. Behind is the distance from the lowest, with its {CONFIDENCE:.0%} "
            f"interval, taken {unit} by {unit}. A lead within its interval is a tie (=), which the worst "
            f"{'condition' if self.plan.faults else 'case'} breaks."
        )

    def cautions(self) -> list[str]:
        """How far to trust the recommended model."""
        best = self.results[self.recommended()]
        worst = max(best.cases, key=lambda case: case.metrics["max_error"])
        where = case_name(worst.cycle, worst.temperature)
        found = [f"Its largest error on a clean run is {best.metrics['max_error']:.2f} points, on {where}."]
        if self.plan.cells.model_labelled:
            found.insert(0, MODEL_LABELS_CAUTION)
        if "coverage" in best.metrics:
            coverage = best.metrics["coverage"]
            verdict = ", so it understates its uncertainty" if coverage < 80 else ""
            found.append(
                f"{coverage:.0f}% of its errors on clean runs are within two standard deviations{verdict}."
            )
        if self.plan.faults:
            condition, rmse = self.worst(best.candidate.name)
            found.append(f"Its worst condition is {condition}, with an RMSE of {rmse:.2f}.")
        else:
            found.append(
                "Clean runs favour a model that relies on counting charge. Score the faults too, which is "
                "the default, to see how each model copes with a late start or a sensor's error."
            )
        return found + [
            f"{name} is passed over: on clean runs it repeats the count that made the labels."
            for name in self._passed_over()
        ]
