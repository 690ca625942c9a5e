"""Follow docs/tutorials/firmware.md in an empty folder, and write its picture of the simulated sample."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pipelines._study import parse_arguments, save_figure

_TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorials" / "firmware.md"


def follow_tutorial() -> None:
    """Run each block of shell and of Python in turn. The block of C is the file gauge.c."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in re.findall(r"```(\w+)\n(.*?)```", _TUTORIAL.read_text("utf-8"), re.DOTALL):
        if language == "c":
            Path("gauge.c").write_text(code)
        elif command := {"sh": ["sh", "-e"], "python": [sys.executable]}.get(language):
            subprocess.run([*command, "-c", code], check=True, env=os.environ | {"PATH": path})


def draw_power_off(path: Path) -> None:
    truth = pd.read_csv("true_soc.csv")
    minutes = truth["time"] / 60
    figure = Figure(figsize=(7.2, 2.9), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, second, title in zip(panels, ["resumed", "reset"], ["With", "Without"], strict=True):
        before, after = (pd.read_csv(f"{name}.csv") for name in ("first", second))
        found = pd.concat([before, after], ignore_index=True)
        error, interval = 100 * (found["soc"] - truth["soc"]), 200 * found["soc_std"]
        axes.fill_between(minutes, error - interval, error + interval, alpha=0.25, lw=0, label="±2σ")
        axes.plot(minutes, error, label="estimate minus true SOC")
        axes.axhline(0, color="0.4", lw=0.8)
        axes.axvline(minutes[len(before)], color="0.4", ls=":", label="power-off")
        axes.set(xlabel="Time (min)", ylim=(-8, 8))
        axes.set_title(f"{title} the snapshot (simulated)", loc="left", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Error (points)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def main(argv: Sequence[str] | None = None) -> None:
    out = parse_arguments("benchmarks.export_tutorial", __doc__, argv).out.resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        follow_tutorial()
        draw_power_off(out / "firmware-power-off.png")


if __name__ == "__main__":
    main()
