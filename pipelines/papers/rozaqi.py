"""Rozaqi et al. (2017): RLS forgetting factors tuned by PSO, a GA and NSGA-II, then SOC and SOH."""

import time
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from optuna.distributions import FloatDistribution
from scipy.optimize import OptimizeResult
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.utils import Bunch

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines._study import label, load_data, parse_arguments, print_table, save_figure
from pipelines.papers._hold_out import HoldOut, error_entries
from pipelines.tables import docs_table, scientific, significant
from socml._data.contract import read_rows

FACTORS = ["forgetting_a1", "forgetting_r0", "forgetting_b1", "forgetting_ocv"]
BOUNDS = [(0.0, 1.0)] * 4
WEIGHTS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
PAPER = pd.DataFrame(
    {
        "PSO": [0.9298, 0.0101, 0.7171, 0.2316, 2.0574e-8, 2.4773e-5, 1.1559e-11],
        "GA": [0.9395, 0.0508, 0.7489, 0.2692, 2.1339e-8, 2.4912e-5, 1.1559e-11],
        "NSGA-II": [0.9365, 0.9185, 0.8148, 0.3062, 2.2961e-8, 2.4339e-5, 4.1533e-10],
    },
    [*FACTORS, "J0", "J1", "J2"],
).T
SIMULATED = Bunch(name="a cell with one RC pair", simulated=True)
# The tracked cell is not the one that was fitted, so there is something to identify.
GROWTH = 1.2


class Study:
    """The paper's estimator, which counts no charge, on a simulated cell under a drive cycle."""

    def __init__(self, cycle: str = "UDDS") -> None:
        new = training_log(ONE_PAIR)
        self.model = socml.RecursiveLeastSquaresSOC(count_charge=False).fit(new, new["soc"])
        self.log = simulate(ONE_PAIR.aged(GROWTH), drive(cycle, 2740), 0.9)
        self._rows = read_rows(self.log).rows
        self._truth = self.log[["ocv_v", "r0_ohm"]].to_numpy().T.copy()

    def normalised(self, factors: np.ndarray) -> np.ndarray:
        """F1 and F2 of Eq. 19 and 20. It runs the recursion bare, as the checks would take longer than it."""
        vars(self.model).update(zip(FACTORS, factors.tolist(), strict=True))
        out = np.empty((len(self.log), len(self.model._outputs)))
        self.model._advance(self.model._start(), self._rows, out)
        return ((1 - out[:, 1:3].T / self._truth) ** 2).mean(axis=1)

    def estimate(self, factors: Sequence[float]) -> pd.DataFrame:
        return self.model.set_params(**dict(zip(FACTORS, factors, strict=True))).estimate(self.log)

    def indices(self, factors: Sequence[float]) -> dict[str, float]:
        """Eq. 10 to 12, and the relative error of R0."""
        found, true = self.estimate(factors), self.log
        return {
            "J0": ((found["predicted_v"] - true["voltage"]) ** 2).mean(),
            "J1": ((found["ocv_v"] - true["ocv_v"]) ** 2).mean(),
            "J2": ((found["r0_ohm"] - true["r0_ohm"]) ** 2).mean(),
            "R0 error, %": 100 * (found["r0_ohm"] / true["r0_ohm"] - 1).abs().mean(),
        }

    def minimize(self, weight: float, **settings) -> OptimizeResult:
        """Minimise Eq. 18."""
        weights = np.array([weight, 1 - weight])
        return socml.optimize.minimize(lambda factors: weights @ self.normalised(factors), BOUNDS, **settings)

    def swarm(self, weight: float, **budget) -> OptimizeResult:
        return self.minimize(weight, inertia_start=1.1, inertia_end=0.1, random_state=0, **budget)


def rate_sets() -> list[dict[str, float]]:
    """The 27 ways to make the GA's three rates small, medium or large."""
    rng, names = np.random.default_rng(0), ("selection_rate", "crossover_rate", "mutation_rate")
    rates = [rng.uniform([0.1, 0.4, 0.7], [0.3, 0.6, 0.9]) for _ in names]
    return [dict(zip(names, choice, strict=True)) for choice in product(*rates)]


