"""The report: one HTML file that needs no network and runs no script."""

import base64
import shlex
from datetime import datetime
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np

import socml
from socml._utils.files import atomic_path
from socml._utils.text import printable
from socml.experiment._cells import case_name
from socml.experiment._comparison import UNITS, Comparison
from socml.experiment._evaluate import Result
from socml.experiment._faults import FAULTS
from socml.experiment._plots import convergence_png


def _data_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _heat(rmse: float) -> str:
    """A colour from green at 0.1 points to red at 5, the same in every table and report."""
    share = np.clip(np.log(max(rmse, 1e-9) / 0.1) / np.log(50), 0, 1)
    return f"hsl({150 - 145 * share:.0f} 65% 89%)"


def _brief(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _describe(result: Result) -> str:
    kind = type(result.model).__name__
    return f"{kind}, tuned by {result.candidate.search}" if result.candidate.search else kind


def _convergence_plots(done: Comparison) -> dict[str, bytes]:
    tuned: dict[str, dict] = {}
    for name, result in done.results.items():
        if result.tuning:
            tuned.setdefault(result.candidate.model, {})[name] = result.tuning
    return {
        model: convergence_png(curves, f"{model} on {done.plan.cells.title}")
        for model, curves in tuned.items()
    }


def write_report(done: Comparison, path: Path) -> None:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(
        data_uri=_data_uri,
        heat=_heat,
        brief=_brief,
        describe=_describe,
        points="{:.2f}".format,
    )
    template = environment.from_string(files(__package__).joinpath("report.html.j2").read_text("utf-8"))
    results = {name: done.results[name] for name in done.ranking().index}
    page = template.render(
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
        version=socml.__version__,
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
