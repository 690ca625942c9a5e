"""Every searcher and random search, at equal budgets, tuning an RBF network on drive cycles."""

import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

import socml
from pipelines._study import load_data, parse_arguments, print_table
from pipelines.tables import docs_table
from socml.search._budget import SEARCHERS, make_searcher

ROWS = 3000
SPACE = {
    "scale__temperature_weight": FloatDistribution(0.01, 10, log=True),
    "scale__current_weight": FloatDistribution(0.01, 10, log=True),
    "network__n_hidden": IntDistribution(10, 150, log=True),
    "network__width": FloatDistribution(0.05, 20, log=True),
    "network__alpha": FloatDistribution(1e-12, 1e-2, log=True),
    "network__centers": ["kmeans", "random"],
}


class WeightedScaler(TransformerMixin, BaseEstimator):
    """Scales history features, and weighs the temperature and the currents against the voltages."""

    def __init__(self, temperature_weight: float = 1.0, current_weight: float = 1.0) -> None:
        self.temperature_weight = temperature_weight
        self.current_weight = current_weight

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        temperature, voltage, current = (spread if spread > 1e-9 else 1.0 for spread in X[:, :3].std(axis=0))
        pair = [1 / voltage, self.current_weight / current]
        self.factors_ = np.r_[self.temperature_weight / temperature, np.tile(pair, X.shape[1] // 2)]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X * self.factors_


def make_job(cells: Bunch) -> Bunch:
    """Keep the last cycle by name for the test, and thin the features of the others for the search."""
    cycles = sorted(set(cells.cycle))
    if len(cycles) < 3:
        raise SystemExit(f"Error: the data has {len(cycles)} of the 3 different cycles needed. Add logs.")
    tested = np.asarray(cells.cycle) == cycles[-1]
    features = socml.HistoryFeatures().fit(cells.data[~tested]).transform(cells.data)
    soc, searched = np.asarray(cells.target), np.flatnonzero(~tested)
    searched = searched[:: max(1, len(searched) // ROWS)]
    print(
        f"Searching on {len(searched)} rows of {', '.join(cycles[:-1])}. Testing on {cycles[-1]}.", flush=True
    )
    folds = GroupKFold(min(3, len(cycles) - 1)).split(searched, groups=np.asarray(cells.cycle)[searched])
    return Bunch(
        train=(features[searched], soc[searched]), folds=list(folds), test=(features[tested], soc[tested])
    )


def run_search(job: Bunch, name: str, budget: int, seed: int) -> dict[str, Any]:
    model = Pipeline([("scale", WeightedScaler()), ("network", socml.RBFNetworkRegressor(random_state=0))])
    settings = {"cv": job.folds, "scoring": "neg_root_mean_squared_error", "random_state": seed}
    if name == "random":
        search = make_searcher("optuna", model, SPACE, budget, sampler=RandomSampler(seed), **settings)
    else:
        search = make_searcher(name, model, SPACE, budget, **settings)
    started = time.process_time()
    search.fit(*job.train)
    return {
        "budget": budget,
        "searcher": name,
        "seconds": time.process_time() - started,
        "validation": -100 * search.best_score_,
        "test": -100 * search.score(*job.test),
    }


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for (budget, name), own in runs.groupby(["budget", "searcher"]):
        blind = runs["validation"][(runs["budget"] == budget) & (runs["searcher"] == "random")]
        wins = np.less.outer(own["validation"].to_numpy(), blind.to_numpy()).mean()
        rows[budget, name] = {
            "validation": own["validation"].median(),
            "best seed": own["validation"].min(),
            "worst seed": own["validation"].max(),
            "beats random %": np.nan if name == "random" else 100 * wins,
            "test": own["test"].median(),
            "CPU s": own["seconds"].median(),
        }
    return pd.DataFrame(rows).T.rename_axis(["budget", "searcher"]).sort_values(["budget", "validation"])


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    arguments = parse_arguments("benchmarks.searchers", __doc__, argv)
    budgets, n_seeds = ([4], 1) if arguments.quick else ([25, 100], 20)
    cells = load_data(arguments)
    job = make_job(cells)
    names = [*SEARCHERS, "random"]
    runs = [run_search(job, name, n, seed) for n in budgets for name in names for seed in range(n_seeds)]
    table = summarise(pd.DataFrame(runs))
    print_table(table, f"RMSE in points of the best candidate, median of {n_seeds} seeds", cells)
    docs_table(
        "searchers",
        (
            {
                "evaluations": budget,
                "searcher": f"`{name}`",
                "validation": f"{row['validation']:.2f}",
                "best to worst seed": f"{row['best seed']:.2f} to {row['worst seed']:.2f}",
                "beats random": "" if name == "random" else f"{row['beats random %']:.0f}%",
                "test": f"{row['test']:.2f}",
                "CPU seconds": f"{row['CPU s']:.1f}",
            }
            for (budget, name), row in table.iterrows()
        ),
    )
    return table


if __name__ == "__main__":
    main()
