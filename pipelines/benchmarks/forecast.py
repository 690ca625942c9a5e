"""SOCEstimator's forecasts: the energy and time left on drive cycles, and power limits on pulse tests."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._study import cpu_seconds
from pipelines.benchmarks._suites import SUITES, fitted_folds, mean_by, run_parts, with_coverage
from pipelines.tables import docs_table

_CUT_OFF_V, _SCORED_FROM_S, _COLDEST_C = 3.0, 1500, -5
_PULSE_S, _MIN_PULSE_A, _LOWEST_V = (9.0, 11.0), 1.0, 2.0


def score_run_time(model: socml.SOCEstimator, run: pd.DataFrame, cut_off_v: float) -> Iterator[dict]:
    """Errors up to the first row below the cut-off, in percent of a full discharge under that load."""
    rows = run[~(run["voltage"] < cut_off_v).shift(fill_value=False).cummax()]
    rows = rows[(rows["current"].abs() > 0.01).shift(-1, fill_value=True).cummax()]
    elapsed_s = rows["time"] - rows["time"].iloc[0]
    if rows["voltage"].iloc[-1] >= cut_off_v or elapsed_s.iloc[-1] < _SCORED_FROM_S + 500:
        return
    used_wh = (-rows["current"] * rows["voltage"] * elapsed_s.diff().fillna(0) / 3600).cumsum()
    found, scored = model.forecast(rows, min_voltage=cut_off_v), elapsed_s > _SCORED_FROM_S
    for column, used in ("remaining_wh", used_wh), ("time_to_empty_s", elapsed_s):
        whole = used.iloc[-1] / (rows["soc"].iloc[0] - rows["soc"].iloc[-1])
        error = (found[column] + used - used.iloc[-1])[scored]
        yield {
            "forecast": column,
            "RMSE, %": 100 * np.sqrt(np.mean(error.to_numpy() ** 2)) / whole,
            "covered, %": 100 * np.mean(error.abs() <= 2 * found[f"{column}_std"][scored]),
            "cost": cpu_seconds(model.forecast, rows) / cpu_seconds(model.estimate, rows),
        }


def run_time(data: Path) -> pd.DataFrame:
    """Energy and time left until 3.0 V, from minute 25 of the runs above -5 °C"""
    scores = (
        {"suite": suite, **score}
        for suite in ("CALCE", "LG")
        for model, runs in fitted_folds(data, suite)
        for run in runs
        if run["temperature"].min() > _COLDEST_C
        for score in score_run_time(model, run, _CUT_OFF_V)
    )
    table = mean_by(["suite", "forecast"], scores)
    docs_table(
        "forecast-run-time",
        (
            {
                "Suite": suite,
                "Energy": with_coverage(table.loc[suite, "remaining_wh"], "RMSE, %"),
                "Time": with_coverage(table.loc[suite, "time_to_empty_s"], "RMSE, %"),
                "Cost, in calls of `estimate`": f"{table.loc[suite, 'cost'].mean():.1f}",
            }
            for suite in table.index.unique("suite")
        ),
    )
    return table


def _pulse_errors(model: socml.SOCEstimator, log: pd.DataFrame) -> Iterator[dict]:
    """Cap the current at each pulse's own. The power limit over that current is then its last voltage."""
    drawing = log["current"] < -_MIN_PULSE_A
    live, fed = model.stream(), 0
    for _, pulse in log[drawing].groupby((~drawing).cumsum()):
        first, amperes = pulse.index[0], -pulse["current"].median()
        seconds = pulse["time"].iloc[-1] - log["time"][first - 1]
        if _PULSE_S[0] < seconds < _PULSE_S[1] and -pulse["current"].iloc[-1] > 0.98 * amperes:
            live.update_many(log[fed:first])
            fed, limit = first, live.forecast(min_voltage=_LOWEST_V, max_current_a=amperes, horizon_s=seconds)
            last_v, rested_v = pulse["voltage"].iloc[-1], log["voltage"][first - 1]
            error_v = limit.max_discharge_w / amperes - last_v
            yield {
                "C-rate": amperes / model.capacity_ah_,
                "error": 1000 * error_v,
                "drop": 1000 * (rested_v - last_v),
            }


def pulses(data: Path) -> pd.DataFrame:
    """The LG cell's voltage at the end of a 10 s discharge pulse, in mV: forecast less measured"""
    ((model, _),), found = fitted_folds(data, "LG"), {}
    for path in sorted((data / SUITES["LG"].folder).glob("*/*HPPC*.mat")):
        errors = pd.DataFrame(_pulse_errors(model, socml.read_log(path)))
        chamber = path.parent.name.replace("n", "-").replace("degC", " °C")
        for heavy, some in errors.groupby(errors["C-rate"] > 2.5):
            found[chamber, "over 2.5C" if heavy else "up to 2.5C"] = {
                "pulses": len(some),
                "mean drop": some["drop"].mean(),
                "mean error": some["error"].mean(),
                "RMSE": np.sqrt(np.mean(some["error"] ** 2)),
            }
    table = pd.DataFrame(found).T.rename_axis(["temperature", "load"])
    docs_table("forecast-pulses", table.round().astype(int).reset_index().to_dict("records"))
    return table


def main(argv: Sequence[str] | None = None) -> None:
    run_parts("benchmarks.forecast", __doc__, {"run-time": run_time, "pulses": pulses}, argv)


if __name__ == "__main__":
    main()
