"""Lai et al. (2018): nine circuits by five optimisers, two circuits joined, and fuzzy fusion under faults."""

import copy
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Bunch

import socml
from pipelines._study import cpu_seconds, label, load_data, parse_arguments, print_table, save_figure
from pipelines.tables import docs_table, slashed
from socml.exceptions import ExtrapolationWarning

CIRCUITS = {
    **{f"{n}RC": {"n_rc": n} for n in range(1, 5)},
    **{f"{n}RCH": {"n_rc": n, "hysteresis": True} for n in range(1, 5)},
    "PNGV": {"n_rc": 1, "pngv": True},
}
OPTIMIZERS = "local", "ga", "annealing", "pso", "mfo"
THRESHOLD = 0.2
PAPER_CAPACITY_AH = 32.5
PAPER_SECONDS = {"ampere-hour": 0.0479, "EKF": 65.857, "fuzzy": 65.8793}

# Table 5. The one list in each case is its sweep.
FAULTS = (
    "start error (points)",
    "SOH (%)",
    "current drift (A)",
    "voltage drift (mV)",
    "model drift (mV)",
    "OCV error (mV)",
)
CASES = {
    "A": ([0, 0.5, 1, 3, 5, 10], 90, -0.1, 5, -3, 5),
    "B": (0.3, 95, -0.08, 5, [-50, -20, -2, 10, 20, 50], -5),
    "C": (0.3, 90, -0.1, [-50, -20, 3, 10, 20, 50], 3, 5),
    "D": (0.5, 95, [-0.6, -0.3, -0.1, 0.1, 0.3, 0.6], -5, 5, 5),
    "E": (0.3, [80, 85, 90, 95, 100], -0.1, 5, 5, 5),
    "F": (0.3, 95, -0.1, 5, -5, [-100, -50, -10, 10, 50, 100]),
}