def search(study: Study, quick: bool) -> tuple[dict[str, dict[float, OptimizeResult]], OptimizeResult]:
    """For each method the best result at each weight, and the Pareto front."""
    budget = (
        {"population_size": 8, "n_generations": 5} if quick else {"population_size": 64, "n_generations": 52}
    )
    weights, rates = (WEIGHTS[::4], rate_sets()[::13]) if quick else (WEIGHTS, rate_sets())

    def best_ga(weight: float) -> OptimizeResult:
        settings = {"method": "ga", "encoding": "binary", **budget}
        runs = [study.minimize(weight, random_state=n, **settings, **one) for n, one in enumerate(rates)]
        return min(runs, key=lambda run: run.fun)

    began = time.process_time()
    results = {"PSO": {weight: study.swarm(weight, **budget) for weight in weights}}
    swarmed = time.process_time()
    print(f"PSO: {(swarmed - began) / len(weights):.2g} s of CPU for each run.")
    results["GA"] = {weight: best_ga(weight) for weight in weights}
    evolved = time.process_time()
    print(f"GA: {(evolved - swarmed) / len(weights) / len(rates):.2g} s for each run.")
    front = socml.optimize.pareto_front(study.normalised, BOUNDS, random_state=0, **budget)
    print(f"NSGA-II: {time.process_time() - evolved:.2g} s, for a front of {len(front.x)} points.")
    return results, front


def by_weight(results: dict[str, dict[float, OptimizeResult]]) -> pd.DataFrame:
    columns = {}
    for method, runs in results.items():
        columns[f"{method} Ft"] = {weight: run.fun for weight, run in runs.items()}
        columns[f"{method} generations to 1%"] = {
            weight: 1 + np.argmax(run.history <= 1.01 * run.fun) for weight, run in runs.items()
        }
    return pd.DataFrame(columns).rename_axis("weight")


def beside_paper(study: Study, chosen: dict[str, np.ndarray]) -> pd.DataFrame:
    """Tables 2 and 3. The paper scores on the cycle that it tuned on, so another cycle is added."""
    other, rows = Study("NEDC"), {}

    def ours(factors: np.ndarray) -> dict[str, float]:
        named = dict(zip(FACTORS, factors, strict=True))
        return named | study.indices(factors) | {"J1 on NEDC": other.indices(factors)["J1"]}

    for method, factors in chosen.items():
        rows[f"{method}, paper"], rows[f"{method}, ours"] = PAPER.loc[method].to_dict(), ours(factors)
    rows["the paper's PSO factors, our cell"] = ours(PAPER.loc["PSO", FACTORS].to_numpy())
    return pd.DataFrame(rows).T.rename_axis("method")


def docs_row(method: str, row: pd.Series) -> dict[str, str]:
    factors = zip(("λ1 (a1)", "λ2 (R0)", "λ3 (b1)", "λ4 (OCV)"), FACTORS, strict=True)
    return {
        "method": method,
        **{title: f"{row[name]:.3f}" for title, name in factors},
        **{title: scientific(row[title[:2]], 2) for title in ("J0, V²", "J1, V²", "J2, Ω²")},
        "mean R0 error, %": significant(row["R0 error, %"], 2),
        "J1 on NEDC": scientific(row["J1 on NEDC"], 2),
    }


def health() -> pd.DataFrame:
    """With default settings and 1 mV of noise: the mean SOH after the first lap of UDDS."""
    new = training_log(ONE_PAIR, (10.0, 35.0), noise_v=0.001)
    model, rows = socml.RecursiveLeastSquaresSOC().fit(new, new["soc"]), []
    for growth, celsius in product((1.0, 1.5), (10.0, 35.0)):
        log = simulate(
            ONE_PAIR.aged(growth), drive("UDDS", 4110, 0.5), 0.9, celsius=celsius, noise_v=0.001, seed=9
        )
        found = model.estimate(log)
        soc_error = socml.metrics.rmse(log["soc"], found["soc"])
        rows.append((growth, celsius, 100 * (2 - growth), 100 * found["soh"][1370:].mean(), soc_error))
    return pd.DataFrame(rows, columns=["resistance", "°C", "true SOH, %", "SOH, %", "SOC RMSE"])


