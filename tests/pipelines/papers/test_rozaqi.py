import numpy as np

from pipelines.papers import rozaqi


def test_quick_run(tmp_path, capsys):
    tables = rozaqi.main(["--quick", "--out", str(tmp_path)])
    assert {"PSO, paper", "PSO, ours", "GA, ours", "NSGA-II, ours"} < set(tables.index)
    assert "State of health" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["search.png", "tracking.png"]


def test_tuning_reaches_the_papers_ocv_error():
    study = rozaqi.Study()
    best = study.swarm(0.9, population_size=20, n_generations=20)
    tuned, found = study.indices(best.x), study.estimate(best.x)
    assert tuned["J1"] <= 2.4773e-5 < study.indices([0.999] * 4)["J1"] and tuned["R0 error, %"] < 1
    f1, f2 = (((1 - found[name] / study.log[name]) ** 2).mean() for name in ("ocv_v", "r0_ohm"))
    np.testing.assert_allclose(best.fun, 0.9 * f1 + 0.1 * f2)


def test_half_as_much_resistance_again_reads_half_health_at_both_temperatures():
    np.testing.assert_allclose(rozaqi.health()["SOH, %"], [100, 100, 50, 50], atol=5)


def test_there_are_27_different_rate_sets():
    assert len({tuple(rates.values()) for rates in rozaqi.rate_sets()}) == 27
