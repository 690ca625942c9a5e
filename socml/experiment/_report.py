"""What the report of a comparison shows."""

import shlex
from pathlib import Path

from socml._utils.text import printable
from socml.estimators import RegressorSOC
from socml.experiment._cells import case_name
from socml.experiment._comparison import UNITS, Comparison
from socml.experiment._evaluate import Result
from socml.experiment._faults import FAULTS
from socml.experiment._own_models import best_of, name_of
from socml.reporting import convergence_png, write_page


def _describe(result: Result) -> str:
    model, searcher = best_of(result.model), result.candidate.searcher
    is_wrapped = isinstance(model, RegressorSOC) and model.regressor is not None
    kind = f"{name_of(model)} in RegressorSOC" if is_wrapped else type(model).__name__
    return f"{kind}, tuned by {searcher}" if searcher else kind


def _convergence_plots(done: Comparison) -> dict[str, bytes]:
    curves: dict[tuple[str, str], dict] = {}
    for name, result in done.results.items():
        if tuning := result.tuning:
            curves.setdefault((result.candidate.model, tuning.measure), {})[name] = tuning.convergence
    return {
        model: convergence_png(own, f"{model} on {done.plan.cells.title}", measure)
        for (model, measure), own in curves.items()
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
