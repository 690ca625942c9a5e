"""How many times faster than real time a 96-cell pack is estimated, as a whole log and sample by sample."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

import socml
from pipelines._study import load_data, parse_arguments, print_table
from pipelines.tables import docs_table, significant

MODELS = "HybridModelSOC", "SOCEstimator", "RecursiveLeastSquaresSOC", "KalmanSOC"


def make_pack(run: pd.DataFrame, n_cells: int) -> pd.DataFrame:
    """Each cell is the logged one, with its own offset of about 5 mV and 1 mV of noise."""
    rng = np.random.default_rng(0)
    errors_v = rng.normal(0, 0.005, n_cells) + rng.normal(0, 0.001, (len(run), n_cells))
    names = [f"voltage_{cell + 1}" for cell in range(n_cells)]
    return run.drop(columns="voltage").join(
        pd.DataFrame(run[["voltage"]].to_numpy() + errors_v, run.index, names)
    )


def speeds(pack: socml.PackSOC, log: pd.DataFrame) -> dict[str, float]:
    voltages = log.filter(regex=r"^voltage_\d").to_numpy()
    temperatures = log["temperature"] if "temperature" in log else [None] * len(log)
    samples = list(zip(log["time"], log["current"], voltages, temperatures, strict=True))
    # Compiling is left out of the timing.
    pack.predict(log[:10])
    pack.stream().update(*samples[0])

    began = time.process_time()
    batch = pack.estimate(log)
    halfway, live = time.process_time(), pack.stream()
    streamed = [live.update(*sample).soc for sample in samples]
    ended = time.process_time()
    return {
        "batch, times real time": len(log) / (halfway - began),
        "stream, times real time": len(log) / (ended - halfway),
        "stream, ms per sample": 1e3 * (ended - halfway) / len(log),
        "largest difference": np.abs(batch["soc"] - streamed).max(),
    }


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    arguments = parse_arguments("benchmarks.pack", __doc__, argv)
    cells = load_data(arguments)
    n_cells, n_rows = (4, 200) if arguments.quick else (96, 3600)
    first = (cells.data["run"] == cells.data["run"].iloc[0]).to_numpy()
    fitted = first if arguments.quick else slice(None)
    log = make_pack(cells.data[first][:n_rows], n_cells)
    packs = {name: socml.PackSOC(getattr(socml, name)()) for name in MODELS}
    rows = {
        name: speeds(pack.fit(cells.data[fitted], cells.target[fitted]), log) for name, pack in packs.items()
    }
    table = pd.DataFrame(rows).T.rename_axis("estimator")
    title = f"{n_cells} cells, {len(log)} samples counted as 1 Hz, by CPU time"
    print_table(table, title, cells, float_format="{:.5g}")
    docs_table(
        "pack-speed",
        (
            {
                "estimator": f"`{name}`",
                "whole log": significant(speed["batch, times real time"], 2),
                "stream": significant(speed["stream, times real time"], 2),
            }
            for name, speed in rows.items()
        ),
    )
    return table


if __name__ == "__main__":
    main()
