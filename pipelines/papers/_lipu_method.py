"""The experiment of Lipu et al. (2018). `lipu.py` runs it and reports the results."""

import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import ShuffleSplit, cross_val_score, train_test_split
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils import Bunch

import socml
from socml import metrics

INPUTS = ["current", "voltage", "power", "temperature"]
FIVE_PERIODS_S = 5 * 1372
MIN_ROWS = 100
NEIGHBOURS = 5


class Budget(NamedTuple):
    max_trees: int
    max_units: int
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
    (X, soc), (X_unseen, soc_unseen) = data.test, data.unseen
    started = time.process_time()
    estimate = model.fit(*data.train).predict(X)
    seconds = time.process_time() - started
    return {
        "RMSE": metrics.rmse(soc, estimate),
        "MAE": metrics.mae(soc, estimate),
        "MAPE": metrics.mape(soc, estimate),
        "seconds": seconds,
        "unseen RMSE": metrics.rmse(soc_unseen, model.predict(X_unseen)) if len(soc_unseen) else np.nan,
    }


def study(run: pd.DataFrame, others: pd.DataFrame, budget: Budget, window: int, seed: int) -> Bunch:
    """The paper's experiment at one temperature."""
    data = prepare(run, others, window, seed)
    forest = RandomForestRegressor(budget.max_trees, min_samples_leaf=5, max_features=2, random_state=seed)
    network = socml.RBFNetworkRegressor(budget.max_units // 3, random_state=seed)
    forests = {
        "n_estimators": IntDistribution(1, budget.max_trees),
        "min_samples_leaf": IntDistribution(1, 10),
    }
    networks = {
        "centers": ["kmeans", "random"],
        "n_hidden": IntDistribution(2, budget.max_units),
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
    by_window = {window: errors.loc["RF-GSA"].to_dict()}
    for other in {1, 60} - {window}:
        by_window[other] = assess(clone(models["RF-GSA"]), prepare(run, others, other, seed))
    return Bunch(
        data=data,
        searches={"RF-GSA": forest_search, "RBFNN-GSA": network_search},
        estimates={name: models[name].predict(data.test[0]) for name in ("RBFNN-GSA", "RF-GSA")},
        errors=errors,
        by_window=pd.DataFrame(by_window).T.sort_index()[["RMSE", "unseen RMSE"]],
        importance=dict(zip(INPUTS, out_of_bag_importance(models["RF-GSA"], *data.train), strict=True)),
        cost=cost,
    )
