"""Draw the README's plot: a simulated battery's year, estimated by a model that was fitted without labels."""

from collections.abc import Sequence

from matplotlib.figure import Figure

import socml
from pipelines._life import DAY_S, first_weeks, simulate_life
from pipelines._study import parse_arguments, save_figure
from pipelines.benchmarks._suites import SIGNALS

_OFFSET_C_RATE, _SHOWN_DAYS = 0.01, 4


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse_arguments("benchmarks.readme_figure", __doc__, argv)
    model = socml.SOCEstimator(chemistry="nmc", capacity_ah=1.0, series=1)
    model.fit(first_weeks("nmc").filter(SIGNALS))
    life = simulate_life("nmc", 30 if arguments.quick else 365, last_health=0.88)
    found = model.estimate(life.assign(current=life["current"] + _OFFSET_C_RATE))
    days = life["time"] / DAY_S

    figure = Figure(figsize=(9, 2.9), layout="constrained")
    figure.suptitle("A simulated NMC battery with a current sensor that reads C/100 high, and no labels")
    panels = [
        ("soc", "SOC (%)", days > days.iloc[-1] - _SHOWN_DAYS, (0, 102)),
        ("soh", "Health (%)", life.index % 60 == 0, (80, 110)),
    ]
    for axes, (column, name, shown, limits) in zip(figure.subplots(1, 2), panels, strict=True):
        mean, half_width = 100 * found[column][shown], 200 * found[f"{column}_std"][shown]
        axes.plot(days[shown], 100 * life[column][shown], "k--", linewidth=1, label="true", zorder=3)
        axes.plot(days[shown], mean, label="estimate")
        axes.fill_between(days[shown], mean - half_width, mean + half_width, alpha=0.25, label="±2σ")
        axes.set(xlabel="Day", ylabel=name, ylim=limits)
        axes.locator_params("x", nbins=5)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    save_figure(figure, arguments.out / "estimate.png")


if __name__ == "__main__":
    main()
