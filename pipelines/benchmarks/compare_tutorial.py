"""Follow docs/tutorials/compare.md in an empty folder, and write its pictures of the simulated sample."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pipelines._study import parse_arguments, save_figure
from socml.experiment import open_store

_TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorials" / "compare.md"
_SPLITS = {"by-cycle": "a drive cycle held out", "by-temperature": "a temperature held out"}


def follow_tutorial() -> None:
    """Run its comparisons, and then its Python. Its first block of Python is the file mine.py."""
    text = _TUTORIAL.read_text("utf-8")
    mine, *steps = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    Path("mine.py").write_text(mine)
    for arguments in re.findall(r"^socml (compare .*)", text, re.MULTILINE):
        subprocess.run([Path(sys.executable).with_name("socml"), *arguments.split()], check=True)
    Path("steps.py").write_text("\n".join(steps))
    sys.path.insert(0, str(Path.cwd()))
    runpy.run_path("steps.py")


def draw_splits(path: Path) -> None:
    scores = {split: pd.read_csv(f"{folder}/scores.csv") for folder, split in _SPLITS.items()}
    rmse = pd.DataFrame({split: table.groupby("model")["rmse"].mean() for split, table in scores.items()})
    figure = Figure(figsize=(5.4, 2.8), layout="constrained")
    axes = rmse.plot.barh(ax=figure.subplots(), width=0.75, xlabel="Clean RMSE (points)", ylabel="")
    for bars in axes.containers:
        axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.set_title("The same models under two splits (simulated)", loc="left", fontsize=11)
    axes.invert_yaxis()
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, path)


def copy_artifact(run_name: str, artifact: str, path: Path) -> None:
    """Take it from the newest run of that name."""
    store = open_store()
    newest, *_ = store.client.search_runs([store.experiment_id], f"run_name = '{run_name}'")
    shutil.copyfile(store.client.download_artifacts(newest.info.run_id, artifact, "."), path)


def main(argv: Sequence[str] | None = None) -> None:
    out = parse_arguments("benchmarks.compare_tutorial", __doc__, argv).out.resolve()
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        follow_tutorial()
        draw_splits(out / "compare-splits.png")
        copy_artifact("boosting US06 at 0 °C (simulated)", "estimate.png", out / "compare-cold.png")
        copy_artifact("tuned boosting", "convergence.png", out / "compare-search.png")


if __name__ == "__main__":
    main()
