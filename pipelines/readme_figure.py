"""Draw the README's plot: an unseen cycle, joined late, with a current sensor that reads C/50 low."""

from collections.abc import Sequence

from matplotlib.figure import Figure

import socml
from pipelines._study import label, load_data, parse_arguments, save_figure


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments("readme_figure", __doc__, argv)
    cells = load_data(arguments)
    rows = cells.data.assign(soc=cells.target)
    unseen = cells.cycle == max(cells.cycle)
    model = socml.SOCEstimator().fit(rows[~unseen], rows["soc"][~unseen])
    warm = rows[unseen & (cells.ambient == cells.ambient[unseen][abs(cells.ambient[unseen] - 25).argmin()])]
    run = warm[warm["run"] == warm["run"].iloc[0]]
    run = run[len(run) // 5 :].assign(current=run["current"] - model.capacity_ah_ / 50)
    soc, std = model.predict(run, return_std=True)

    minutes, error = (run["time"] - run["time"].iloc[0]) / 60, 100 * (soc - run["soc"])
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    figure.suptitle(
        label("An unseen cycle, joined under load, with a faulty current sensor", cells), parse_math=False
    )
    left, right = figure.subplots(1, 2)
    left.plot(minutes, 100 * run["soc"], color="0.75", linewidth=4, label="true")
    left.plot(minutes, 100 * soc, label="SOCEstimator")
    left.set(xlabel="minutes", ylabel="SOC (%)")
    right.fill_between(minutes, error - 200 * std, error + 200 * std, alpha=0.2, label="two deviations")
    right.plot(minutes, error, label="error")
    right.axhline(0, color="0.5", linewidth=0.8)
    right.set(xlabel="minutes", ylabel="points", ylim=(-3, 3))
    for axes in left, right:
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, arguments.out / "estimate.png")


if __name__ == "__main__":
    main()
