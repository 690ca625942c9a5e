"""Fuzz the text reader with atheris, from small simulated logs. `make fuzz` runs this.

Usage: python -m pipelines.fuzz_reader FOLDER [libFuzzer's options]

Any input must give a log that keeps the data contract, or an error that socml raised on purpose. The first
input for each other outcome is saved in FOLDER/failures, and the run continues. FOLDER/corpus is kept for the
next run.
"""

import json
import random
import re
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

import atheris
import numpy as np
import pandas as pd

import socml._data.contract  # imported first, because numba cannot compile instrumented code
from socml._data.gaps import find_gaps

with atheris.instrument_imports(include=["socml"]):
    from socml.io import read_quietly, split_runs

ODD_FIELDS = b'|0|-1|65535|nan|inf|1e308|-1e308|1e-320|1e19|-|"|x|1,5|99:99|0:0|9999-12-31 23:59:59'.split(
    b"|"
)


def seeds(n_rows: int = 24) -> Iterator[str]:
    """One simulated pack of two cells, in each layout that the reader knows."""
    time = 2.0 * np.arange(n_rows)
    current = np.random.default_rng(0).uniform(-3, 1, n_rows // 3).repeat(3).round(2)
    charge_ah = np.cumsum(current) / 1800
    cell_v = (3.9 + 0.05 * current + 0.5 * charge_ah).round(3)
    log = pd.DataFrame({"time": time, "current": current, "voltage": 2 * cell_v, "temperature": 21.5})
    dates = pd.Timestamp("2025-03-04 23:59:40") + pd.to_timedelta(time, unit="s")
    whole = (1000 * log.drop(columns="temperature")).round().astype(int)
    plain = log.to_csv(index=False)
    yield plain
    yield "Cell: 7\nLimit (V): 4,2\n" + log.to_csv(index=False, sep=";", decimal=",")
    yield plain.replace("\n", "\ns,A,V,°C\n", 1).replace(",", "\t")
    yield "".join(f'"{line}"\n' for line in plain.splitlines())
    yield log.to_string(index=False)
    yield whole.assign(mah=(1000 * charge_ah).round()).to_csv(index=False, header=False)
    for form in "%Y-%m-%dT%H:%M:%S+01:00", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", "%M:%S.%f", "%Y%m%d%H%M%S":
        yield log.assign(time=dates.strftime(form)).to_csv(index=False)
    yield log.drop(columns="time").assign(secs=1.7e9 + time // 3, nsecs=time % 3 * 3e8).to_csv(index=False)
    yield log.assign(cell1=cell_v, cell2=cell_v, min_cell=cell_v, soc=80, run=time // 24).to_csv(index=False)
    steps = {"step time": time % 12, "step": time // 12, "mode": np.where(current < 0, "D", "C")}
    yield (
        log.drop(columns="time")
        .assign(current=abs(current), **steps, Ah=charge_ah.round(5))
        .to_csv(index=False)
    )
    yield log.drop(columns="current").assign(power=(2 * cell_v * current).round(1)).to_csv(index=False)
    yield log.melt("time", var_name="sensor").to_csv(index=False)
    yield whole.set_axis(["uptimeMs", "packMa", "packMv"], axis=1).to_json(orient="records", lines=True)
    yield json.dumps({"log": log.to_dict("list")})
    yield "".join(
        f"{d:%H:%M:%S}.0 -> I={i}A V: {v}V\n" for d, i, v in zip(dates, current, cell_v, strict=True)
    )
    yield "".join(f"\r\nV\t{mv}\r\nI\t{ma}\r\nChecksum\tx" for _, ma, mv in whole.to_numpy())


def mutate(content: bytes, max_size: int, seed: int) -> bytes:
    """Half the time, change whole fields or lines. libFuzzer's own changes of bytes seldom do that."""
    rng, lines = random.Random(seed), content.split(b"\n")
    if rng.random() < 0.5:
        return atheris.Mutate(content, max_size)
    first = rng.randrange(len(lines))
    rows = slice(first, first + rng.choice([1, 3, len(lines)]))
    if rng.random() < 0.3:
        lines[rows] = rng.choice([[], lines[rows][::-1], 2 * lines[rows]])
    else:
        field = re.compile(rb"^((?:[^,;\t]*[,;\t]){%d})[^,;\t]*" % rng.randrange(6))
        value = rng.choice(ODD_FIELDS)
        rows = rng.choice([rows, slice(1, None)])
        lines[rows] = [field.sub(lambda found: found[1] + value, line) for line in lines[rows]]
    return b"\n".join(lines)[:max_size]


def is_deliberate(error: ValueError) -> bool:
    """`read_quietly` passes on every ValueError, including those that a library raises by accident."""
    origin = traceback.extract_tb((error.__context__ or error).__traceback__)[-1]
    return Path(socml.__file__).parent in Path(origin.filename).parents and str(origin.line).startswith(
        "raise "
    )


def check(path: Path) -> None:
    try:
        with warnings.catch_warnings(action="error"):
            log = read_quietly(path)
    except ValueError as error:
        if is_deliberate(error):
            return
        raise error.__context__ or error from None
    assert len(log), "no rows"
    assert np.isfinite(log["time"]).all(), "a time is not finite"
    assert not np.isinf(log.select_dtypes("number").to_numpy(float)).any(), "a value is infinite"
    assert all(run["time"].is_monotonic_increasing for run in split_runs(log)), "time falls"


def main() -> None:
    folder = Path(sys.argv[1])
    corpus, failures, scratch = folder / "corpus", folder / "failures", folder / "input"
    for made in corpus, failures:
        made.mkdir(parents=True, exist_ok=True)
    for number, text in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(text.encode())

    def try_one(content: bytes) -> None:
        scratch.write_bytes(content)
        try:
            check(scratch)
        except Exception as error:
            ours = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in frame.filename
            ]
            name = re.sub(
                r"\W+", "-", f"{type(error).__name__} {Path(ours[-1].filename).stem} {ours[-1].lineno}"
            )
            if not (failures / name).exists():
                (failures / name).write_bytes(content)
                traceback.print_exception(error)

    find_gaps(np.array([0.0, 1e4]), np.zeros(2))  # compiles now, so that no input seems to hang
    limits = ["-max_len=4096", "-timeout=30", f"-artifact_prefix={failures}/"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, *sys.argv[2:]], try_one, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
