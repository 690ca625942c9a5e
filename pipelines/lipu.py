"""Lipu et al. (2018): a random forest and an RBF network, each tuned by gravitational search."""

import argparse
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import ShuffleSplit, cross_val_score, train_test_split
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils import Bunch

import socml
from pipelines._study import label, load_data, make_parser, print_table, save_figure

INPUTS = ["current", "voltage", "power", "temperature"]
FIVE_PERIODS_S = 5 * 1372
MIN_ROWS = 100
NEIGHBOURS = 5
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


class Budget(NamedTuple):
    most_trees: int
    most_units: int
    forest_agents_generations: tuple[int, int]
    network_agents_generations: tuple[int, int]
    timed_refits: int


FULL, QUICK = Budget(500, 300, (100, 250), (20, 15), 8), Budget(3, 15, (4, 3), (2, 2), 1)


def choose_rows(cells: Bunch, cycle: str | None) -> dict[float, tuple[pd.DataFrame, pd.DataFrame]]:
    """At each temperature, the first five periods of a run of the cycle, and of every other cycle's runs."""
    log = cells.data.assign(soc=cells.target, cycle=cells.cycle, ambient=cells.ambient)
    names = list(log["cycle"].unique())
    cycle = cycle or next((name for name in ("FUDS", "UDDS") if name in names), names[0])
    if cycle not in names:
        raise SystemExit(f"Error: the data has no cycle {cycle!r}. Choose from {', '.join(map(str, names))}.")
    log = log.assign(power=log["current"] * log["voltage"], temperature=log.get("temperature", np.nan))
    log["temperature"] = log["temperature"].fillna(log["ambient"]).fillna(0.0)
    log["time"] -= log.groupby("run")["time"].transform("min")
    log = log[log["time"] < FIVE_PERIODS_S].dropna(subset=INPUTS)
    chosen = {}
    for ambient, rows in log.groupby("ambient", dropna=False):
        ours = rows["cycle"] == cycle
        if ours.any():
            run = rows[rows["run"] == rows["run"][ours].iloc[0]]
            if len(run) < MIN_ROWS:
                raise SystemExit(
                    f"Error: run {run['run'].iloc[0]} has {len(run)} rows in its first {FIVE_PERIODS_S} s, "
                    f"and the study needs {MIN_ROWS}. Choose another with --cycle."
                )
            chosen[ambient] = run, rows[~ours]
    return chosen


def replace_outliers(rows: np.ndarray) -> tuple[np.ndarray, int]:
    """Replace each row that DBSCAN leaves out of every cluster with the nearest row inside one."""
    spacing = np.median(NearestNeighbors(n_neighbors=NEIGHBOURS).fit(rows).kneighbors()[0][:, -1])
    outlying = DBSCAN(eps=max(10 * spacing, 1e-9), min_samples=NEIGHBOURS).fit_predict(rows) < 0
    cleaned, inliers = rows.copy(), rows[~outlying]
    if outlying.any():
        nearest = NearestNeighbors(n_neighbors=1).fit(inliers).kneighbors(rows[outlying])[1]
        cleaned[outlying] = inliers[nearest[:, 0]]
    return cleaned, int(outlying.sum())


def prepare(run: pd.DataFrame, others: pd.DataFrame, window: int, seed: int) -> Bunch:
    """Smooth, split 70/30 by random rows, and then scale and clean by the training rows alone."""
    both = pd.concat([run, others])
    smooth, soc = socml.MovingAverage(window).fit_transform(both[[*INPUTS, "run"]]), both["soc"].to_numpy()
    train, test = map(np.sort, train_test_split(np.arange(len(run)), test_size=0.3, random_state=seed))
    X = MinMaxScaler((-1, 1)).fit(smooth[train]).transform(smooth)
    cleaned, n_outliers = replace_outliers(np.column_stack([X[train], soc[train]]))
    # A forest cannot answer outside the SOC that it has seen, and that is not the weakness to be shown.
    unseen = (np.arange(len(soc)) >= len(run)) & (soc >= soc[train].min()) & (soc <= soc[train].max())
    return Bunch(
        train=(cleaned[:, :-1], cleaned[:, -1]),
        test=(X[test], soc[test]),
        unseen=(X[unseen], soc[unseen]),
        test_time_s=run["time"].to_numpy()[test],
        n_outliers=n_outliers,
    )