def draw_search(results: dict[str, dict[float, OptimizeResult]], front: OptimizeResult) -> Figure:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    *panels, pareto = figure.subplots(1, 3)
    for axes, (method, runs) in zip(panels, results.items(), strict=True):
        for weight, run in runs.items():
            axes.semilogy(1 + np.arange(len(run.history)), run.history, label=weight)
        axes.set(title=f"{method} (simulated cell)", xlabel="generation", ylabel="best Ft")
    panels[0].legend(title="weight", ncols=3, fontsize="small")
    pareto.loglog(*front.fun.T, "o")
    pareto.set(title="Pareto front of NSGA-II", xlabel="F1 (OCV)", ylabel="F2 (R0)")
    return figure


def draw_tracking(study: Study, chosen: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    labels = {"ocv_v": "OCV (V)", "soc": "SOC", "r0_ohm": "R0 (Ω)"}
    for axes, (name, title) in zip(figure.subplots(1, 3), labels.items(), strict=True):
        for method, factors in chosen.items():
            axes.plot(study.estimate(factors)[name], label=method)
        axes.plot(study.log[name], "k--", label="true (simulated)")
        axes.set(xlabel="time (s)", ylabel=title)
    axes.legend()
    return figure


def on_cycles(split: HoldOut, quick: bool) -> pd.DataFrame:
    voltage_only = socml.RecursiveLeastSquaresSOC(count_charge=False)
    space = {name: FloatDistribution(0.01, 1.0) for name in FACTORS}
    budget = (
        {"population_size": 3, "n_generations": 2} if quick else {"population_size": 10, "n_generations": 6}
    )
    swarm = socml.PSOSearchCV(voltage_only, space, cv=LeaveOneGroupOut(), random_state=0, **budget)
    models = {
        "no counting, tuned by PSO": split.tune(swarm),
        "no counting, the paper's factors": split.fit(voltage_only.set_params(**PAPER.loc["PSO", FACTORS])),
        "one factor of 0.99": split.fit(socml.RecursiveLeastSquaresSOC(forgetting=0.99)),
        "defaults": split.fit(socml.RecursiveLeastSquaresSOC()),
    }
    soh = [100 * model.estimate(split.test)["soh"].median() for model in models.values()]
    return split.table(models).assign(**{"median SOH, %": soh})


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    arguments = parse_arguments("papers.rozaqi", __doc__, argv)
    cells = load_data(arguments)
    split, study = HoldOut(cells, arguments.quick), Study()
    results, front = search(study, arguments.quick)
    print_table(by_weight(results), "Eq. 18 at each weight", SIMULATED)
    chosen = {method: min(runs.values(), key=lambda run: run.fun).x for method, runs in results.items()}
    # As in the paper, the point taken from the front is the one that performs most like PSO's.
    unlike_pso = np.abs(np.log(front.fun / study.normalised(chosen["PSO"]))).sum(axis=1)
    chosen["NSGA-II"] = front.x[unlike_pso.argmin()]
    tables = beside_paper(study, chosen)
    print_table(tables, "Tables 2 and 3", SIMULATED, float_format="{:.4g}")
    docs_table("rozaqi-factors", (docs_row(*row) for row in tables.iterrows()))
    save_figure(draw_search(results, front), arguments.out / "search.png")
    save_figure(draw_tracking(study, chosen), arguments.out / "tracking.png")
    print(f"\n{label('State of health', SIMULATED)}")
    specs = {
        "resistance": "{:.1f}",
        "°C": "{:.0f}",
        "true SOH, %": "{:.0f}",
        "SOH, %": "{:.1f}",
        "SOC RMSE": "{:.2f}",
    }
    docs_table(
        "rozaqi-health",
        ({key: specs[key].format(value) for key, value in row.items()} for _, row in health().iterrows()),
    )
    errors = on_cycles(split, arguments.quick)
    print_table(errors, f"SOC RMSE in points on the unseen {split.cycle} cycle", cells)
    docs_table("rozaqi-cycles", ({"settings": name, **error_entries(row)} for name, row in errors.iterrows()))
    return tables


if __name__ == "__main__":
    main()
