"""Lipu et al. (2018): a random forest and an RBF network, each tuned by gravitational search."""

import time
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from sklearn.utils import Bunch

from pipelines._study import label, load_data, make_parser, print_table, save_figure
from pipelines.papers._lipu_method import FULL, QUICK, choose_rows, study
from pipelines.tables import docs_table, significant, slashed
from socml.experiment._store import Store, open_store, quiet_mlflow
from socml.experiment._tracking import start_run

PAPER_TABLE_1 = pd.DataFrame(
    [(0.314, 462, 4), (0.292, 343, 3), (0.198, 444, 1)], [0.0, 25.0, 45.0], ["RMSE", "trees", "leaf"]
)
PAPER_TABLE_2 = pd.DataFrame(
    [
        *[(1.37, 1.12, 16.35, 81.83), (0.98, 0.76, 10.83, 78.92), (0.85, 0.67, 7.92, 77.32)],
        *[(1.28, 0.92, 13.68, 74.35), (0.89, 0.64, 8.29, 72.65), (0.76, 0.58, 4.14, 68.28)],
        *[(0.91, 0.33, 10.08, 8.97), (0.65, 0.23, 3.78, 8.38), (0.58, 0.21, 2.82, 7.98)],
        *[(0.33, 0.18, 7.26, 7.47), (0.29, 0.14, 2.81, 7.24), (0.22, 0.12, 1.53, 6.94)],
    ],
    pd.MultiIndex.from_product([["RBFNN", "RBFNN-GSA", "RF", "RF-GSA"], PAPER_TABLE_1.index]),
    ["RMSE", "MAE", "MAPE", "seconds"],
)


