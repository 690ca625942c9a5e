"""Kim, Qiao and Qu (2013): the SOC and impedances of each cell in a pack, from a wrong start."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from sklearn.utils import Bunch

import socml
from pipelines._simulated import POLYMER, drive, simulate, training_log
from pipelines._study import label, load_data, make_parser, print_table, save_figure
from pipelines.papers._hold_out import HoldOut, error_entries
from pipelines.tables import docs_table, significant

STARTS = 0.9, 0.8, 0.7, 0.6
# Each cell's resistances, as a multiple of those of the cell that is fitted.
GROWTHS = 0.9, 1.0, 1.15, 1.3
IMPEDANCES = ["r0_ohm", "r_short_ohm", "c_short_f", "r_long_ohm", "c_long_f"]
# From these rows of CALCE's FUDS record at 25 °C, the current repeats.
FUDS_ROWS = 0, 1358, 2716, 5432
FUDS_OHM = 0.072
LEAF_PAIR_AH = 65.0


def as_pack(logs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    voltages = {f"voltage_{cell}": log["voltage"] for cell, log in enumerate(logs, 1)}
    return logs[0][["time", "current", "temperature"]].assign(**voltages)


def simulated_cells() -> list[pd.DataFrame]:
    """Four logs under two laps of UDDS, with 1 mV of noise and the true impedances."""
    logs = []
    for seed, (start, growth) in enumerate(zip(STARTS, GROWTHS, strict=True), 10):
        cell = POLYMER.aged(growth)
        log = simulate(cell, drive("UDDS", 2740, 0.5), start, noise_v=0.001, seed=seed)
        for name, (ohm, tau_s) in zip(("short", "long"), cell.pairs, strict=True):
            log[f"r_{name}_ohm"], log[f"c_{name}_f"] = ohm, tau_s / ohm
        logs.append(log)
    return logs


def polymer_pack(**settings) -> socml.PackSOC:
    nominal = training_log(POLYMER, noise_v=0.001)
    return socml.PackSOC(socml.HybridModelSOC(initial_soc=0.5, **settings)).fit(nominal, nominal["soc"])


def measured_cells(cells: Bunch) -> list[pd.DataFrame]:
    """Four stretches of one record, as cells in series at different SOC."""
    rows = cells.data.assign(soc=cells.target)[(cells.cycle == "FUDS") & (cells.ambient == 25)]
    if rows.empty:
        raise ValueError("The CALCE folder holds no FUDS record at 25 °C. Add it.")
    record = max((run for _, run in rows.groupby("run")), key=len)
    record = record[~(record["time"].diff() < 0.5)]
    length = len(record) - FUDS_ROWS[-1]
    if length < 1200:
        raise ValueError("The FUDS record at 25 °C is too short. Use the one that starts at 80% SOC.")
    logs = [record.iloc[first : first + length].reset_index(drop=True) for first in FUDS_ROWS]
    # The stretches were sampled out of phase, so each voltage is moved to the first one's current.
    return [
        log.assign(voltage=log["voltage"] + FUDS_OHM * (logs[0]["current"] - log["current"])) for log in logs
    ]


def soc_errors(logs: Sequence[pd.DataFrame], found: pd.DataFrame) -> pd.DataFrame:
    time_s, rows = logs[0]["time"] - logs[0]["time"][0], {}
    for cell, log in enumerate(logs, 1):
        error = 100 * (found["soc", cell] - log["soc"]).abs()
        rows[cell] = {
            "start, %": 100 * log["soc"][0],
            "final error": error.iloc[-1],
            "last 10 minutes": error[time_s >= time_s.iloc[-1] - 600].mean(),
            "first within 2 points, s": time_s[error < 2].min(),
        }
    return pd.DataFrame(rows).T.rename_axis("cell")


def error_rows(errors: pd.DataFrame) -> list[dict[str, str]]:
    """A table of `soc_errors`, as the docs show it."""
    specs = dict(zip(errors, (".0f", ".2f", ".2f", ",.0f", ",.0f"), strict=False))
    return [
        {"cell": cell} | {name: format(row[name], spec) for name, spec in specs.items()}
        for cell, row in errors.iterrows()
    ]


def impedance_table(logs: Sequence[pd.DataFrame], estimates: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {}
    for cell, log in enumerate(logs, 1):
        rows[cell, "true"] = log[IMPEDANCES][len(log) // 2 :].median()
        for name, found in estimates.items():
            rows[cell, name] = found.xs(cell, axis=1, level="cell")[IMPEDANCES][len(log) // 2 :].median()
    return pd.DataFrame(rows).T.rename_axis(["cell", "value"])


def draw(logs: Sequence[pd.DataFrame], found: pd.DataFrame, names: Sequence[str], title: str) -> Figure:
    figure = Figure(figsize=(9, 1.5 + 1.8 * len(names)), layout="constrained")
    panels, time_s = figure.subplots(len(names) + 1, sharex=True), logs[0]["time"] - logs[0]["time"][0]
    for axes, name in zip(panels, names, strict=False):
        for cell, log in enumerate(logs, 1):
            axes.plot(time_s, found[name, cell], color=f"C{cell - 1}", label=f"cell {cell}")
            axes.plot(time_s, log[name], "--", color=f"C{cell - 1}", linewidth=0.8)
        axes.set_ylabel(name)
    panels[0].set_title(f"{title}: estimated, and true (dashed)")
    panels[0].legend(ncols=4, fontsize="small")
    panels[-1].plot(time_s, logs[0]["current"], "k", linewidth=0.5)
    panels[-1].set(xlabel="time (s)", ylabel="current (A)")
    return figure


def study_simulated(out: Path) -> None:
    logs, pack = simulated_cells(), polymer_pack()
    source, model = Bunch(name="four 860 mAh cells", simulated=True), pack.estimator_
    print(
        f"\nKiBaM: c {model.c_:.3f} (true {POLYMER.c}), k' {model.k_per_s_:.5f} /s (true {POLYMER.k_per_s})"
    )
    found = pack.estimate_cells(as_pack(logs))
    slow = soc_errors(logs, polymer_pack(interval_s=400).estimate_cells(as_pack(logs)))
    errors = soc_errors(logs, found)
    errors["the same with the paper's turns of 100 s"] = slow["first within 2 points, s"]
    print(f"\n{label('SOC error in points, from a start at 50%', source)}")
    docs_table("kim-simulated", error_rows(errors))
    longer = polymer_pack(window=300).estimate_cells(as_pack(logs))
    table = impedance_table(logs, {"window 120": found, "window 300": longer})
    print_table(table, "Median impedances over the second lap", source, float_format="{:.4g}")
    headings = "R0, mΩ", "R short, mΩ", "C short, F", "R long, mΩ", "C long, F"
    last_cell = (table.loc[len(logs)] * [1e3, 1e3, 1, 1e3, 1]).set_axis(headings, axis=1)
    docs_table("kim-impedances", last_cell.map(significant, digits=3).reset_index().to_dict("records"))
    save_figure(
        draw(logs, longer, ["soc", *IMPEDANCES], "Simulated pack, window 300"), out / "simulated_pack.png"
    )


def estimate_measured(cells: Bunch) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    logs, others = measured_cells(cells), cells.cycle != "FUDS"
    pack = socml.PackSOC(socml.HybridModelSOC(initial_soc=0.5)).fit(cells.data[others], cells.target[others])
    return logs, pack.estimate_cells(as_pack(logs))


def study_measured(folder: str, out: Path) -> None:
    cells = socml.datasets.load_calce(folder or None)
    logs, found = estimate_measured(cells)
    print(f"\n{label('Measured voltages: SOC error in points, from a start at 50%', cells)}")
    docs_table("kim-measured", error_rows(soc_errors(logs, found)))
    save_figure(draw(logs, found, ["soc"], "Pack of CALCE voltages"), out / "measured_pack.png")


def leaf_table(folder: Path) -> pd.DataFrame:
    """Fit on one cell's HPPC test, with its current doubled to that of a pair, and run each discharge."""
    tests, discharges = sorted(folder.glob("cell*hppc*.csv")), sorted(folder.glob("module*.csv"))
    if not tests or not discharges:
        raise ValueError(f"{folder} must hold the Leaf cell's cell*hppc*.csv and the pack's module*.csv.")
    cell = socml.read_log(tests[0])
    soc = socml.reference_soc(cell, LEAF_PAIR_AH / 2)
    pack, rows = socml.PackSOC(socml.HybridModelSOC()).fit(cell.assign(current=2 * cell["current"]), soc), {}
    for path in discharges:
        log = socml.read_log(path)
        found, last_v = pack.estimate(log), log.filter(regex=r"^voltage_\d").iloc[-1]
        first_empty = int(last_v.idxmin().removeprefix("voltage_"))
        rows[path.stem] = {
            "first at cut-off": first_empty,
            "weakest at the end": found["weakest_cell"].iloc[-1],
            "named in % of rows": 100 * (found["weakest_cell"] == first_empty).mean(),
            "first spread": 100 * found["spread"].iloc[0],
            "last spread": 100 * found["spread"].iloc[-1],
            "last pack SOC, %": 100 * found["soc"].iloc[-1],
        }
    return pd.DataFrame(rows).T.rename_axis("discharge")


