"""Writing a report: one HTML file that needs no network and runs no script."""

import base64
from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import socml
from socml._utils.diagnostic import Diagnostic
from socml._utils.files import atomic_path
from socml._utils.text import printable


def _data_uri(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _heat(rmse: float) -> str:
    """A colour from green at 0.1 points to red at 5, the same in every table and report."""
    fraction = np.clip(np.log(max(rmse, 1e-9) / 0.1) / np.log(50), 0, 1)
    return f"hsl({150 - 145 * fraction:.0f} 65% 89%)"


def _brief(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def write_page(template: str, path: Path, **values: Any) -> None:
    """Fill in a file of `templates/` that extends `base.html.j2`. All text in `values` is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("socml.reporting"),
        autoescape=True,
        finalize=lambda value: (
            printable(value) if isinstance(value, Diagnostic) or type(value) is str else value
        ),
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(data_uri=_data_uri, heat=_heat, brief=_brief, points="{:.2f}".format)
    date = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    page = environment.get_template(template).render(version=socml.__version__, date=date, **values)
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