def beside(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    table = ours.copy()
    for column, values in paper.reindex(ours.index).items():
        table.insert(table.columns.get_loc(column) + 1, f"paper {column}", values)
    return table


def make_tables(results: dict[float, Bunch]) -> dict[str, pd.DataFrame]:
    def by_ambient(row_of: Any) -> pd.DataFrame:
        return pd.DataFrame(list(map(row_of, results.values())), pd.Index(list(results), name="°C"))

    def stacked(part: str, name: str) -> pd.DataFrame:
        table = pd.concat([result[part] for result in results.values()], keys=list(results))
        return table.rename_axis(["°C", name]).swaplevel().sort_index()

    def best_forest(result: Bunch) -> dict[str, float]:
        search = result.searches["RF-GSA"]
        trees, leaf = search.best_params_["n_estimators"], search.best_params_["min_samples_leaf"]
        return {"RMSE": -100 * search.best_score_, "trees": trees, "leaf": leaf}

    return {
        "Table I: the best forest, and its RMSE on validation rows": beside(
            by_ambient(best_forest), PAPER_TABLE_1
        ),
        "Table II: errors on random test rows, which leak, and on unseen cycles": beside(
            stacked("errors", "model"), PAPER_TABLE_2
        ),
        "RF-GSA by the rows in the moving average": stacked("by_window", "window"),
        "The best network": by_ambient(lambda result: result.searches["RBFNN-GSA"].best_params_),
        "Out-of-bag importance in points, and training rows replaced": by_ambient(
            lambda result: result.importance | {"outliers": result.data.n_outliers}
        ),
        "CPU time of the forest's search; refitting is extrapolated": by_ambient(lambda result: result.cost),
    }


def _with_papers(row: pd.Series, specs: dict[str, str]) -> dict[str, str]:
    """Each figure, with the paper's in brackets if it has one for this temperature."""
    ours = {name: format(row[name], spec) for name, spec in specs.items()}
    papers = {name: format(row[f"paper {name}"], spec) for name, spec in specs.items()}
    return {name: f"{ours[name]} ({papers[name]})" for name in specs} if row.notna().all() else ours


def print_docs_tables(tables: dict[str, pd.DataFrame]) -> None:
    forests, errors, windows, _, _, costs = tables.values()
    specs = {"RMSE": ".3f", "trees": ".0f", "leaf": ".0f"}
    docs_table(
        "lipu-1", ({"°C": f"{celsius:g}"} | _with_papers(row, specs) for celsius, row in forests.iterrows())
    )
    docs_table(
        "lipu-2",
        (
            {"model": model, "°C": f"{celsius:g}"}
            | _with_papers(row, dict.fromkeys(PAPER_TABLE_2, ".2f"))
            | {"RMSE on unseen cycles": f"{row['unseen RMSE']:.2f}"}
            for (model, celsius), row in errors.iterrows()
        ),
    )
    docs_table(
        "lipu-windows",
        (
            {
                "rows in the window": n,
                "random rows": slashed(rows["RMSE"]),
                "unseen cycles": slashed(rows["unseen RMSE"]),
            }
            for n, rows in windows.groupby("window")
        ),
    )
    docs_table(
        "lipu-cost",
        (
            {
                "°C": f"{celsius:g}",
                "search, s": significant(cost["search s"], 2),
                "refitting all proposals, s": significant(cost["refitting all s"], 2),
                "ratio": significant(cost["ratio"], 2),
                "distinct candidates": f"{cost['distinct']:.0f}",
                "refitting only those, s": significant(cost["refitting distinct s"], 2),
            }
            for celsius, cost in costs.iterrows()
        ),
    )


def draw_convergence(results: dict[float, Bunch]) -> Figure:
    figure = Figure(figsize=(4 * len(results), 3.2), layout="constrained")
    for axes, (ambient, result) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        history = result.searches["RF-GSA"].history_
        axes.step(history["generation"], -100 * history["best_score"], where="post")
        axes.set(title=f"{ambient:g} °C", xlabel="Generation", ylabel="Validation RMSE (points)")
    return figure


def draw_estimates(results: dict[float, Bunch]) -> Figure:
    figure = Figure(figsize=(11, 2.8 * len(results)), layout="constrained")
    for (left, right), (ambient, result) in zip(
        figure.subplots(len(results), 2, squeeze=False), results.items(), strict=True
    ):
        time_s, soc = result.data.test_time_s, result.data.test[1]
        for name, estimate in result.estimates.items():
            left.plot(time_s, 100 * estimate, label=name, linewidth=0.8)
            right.plot(time_s, 100 * (estimate - soc), linewidth=0.8)
        left.plot(time_s, 100 * soc, "k--", label="Reference", linewidth=0.8)
        left.set(title=f"{ambient:g} °C", xlabel="Time (s)", ylabel="SOC (%)")
        right.set(title=f"{ambient:g} °C", xlabel="Time (s)", ylabel="Error (points)")
        left.legend()
    return figure


def log_run(store: Store, name: str, tags: dict[str, Any], result: Bunch) -> None:
    """Record one temperature in MLflow: the errors, and the winner, curve and candidates of each search."""
    with quiet_mlflow(), start_run(store, name, tags) as run_id:
        from mlflow.entities import Metric, Param

        now, params = int(1000 * time.time()), []
        metrics = [
            Metric(f"{model} {measure}", value, now, 0)
            for (model, measure), value in result.errors.stack().dropna().items()
        ]
        for model, search in result.searches.items():
            params += [Param(f"{model} {key}", str(value)) for key, value in search.best_params_.items()]
            curve = zip(search.history_["generation"].tolist(), search.history_["best_score"], strict=True)
            metrics += [Metric(f"{model} validation RMSE", -100 * score, now, step) for step, score in curve]
            candidates = pd.DataFrame(search.cv_results_).drop(columns="params")
            store.client.log_text(run_id, candidates.to_csv(index=False), f"{model} candidates.csv")
        store.client.log_batch(run_id, metrics, params)


def main(argv: Sequence[str] | None = None) -> dict[float, Bunch]:
    parser = make_parser("papers.lipu", __doc__)
    parser.add_argument("--cycle", help="the cycle to learn from (default: FUDS, UDDS, or else the first)")
    parser.add_argument("--window", type=int, default=300, help="rows in the moving average (default: 300)")
    parser.add_argument("--seed", type=int, default=0, help="seeds the split, the models and the searches")
    arguments = parser.parse_args(argv)
    if arguments.window < 1 or arguments.seed < 0:
        parser.error("--window must be at least 1, and --seed at least 0")
    cells, results = load_data(arguments), {}
    chosen = choose_rows(cells, arguments.cycle)
    try:
        store = open_store()
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
    for ambient, (run, others) in chosen.items():
        unseen = ", ".join(map(str, others["cycle"].unique())) or "none"
        print(f"Learning from {run['run'].iloc[0]}, {len(run)} rows. Unseen cycles: {unseen}.", flush=True)
        results[ambient] = study(
            run, others, QUICK if arguments.quick else FULL, arguments.window, arguments.seed
        )
        tags = {name: getattr(arguments, name) for name in ("quick", "window", "seed")}
        tags |= {"paper": "lipu", "temperature": f"{ambient:g}", "drive_cycle": run["cycle"].iloc[0]}
        log_run(store, label(f"Lipu at {ambient:g} °C", cells), tags, results[ambient])
    tables = make_tables(results)
    for title, table in tables.items():
        print_table(table, title, cells, float_format="{:.4g}")
    print_docs_tables(tables)
    for name, title, draw in [
        ("figure4.png", "Convergence of the forest's search", draw_convergence),
        ("figure5.png", "Estimates on the random test rows", draw_estimates),
    ]:
        figure = draw(results)
        figure.suptitle(label(title, cells))
        save_figure(figure, arguments.out / name)
    print("Logged a run for each temperature. To see them, run: socml ui")
    return results


if __name__ == "__main__":
    main()
