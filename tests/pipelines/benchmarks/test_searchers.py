import pandas as pd

from pipelines.benchmarks import searchers


def test_quick_run_ranks_every_searcher_and_random_search(capsys):
    table = searchers.main(["--quick"]).loc[4]
    assert sorted(table.index) == ["ga", "gsa", "mfo", "optuna", "pso", "random"]
    assert table["validation"].is_monotonic_increasing and table["test"].between(0, 30).all()
    assert "simulated" in capsys.readouterr().out


def test_wins_are_counted_over_all_pairs_of_seeds():
    losses = {"searcher": ["pso", "pso", "random", "random"], "validation": [1, 3, 2, 4]}
    table = searchers.summarise(pd.DataFrame(losses | {"budget": 9, "test": 0, "seconds": 0}))
    assert table.loc[(9, "pso"), "beats random %"] == 75
