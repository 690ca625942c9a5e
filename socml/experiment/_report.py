"""What the report of a comparison shows."""

import shlex
from pathlib import Path

from socml._utils.text import printable
from socml.experiment._cells import case_name
from socml.experiment._comparison import UNITS, Comparison
from socml.experiment._evaluate import Result
from socml.experiment._faults import FAULTS
from socml.reporting import convergence_png, write_page


def _describe(result: Result) -> str:
    kind = type(result.model).__name__
    return f"{kind}, tuned by {result.candidate.search}" if result.candidate.search else kind


def _convergence_plots(done: Comparison) -> dict[str, bytes]:
    tuned: dict[str, dict] = {}
    for name, result in done.results.items():
        if result.tuning:
            tuned.setdefault(result.candidate.model, {})[name] = result.tuning.convergence
    return {
        model: convergence_png(curves, f"{model} on {done.plan.cells.title}")
        for model, curves in tuned.items()
    }


def write_report(done: Comparison, path: Path) -> None:
    results = {name: done.results[name] for name in done.ranking().index}
    write_page(
        "comparison.html.j2",
        path,
        describe=_describe,
        done=done,
        cells=done.plan.cells,
        results=results,
        standings=done.standings(),
        best=done.recommended(),
        model_path=shlex.quote(printable(done.model_path(done.recommended()))),
        faults=FAULTS if done.plan.faults else {},
        convergence=_convergence_plots(done),
        case_name=case_name,
        units=UNITS,
    )
