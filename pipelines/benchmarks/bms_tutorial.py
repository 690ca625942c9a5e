"""Follow docs/tutorials/bms-export.md in an empty folder, and write its picture and its table."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

import pandas as pd

from pipelines._study import parse_arguments
from pipelines.tables import docs_table

_TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorials" / "bms-export.md"
_OUTPUTS = {"The nameplate": "first.csv", "With the OCV table": "second.csv", "After the fit": "soc.csv"}


def follow_tutorial() -> dict:
    """Run its Python, and then its commands. Return the simulation's variables."""
    text = _TUTORIAL.read_text("utf-8")
    Path("simulate.py").write_text(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0])
    simulation = runpy.run_path("simulate.py")
    for arguments in re.findall(r"^socml (.*)", text.replace("\\\n", ""), re.MULTILINE):
        subprocess.run([Path(sys.executable).with_name("socml"), *shlex.split(arguments)], check=True)
    return simulation


def last_estimates(path: str) -> dict[str, str]:
    last = pd.read_csv(path).iloc[-1]
    columns = {"SOC at the end": "soc", "Health": "rated_soh"}
    return {title: f"{last[name]:.1%} ± {200 * last[f'{name}_std']:.1f}" for title, name in columns.items()}


def main(argv: Sequence[str] | None = None) -> None:
    out = parse_arguments("benchmarks.bms_tutorial", __doc__, argv).out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        true = follow_tutorial()
        shutil.copyfile("pack.png", out / "bms-export.png")
        rows = [{"Source": source} | last_estimates(path) for source, path in _OUTPUTS.items()]
    health = true["CAPACITY_AH"] / true["RATED_AH"]
    truth = {
        "Source": "The simulation's truth",
        "SOC at the end": f"{true['soc']:.1%}",
        "Health": f"{health:.1%}",
    }
    docs_table("bms-tutorial", [*rows, truth])


if __name__ == "__main__":
    main()