def out_of_bag_importance(forest: RandomForestRegressor, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Eq. 1 for regression: how much shuffling each input raises the trees' out-of-bag RMSE, in points."""
    rng, squares = np.random.default_rng(0), []
    for tree, in_bag in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        out = np.setdiff1d(np.arange(len(y)), in_bag)
        shuffled = rng.permutation(X[out])
        versions = [np.where(column, shuffled, X[out]) for column in np.eye(X.shape[1], dtype=bool)]
        squares.append([np.mean((tree.predict(rows) - y[out]) ** 2) for rows in [X[out], *versions]])
    rmse = 100 * np.sqrt(np.mean(squares, axis=0))
    return rmse[1:] - rmse[0]


def tune(model: Any, space: dict[str, Any], shape: tuple[int, int], data: Bunch, seed: int) -> Any:
    return socml.GSASearchCV(
        model,
        space,
        population_size=shape[0],
        n_generations=shape[1],
        scoring="neg_root_mean_squared_error",
        cv=ShuffleSplit(1, test_size=0.25, random_state=seed),
        refit=False,
        random_state=seed,
    ).fit(*data.train)


def search_cost(search: Any, search_s: float, data: Bunch, n_refits: int) -> dict[str, float]:
    """Time separate fits of a few proposals, and scale that by the trees in all of them."""
    results = search.cv_results_
    trees, repeats = results["param_n_estimators"].data, results["n_proposals"]
    drawn = np.random.default_rng(0).choice(len(trees), n_refits, p=repeats / repeats.sum())
    started = time.process_time()
    for row in drawn:
        model = clone(search.estimator).set_params(**results["params"][row])
        cross_val_score(model, *data.train, cv=search.cv, scoring=search.scoring)
    tree_s = (time.process_time() - started) / trees[drawn].sum()
    return {
        "evaluations": repeats.sum(),
        "distinct": len(trees),
        "search s": search_s,
        "refitting all s": tree_s * (trees @ repeats),
        "ratio": tree_s * (trees @ repeats) / search_s,
        "refitting distinct s": tree_s * trees.sum(),
    }


def assess(model: Any, data: Bunch) -> dict[str, float]:
    """Fit the model, and return its errors: in points, and MAPE in percent of the SOC."""
    started = time.process_time()
    X, soc = data.test
    error = 100 * np.abs(model.fit(*data.train).predict(X) - soc)
    seconds = time.process_time() - started
    X_unseen, soc_unseen = data.unseen
    unseen = 100 * (model.predict(X_unseen) - soc_unseen) if len(soc_unseen) else np.nan
    return {
        "RMSE": np.sqrt(np.mean(error**2)),
        "MAE": error.mean(),
        "MAPE": np.mean(error[soc != 0] / np.abs(soc[soc != 0])),
        "seconds": seconds,
        "unseen RMSE": np.sqrt(np.mean(unseen**2)),
    }


def study(run: pd.DataFrame, others: pd.DataFrame, arguments: argparse.Namespace) -> Bunch:
    """The paper's experiment at one temperature."""
    budget, seed = QUICK if arguments.quick else FULL, arguments.seed
    data = prepare(run, others, arguments.window, seed)
    forest = RandomForestRegressor(budget.most_trees, min_samples_leaf=5, max_features=2, random_state=seed)
    network = socml.RBFNetworkRegressor(budget.most_units // 3, random_state=seed)
    forests = {
        "n_estimators": IntDistribution(1, budget.most_trees),
        "min_samples_leaf": IntDistribution(1, 10),
    }
    networks = {
        "centers": ["kmeans", "random"],
        "n_hidden": IntDistribution(2, budget.most_units),
        "width": FloatDistribution(0.02, 3, log=True),
    }
    started = time.process_time()
    forest_search = tune(forest, forests, budget.forest_agents_generations, data, seed)
    cost = search_cost(forest_search, time.process_time() - started, data, budget.timed_refits)
    network_search = tune(network, networks, budget.network_agents_generations, data, seed)
    models = {
        "RBFNN": network,
        "RBFNN-GSA": clone(network).set_params(**network_search.best_params_),
        "RF": forest,
        "RF-GSA": clone(forest).set_params(**forest_search.best_params_),
    }
    errors = pd.DataFrame({name: assess(model, data) for name, model in models.items()}).T
    by_window = {arguments.window: errors.loc["RF-GSA"]}
    for window in {1, 60} - {arguments.window}:
        by_window[window] = assess(clone(models["RF-GSA"]), prepare(run, others, window, seed))
    return Bunch(
        data=data,
        searches={"RF-GSA": forest_search, "RBFNN-GSA": network_search},
        estimates={name: models[name].predict(data.test[0]) for name in ("RBFNN-GSA", "RF-GSA")},
        errors=errors,
        by_window=pd.DataFrame(by_window).T.sort_index()[["RMSE", "unseen RMSE"]],
        importance=dict(zip(INPUTS, out_of_bag_importance(models["RF-GSA"], *data.train), strict=True)),
        cost=cost,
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


def main(argv: Sequence[str] | None = None) -> dict[float, Bunch]:
    parser = make_parser("lipu", __doc__)
    parser.add_argument("--cycle", help="the cycle to learn from (default: FUDS, UDDS, or else the first)")
    parser.add_argument("--window", type=int, default=300, help="rows in the moving average (default: 300)")
    parser.add_argument("--seed", type=int, default=0, help="seeds the split, the models and the searches")
    arguments = parser.parse_args(argv)
    if arguments.window < 1 or arguments.seed < 0:
        parser.error("--window must be at least 1, and --seed at least 0")
    cells, results = load_data(arguments), {}
    for ambient, (run, others) in choose_rows(cells, arguments.cycle).items():
        unseen = ", ".join(map(str, others["cycle"].unique())) or "none"
        print(f"Learning from {run['run'].iloc[0]}, {len(run)} rows. Unseen cycles: {unseen}.", flush=True)
        results[ambient] = study(run, others, arguments)
    for title, table in make_tables(results).items():
        print_table(table, title, cells, float_format="{:.4g}")
    for name, title, draw in [
        ("figure4.png", "Convergence of the forest's search", draw_convergence),
        ("figure5.png", "Estimates on the random test rows", draw_estimates),
    ]:
        figure = draw(results)
        figure.suptitle(label(title, cells))
        save_figure(figure, arguments.out / name)
    return results


if __name__ == "__main__":
    main()