def study_cell(cells: Bunch, quick: bool) -> None:
    split = HoldOut(cells, quick)
    models = {
        "defaults": socml.HybridModelSOC(),
        "no KiBaM (c = 1)": socml.HybridModelSOC(c=1.0),
        "no compensator": socml.HybridModelSOC(interval_s=1e9),
    }
    errors = split.table({name: split.fit(model) for name, model in models.items()})
    print(f"\n{label(f'One cell: SOC RMSE in points on the unseen {split.cycle} cycle', cells)}")
    docs_table("kim-cycles", ({"settings": name, **error_entries(row)} for name, row in errors.iterrows()))


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = make_parser("papers.kim", __doc__)
    parser.add_argument(
        "--calce", nargs="?", const="", metavar="FOLDER", help="the CALCE workbooks; alone, it downloads them"
    )
    parser.add_argument("--leaf", type=Path, metavar="FOLDER", help="the Nissan Leaf cell and module logs")
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    study_cell(load_data(arguments), arguments.quick)
    study_simulated(arguments.out)
    try:
        if arguments.calce is None:
            print("\nSkipped the pack of measured voltages: it needs --calce.")
        else:
            study_measured(arguments.calce, arguments.out)
        if arguments.leaf is None:
            print("\nSkipped the Leaf pack: it needs --leaf FOLDER.")
        else:
            print("\nThe weakest cell of the Leaf pack")
            leaf = leaf_table(arguments.leaf).map(lambda value: f"{round(value, 1):g}")
            docs_table("kim-leaf", leaf.reset_index().to_dict("records"))
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
