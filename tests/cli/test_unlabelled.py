import pytest

import socml
from pipelines._life import DAY_S, simulate_life

BATTERY = "--chemistry nmc --capacity 10 --jobs 1"


@pytest.fixture
def life(tmp_path):
    """A simulated pack's export, a file for each day."""
    life = simulate_life("nmc", 4, depth=0.6)
    life = life.assign(current=10 * life["current"], voltage=13 * life["voltage"])
    (tmp_path / "logs").mkdir()
    for day, rows in life.groupby(life["time"] // DAY_S):
        rows.drop(columns=["soc", "soh"]).to_csv(tmp_path / "logs" / f"day{day:.0f}.csv", index=False)
    return life


def test_fit_says_what_the_model_rests_on_and_claims_no_error_in_soc(run, life, store):
    done = run(f"fit logs {BATTERY} --voltage-offset-std 0.05 -o pack.socml --mlflow")
    assert done.code == 0 and "13 cells in series" in done.out + done.err
    assert "a full charge" in done.out and "mV" in done.out and "Held-out RMSE" not in done.out
    assert "Logged it to MLflow" in done.out
    model = socml.load("pack.socml")
    assert model.voltage_offset_std == 0.05 and socml.metrics.rmse(life["soc"], model.predict(life)) < 2


@pytest.mark.parametrize("command", ["fit logs --model coulomb", "compare logs --models ekf,coulomb"])
def test_other_models_get_model_labels_and_a_caution(run, life, store, command):
    done = run(f"{command} {BATTERY} --series 13")
    assert done.code == 0 and "model-labelled" in done.out and "favour auto" in " ".join(done.out.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit logs --chemistry nmc", "--capacity"),
        ("fit sample --chemistry nmc --capacity 1", "has labels"),
        ("fit logs --model ekf --current-gain-std 0.1", "only --model auto"),
    ],
)
def test_a_mistake_gets_one_message(run, life, line, message):
    done = run(line)
    assert done.code != 0 and message in done.err and "Traceback" not in done.err
