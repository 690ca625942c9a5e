"""Real exports, against the readings in `cyclers/expected.json` and against pandas."""

import json

import numpy as np
import pandas as pd
import pytest

from socml import read_log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_every_makers_export(measured):
    expected = json.loads((measured / "cyclers/expected.json").read_text(encoding="utf-8"))
    assert len(expected) >= 15
    for name, right in expected.items():
        path, options = measured / "cyclers" / name, {}
        if right["sign_convention"] == "unsigned_no_state_column":
            with pytest.raises(ValueError, match="unsigned"):
                read_log(path)
            options = {"current_sign": "from_voltage"}
        log = read_log(path, **options)
        found = {"rows": len(log), "time_first_s": log.time.iloc[0], "time_last_s": log.time.iloc[-1]}
        signed = "signed_" * ("signed_current_min_A" in right)
        for column, key in [("current", signed + "current_{}_A"), ("voltage", "voltage_{}_V")]:
            found |= {key.format(end): log[column].agg(end) for end in ("min", "max")}
        assert ("temperature" in log) == bool(right["temperature_column"]), name
        if "temperature" in log:
            found |= {f"temperature_{end}_C": log.temperature.agg(end) for end in ("min", "max")}
        assert found == pytest.approx({key: right[key] for key in found}, rel=1e-6), name
        assert log.time.is_monotonic_increasing and "run" not in log, name


def test_a_pack_keeps_each_cell(measured):
    path = measured / "leaf-pack/module123-irdischarge-65ah-1_0c.csv"
    log, raw = read_log(path), pd.read_csv(path, skiprows=17)
    np.testing.assert_allclose(log.filter(regex=r"voltage_\d"), raw.filter(like="Cell Voltage"))
    np.testing.assert_allclose(log[["time", "current", "voltage"]], raw[["Total Time", "Current", "Voltage"]])
    np.testing.assert_allclose(log.charge_ah, raw["Amp-Hours"], atol=0.011)


def test_a_workbook_in_millivolts_and_milliamperes(measured):
    log = read_log(next(measured.glob("calce-inr18650-20r/*OCV*")))
    assert len(log) == 169_412
    assert log.loc[2, ["time", "current", "voltage"]].tolist() == pytest.approx([9, 0.135, 4.205])


@pytest.mark.parametrize("folder", ["field-cases", "field"])
def test_logs_from_the_field(measured, folder):
    for name, right in json.loads((measured / folder / "expected.json").read_text(encoding="utf-8")).items():
        log = read_log(measured / folder / name)
        steps = np.diff(log.time)
        counted = (steps > 0) & (steps <= (right["gap_s"] or np.inf))
        net_ah = log.current.ffill().fillna(0)[1:][counted] @ steps[counted] / 3600
        assert net_ah == pytest.approx(right["net_ah"], abs=0.03 * right["throughput_ah"]), name
        assert right["span_s"] is None or np.ptp(log.time) == pytest.approx(right["span_s"], rel=0.01), name
        assert log.voltage.mean() == pytest.approx(right["mean_voltage"], rel=0.01), name
        celsius = log.temperature.mean() if "temperature" in log else None
        assert celsius == pytest.approx(right["mean_temperature"], abs=1), name
        assert log.filter(regex=r"^voltage_\d+$").shape[1] == right["cells"], name