def choose_runs(cells: Bunch) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Nearest 25 °C: a run to identify from, one of another cycle to test on, and all runs but that one."""
    rows = cells.data.assign(soc=cells.target, cycle=cells.cycle)
    rows = rows[cells.ambient == cells.ambient[np.abs(cells.ambient - 25).argmin()]]
    runs = sorted((run for _, run in rows.groupby("run")), key=lambda run: run["cycle"].iloc[0])
    if rows["cycle"].nunique() < 2:
        raise SystemExit("Error: this study needs two drive cycles at one temperature. Add logs.")
    return runs[0], runs[-1], rows[rows["cycle"] != runs[-1]["cycle"].iloc[0]]


def voltage_errors(circuit, run: pd.DataFrame) -> dict[str, float]:
    error_mv = 1e3 * (circuit.simulate(run, run["soc"]) - run["voltage"])
    parts = {
        "all": error_mv,
        "low": error_mv[run["soc"] < THRESHOLD],
        "high": error_mv[run["soc"] >= THRESHOLD],
    }
    return {name: np.sqrt((part**2).mean()) for name, part in parts.items()}


def identify_all(
    run: pd.DataFrame, ocv: pd.DataFrame, names: Sequence[str], n_evaluations: int
) -> pd.DataFrame:
    socml.EquivalentCircuit(optimizer="pso", n_evaluations=1).fit(run, run["soc"])  # Compiles the kernels.
    found = {}
    for name in names:
        for optimizer in *OPTIMIZERS, "least_squares":
            circuit = socml.EquivalentCircuit(
                **CIRCUITS[name], optimizer=optimizer, n_evaluations=n_evaluations, ocv=ocv
            )
            found[name, optimizer] = {
                "seconds": cpu_seconds(circuit.fit, run, run["soc"]),
                **voltage_errors(circuit, run),
            }
    return pd.DataFrame(found).T.rename_axis(["circuit", "optimizer"])


def compare_circuits(circuits: dict, run: pd.DataFrame, test: pd.DataFrame) -> pd.DataFrame:
    found = {}
    for name, circuit in circuits.items():
        ekf = socml.ExtendedKalmanSOC(FrozenEstimator(circuit)).fit(run, run["soc"])
        soc, low = ekf.predict(test), test["soc"] < THRESHOLD
        found[name] = {
            "fitted run, mV": voltage_errors(circuit, run)["all"],
            **{f"unseen {part}, mV": value for part, value in voltage_errors(circuit, test).items()},
            "EKF, points": socml.metrics.rmse(test["soc"], soc),
            "EKF low, points": socml.metrics.rmse(test["soc"][low], soc[low]) if low.any() else np.nan,
        }
    return pd.DataFrame(found).T.rename_axis("circuit")


def rmse_under(model, test: pd.DataFrame, faults: Sequence[float]) -> float:
    """A model that reads too high is the same to a filter as a voltage that reads too low."""
    start_error, soh, drift_a, sensor_mv, model_mv, ocv_mv = faults
    seen = test.assign(
        time=test["time"] * soh / 100,
        current=test["current"] + drift_a * model.capacity_ah_ / PAPER_CAPACITY_AH,
        voltage=test["voltage"] + (sensor_mv - model_mv - ocv_mv) / 1e3,
    )
    start = float(np.clip(test["soc"].iloc[0] - start_error / 100, 0, 1))
    return socml.metrics.rmse(test["soc"], copy.copy(model).set_params(initial_soc=start).predict(seen))


def sweep(models: dict, test: pd.DataFrame, case: tuple) -> pd.DataFrame:
    swept = next(j for j, setting in enumerate(case) if isinstance(setting, list))
    found = {
        value: {
            name: rmse_under(model, test, (*case[:swept], value, *case[swept + 1 :]))
            for name, model in models.items()
        }
        for value in case[swept]
    }
    return pd.DataFrame(found).T.rename_axis(FAULTS[swept])


def draw_sweeps(sweeps: dict[str, pd.DataFrame], title: str) -> Figure:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for axes, (case, table) in zip(figure.subplots(2, 3).flat, sweeps.items(), strict=True):
        axes.plot(table, marker="o", label=list(table.columns))
        axes.set(title=f"Case {case}", xlabel=table.index.name, ylabel="RMSE (points)", ylim=0)
    figure.axes[0].legend()
    return figure


def print_docs_tables(tables: dict[str, pd.DataFrame], sweeps: dict[str, pd.DataFrame]) -> None:
    fits = tables["identification"]
    errors = fits.apply(lambda fit: f"{fit['high']:.2f} ({fit['low']:.1f})", axis=1).unstack(sort=False)
    errors.loc["Seconds in all"] = fits["seconds"].groupby("optimizer").sum().map("{:.0f}".format)
    docs_table("lai-identification", errors.reset_index().to_dict("records"))
    docs_table(
        "lai-circuits",
        (
            {
                "Circuit": name,
                "Voltage, mV": f"{row['unseen all, mV']:.2f}",
                "Below 20%, mV": f"{row['unseen low, mV']:.1f}",
                "EKF's SOC, points": f"{row['EKF, points']:.2f}",
            }
            for name, row in tables["multi-model"].iterrows()
        ),
    )
    rows = []
    for case, table in sweeps.items():
        shown = table.iloc[[0, 3 if case == "A" else 2, -1]]
        swept = {"Case": f"{case}: {table.index.name}", "Values": slashed(shown.index, "g")}
        rows.append(swept | {name: slashed(rmse, ".1f") for name, rmse in shown.items()})
    docs_table("lai-cases", rows)


def main(argv: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    warnings.simplefilter("ignore", ExtrapolationWarning)  # Faults leave the fitted range on purpose.
    arguments = parse_arguments("papers.lai", __doc__, argv)
    cells = load_data(arguments)
    run, test, others = choose_runs(cells)
    print(f"Identifying from {run['run'].iloc[0]}, and testing on {test['run'].iloc[0]}.")
    # The paper measures its OCV in a test of its own. One rich fit gives all the circuits the same curve.
    rich = socml.SOCEstimator().fit(others, others["soc"]).circuit_.parameters_
    ocv = rich[["temperature", "soc"]].assign(ocv=rich["ocv_v"] - rich["hysteresis_v"])

    names, n_evaluations = (["1RCH", "PNGV"], 60) if arguments.quick else (list(CIRCUITS), 6000)
    tables = {"identification": identify_all(run, ocv, names, n_evaluations)}
    for column, title in {"all": "all SOC", "low": "SOC below 20%", "high": "SOC from 20%"}.items():
        table = tables["identification"][column].unstack(sort=False)
        print_table(table, f"Voltage RMSE in mV, {title}", cells)
    seconds = tables["identification"]["seconds"].unstack(sort=False)
    print_table(
        seconds, f"CPU seconds; {seconds[list(OPTIMIZERS)].sum().sum():.0f} s for the paper's five", cells
    )

    circuits = {
        "2RC by PSO": socml.EquivalentCircuit(optimizer="pso", n_evaluations=n_evaluations, ocv=ocv),
        "multi-model, online": socml.MultiModelCircuit("online", ocv=ocv),
        "2RC by least squares": socml.EquivalentCircuit(),
    } | ({} if arguments.quick else {"multi-model, offline": socml.MultiModelCircuit("offline", ocv=ocv)})
    circuits = {name: circuit.fit(run, run["soc"]) for name, circuit in circuits.items()}
    tables["multi-model"] = compare_circuits(circuits, run, test)
    print_table(tables["multi-model"], "RMSE of the multi-model circuits", cells)

    online = FrozenEstimator(circuits["multi-model, online"])
    models = {
        "ampere-hour": socml.CoulombCounter(),
        "EKF": socml.ExtendedKalmanSOC(online),
        "fuzzy": socml.FuzzyFusionSOC(online),
        "SOCEstimator": socml.SOCEstimator(),
    }
    models = {name: model.fit(run, run["soc"]) for name, model in models.items()}
    sweeps = {case: sweep(models, test, settings) for case, settings in CASES.items()}
    for case, table in sweeps.items():
        print_table(table, f"Case {case}: RMSE in points", cells)
    save_figure(draw_sweeps(sweeps, label("Cases A to F", cells)), arguments.out / "cases.png")

    ours = {
        name: 1e3 * min(cpu_seconds(model.predict, test) for _ in range(5)) for name, model in models.items()
    }
    tables["timing"] = pd.DataFrame({"ms": ours, "paper, s": PAPER_SECONDS}).rename_axis("estimator")
    print_table(tables["timing"], f"Table 6: time for {len(test)} rows", cells)
    print_docs_tables(tables, sweeps)
    return tables | sweeps


if __name__ == "__main__":
    main()
