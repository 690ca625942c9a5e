"""Ting et al. (2014): the bulk/surface capacitor model, its Kalman filter, and Q and R tuned by a GA."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from optuna.distributions import FloatDistribution
from scipy import linalg, signal
from sklearn.model_selection import LeaveOneGroupOut

import socml
from pipelines._study import label, load_data, parse_arguments, save_figure
from pipelines.papers._hold_out import HoldOut, error_entries
from pipelines.tables import docs_table, scientific, significant

TABLE_1 = {
    "bulk_f": 88372.83,
    "surface_f": 82.11,
    "end_ohm": 0.00375,
    "surface_ohm": 0.00375,
    "terminal_ohm": 0.002745,
}
TUNED_Q_R = 0.012697316315642, 2.303940992875865
SECONDS = 60_000


def constants(values: dict[str, float]) -> tuple[float, float, float]:
    """A, B and D of Eq. 18."""
    loop_ohm = values["end_ohm"] + values["surface_ohm"]
    parallel_ohm = values["end_ohm"] * values["surface_ohm"] / loop_ohm
    return 1 / (values["bulk_f"] * loop_ohm), 1 / (values["surface_f"] * loop_ohm), parallel_ohm


def state_space(values: dict[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eq. 17 and 32. The states are the bulk, surface and terminal voltages."""
    a, b, d = constants(values)
    r_e, r_s, r_t = values["end_ohm"], values["surface_ohm"], values["terminal_ohm"]
    A = np.array([[-a, a, 0], [b, -b, 0], [b - a, 0, a - b]])
    B = np.array([[a * r_s], [b * r_e], [a * (r_s / 2 - r_t - d) + b * (r_e / 2 + r_t + d)]])
    return A, B, np.array([[0.0, 0.0, 1.0]])


def transfer_function(values: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    numerator, denominator = signal.ss2tf(*state_space(values), 0)
    return numerator[0, 1:], denominator


def observability(values: dict[str, float]) -> np.ndarray:
    A, _, C = state_space(values)
    return np.vstack([C, C @ A, C @ A @ A])


def pulses(amps: float) -> np.ndarray:
    """The paper omits the pulses' shape. Half on and half off gives the 0.5 V that it reports."""
    return np.resize(np.repeat([amps, 0.0], 3000), SECONDS)


def respond(current: np.ndarray, start_v: float = 0.0) -> np.ndarray:
    """The terminal voltage under Eq. 40, with a step of 1 s."""
    A, B, C = state_space(TABLE_1)
    return signal.dlsim((np.eye(3) + A, B, C, 0, 1), current, x0=np.full(3, start_v))[1][:, 0]


def mean_squares(plant_q_r: tuple[float, float], filter_q_r: tuple[float, float]) -> tuple[float, float]:
    """The errors of the measured and the filtered voltage, in V². Process noise is added to the current."""
    A, B, C = state_space(TABLE_1)
    A, (q, r), current = np.eye(3) + A, filter_q_r, pulses(1.53)
    w, v = np.sqrt(plant_q_r)[:, None] * np.random.default_rng(0).standard_normal((2, SECONDS))
    true_v = respond(current + w)
    P = linalg.solve_discrete_are(A.T, C.T, q * B @ B.T, r)
    gain = P @ C.T / (C @ P @ C.T + r)
    kept = np.eye(3) - gain @ C
    steady_filter = A @ kept, np.hstack([B, A @ gain]), C @ kept, np.hstack([[[0]], C @ gain]), 1
    filtered_v = signal.dlsim(steady_filter, np.column_stack([current, true_v + v]))[1][:, 0]
    return np.mean(v**2), np.mean((filtered_v - true_v) ** 2)


def table_2() -> pd.DataFrame:
    measured, filtered = mean_squares((1, 1), (1, 1))
    rows = {
        "measurement, Q = R = 1": (1.0013, measured),
        "filter, Q = R = 1": (1.9185e-4, filtered),
        "the paper's tuned Q and R, in filter and plant": (2.3282e-6, mean_squares(TUNED_Q_R, TUNED_Q_R)[1]),
        "the paper's tuned Q and R, in the filter only": (np.nan, mean_squares((1, 1), TUNED_Q_R)[1]),
    }
    return pd.DataFrame(rows, ["paper", "ours"]).T.rename_axis("output")


def print_model() -> None:
    A, B, _ = state_space(TABLE_1)
    numerator, denominator = transfer_function(TABLE_1)
    with np.printoptions(precision=5):
        print(f"Eq. 19, A, B and D: {np.array(constants(TABLE_1))}\nEq. 22:\n{A}\nEq. 23: {B[:, 0]}")
        print(f"Eq. 35: {numerator} / {denominator}")
        print(f"Eq. 37, of rank {np.linalg.matrix_rank(observability(TABLE_1))}:\n{observability(TABLE_1)}")


def draw_responses() -> Figure:
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    responses = {
        "Step of 1 A": respond(np.ones(60)),
        "Charge in pulses of 1.53 A": respond(pulses(1.53)),
        "Discharge in pulses of 1.53 A": respond(pulses(-1.53), 2.2),
    }
    for axes, (title, volts) in zip(figure.subplots(1, 3), responses.items(), strict=True):
        axes.plot(volts)
        axes.set(title=f"{title} (simulated)", xlabel="time (s)", ylabel="terminal voltage (V)")
        print(f"{title}: {volts[0]:.3f} to {volts[-1]:.3f} V in {len(volts)} s")
    return figure


def tune(split: HoldOut, quick: bool) -> pd.DataFrame:
    """Before and after the GA, with the paper's constant values and with values that follow the cell."""
    learned = split.fit(socml.KalmanSOC())
    constant = learned.parameters_.query("0.2 < soc < 0.8")[list(TABLE_1)].median().to_dict()
    space = {name: FloatDistribution(1e-2, 1e5, log=True) for name in ("process_noise", "measurement_noise")}
    budget = (
        {"population_size": 3, "n_generations": 2} if quick else {"population_size": 10, "n_generations": 6}
    )
    models = {}
    for name, model in ("constant", split.fit(socml.KalmanSOC(constant))), ("learned", learned):
        search = socml.GASearchCV(model, space, cv=LeaveOneGroupOut(), random_state=0, **budget)
        models |= {f"{name} values": model, f"{name} values, tuned": split.tune(search)}
    noise = {"Q multiplier": "process_noise", "R multiplier": "measurement_noise"}
    return split.table(models).assign(
        **{column: [getattr(model, name) for model in models.values()] for column, name in noise.items()}
    )


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    arguments = parse_arguments("papers.ting", __doc__, argv)
    cells = load_data(arguments)
    split = HoldOut(cells, arguments.quick)
    print_model()
    save_figure(draw_responses(), arguments.out / "responses.png")
    print("\nTable 2: mean square error in V², on the paper's simulated model")
    docs_table("ting-2", table_2().map(scientific, digits=3).reset_index().to_dict("records"))
    errors = tune(split, arguments.quick)
    print(f"\n{label(f'SOC RMSE in points on the unseen {split.cycle} cycle', cells)}")
    docs_table(
        "ting-cycles",
        (
            {"values": name}
            | {key: significant(row[key], 2) for key in ("Q multiplier", "R multiplier")}
            | error_entries(row)
            for name, row in errors.iterrows()
        ),
    )
    return errors


if __name__ == "__main__":
    main()
