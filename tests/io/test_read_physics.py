import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.io import read_quietly

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def cycling(cell):
    """Rest, discharge, rest, charge, with the net charge and the step of each row."""
    log = cell(np.repeat([0, -2, 0, 1], [5, 100, 5, 150]), step_s=10.0)
    return log, np.cumsum(log.current) / 360, np.repeat([1, 2, 3, 4], [5, 100, 5, 150])


def test_discharge_positive_is_reversed_with_a_warning(drive, write, same):
    path = write(drive.assign(current=-drive.current))
    with pytest.warns(UserWarning, match="sign was reversed"):
        same(read_log(path), drive)
    same(read_log(path, current_sign="discharge_positive"), drive)
    with pytest.warns(UserWarning, match="Check current_sign"):
        same(read_log(path, current_sign="charge_positive"), drive.assign(current=-drive.current))


def test_a_steady_discharge_shows_its_sign_by_the_drift(cell, write):
    with pytest.warns(UserWarning, match="sign was reversed"):
        assert set(read_log(write(cell([-1.0] * 100, step_s=10.0).assign(current=1.0))).current) == {-1}


def test_a_voltage_that_lags_by_a_row_does_not_flip_the_sign(cell, write, same):
    log = cell(np.random.default_rng(1).normal(-1, 1, 500))
    log = log.assign(voltage=log.voltage.shift().bfill())
    same(read_log(write(log)), log)


def test_a_sparsely_logged_taper_does_not_flip_the_sign(write, same):
    current, voltage = [2, 2, 2, 1.1, 0.5, 0.2], [4.0, 4.08, 4.16, 4.2, 4.2, 4.2]
    log = pd.DataFrame({"time": 300 * np.arange(6), "current": current, "voltage": voltage})
    same(read_log(write(log)), log)


def test_a_sign_that_cannot_be_seen_is_said(drive, write):
    with pytest.warns(UserWarning, match="does not show which way"):
        read_log(write(drive.assign(voltage=3.7)))


@pytest.mark.parametrize("modes", ["R D C", "Rest CC_DChg CCCV_Chg", "PAU DCH CHA", "Pause Discharge Charge"])
def test_a_mode_column_signs_the_current(cycling, write, same, modes):
    log, *_ = cycling
    mode = log.current.map(dict(zip([0, -2, 1], modes.split(), strict=True)))
    same(read_log(write(log.assign(current=log.current.abs(), State=mode))), log)


def test_counters_sign_the_current(cycling, write, same):
    log, *_ = cycling
    counters = {"Chg. Cap.(Ah)": log.current.clip(0), "DChg. Cap.(Ah)": -log.current.clip(None, 0)}
    same(
        read_log(write(log.assign(current=log.current.abs()).join(pd.DataFrame(counters).cumsum() / 360))),
        log,
    )


def test_unsigned_with_nothing_to_sign_it_is_refused(cycling, write, same):
    log, *_ = cycling
    path = write(log.assign(current=log.current.abs()))
    with pytest.raises(ValueError, match=r"unsigned.*current_sign"):
        read_log(path)
    same(read_log(path, current_sign="from_voltage"), log)


@pytest.mark.parametrize("kind", ["net", "drawn", "signed by step", "unsigned by step", "pair by step"])
def test_every_kind_of_counter_gives_the_net_charge(cycling, write, kind):
    log, net_ah, step = cycling
    net_ah = net_ah * 1.02  # so that the integrated current cannot pass for the counter
    by_step = net_ah.diff().fillna(0).groupby(step).cumsum()
    counters = {
        "net": {"Ah": net_ah + 5},
        "drawn": {"Capacity (mAh)": -1000 * net_ah},
        "signed by step": {"Capacity (Ah)": by_step},
        "unsigned by step": {"Amp-hr": by_step.abs()},
        "pair by step": {
            "Q charge/mA.h": 1e3 * by_step.clip(0),
            "Q discharge/mA.h": -1e3 * by_step.clip(None, 0),
        },
    }[kind]
    np.testing.assert_allclose(read_log(write(log.assign(**counters))).charge_ah, net_ah, atol=2e-4)


def test_a_counter_that_contradicts_the_current_is_left_out(cycling, write):
    log, net_ah, _ = cycling
    with pytest.warns(UserWarning, match="Left out the counter 'Ah'"):
        assert "charge_ah" not in read_log(write(log.assign(Ah=2 * net_ah)))


@pytest.mark.parametrize(("name", "factor", "unit"), [("current", 1000, "mA"), ("time", 1 / 3600, "h")])
def test_the_counter_gives_a_missing_unit(cycling, write, same, name, factor, unit):
    log, net_ah, _ = cycling
    with pytest.warns(UserWarning, match=f"is in {unit}"):
        same(read_log(write(log.assign(Ah=net_ah, **{name: log[name] * factor}))), log)


def test_millivolts_and_kelvins_show_by_their_size(drive, write, same):
    with pytest.warns(UserWarning, match="read as (mV|K)") as caught:
        same(read_log(write(drive * [1, 1, 1000, 1] + [0, 0, 0, 273.15])), drive)
    assert len(caught) == 2


def test_thousands_of_amperes_need_a_unit(drive, write, same):
    path = write(drive * [1, 1000, 1, 1])
    with pytest.raises(ValueError, match="too much for one cell"):
        read_log(path)
    same(read_log(path, units={"current": "mA"}), drive)


def test_unplugged_thermometers_are_passed_over(drive, write, same):
    saved = drive.drop(columns="temperature").assign(T1=0.0, T2=-999.0, T3=drive.temperature)
    with pytest.warns(UserWarning, match="'T2' is no possible temperature"):
        same(read_log(write(saved)), drive)


@pytest.mark.parametrize("name", ["Temp_surf", "TEMP_REF", "Cell_Temp_Stack", "T_pack"])
def test_the_last_letter_of_a_name_is_no_unit(name, drive, write, same):
    path = write(drive.rename(columns={"temperature": name, "time": "elapsed", "current": "current_ema"}))
    same(read_log(path, columns={"temperature": name, "time": "elapsed"}), drive)


@pytest.mark.parametrize("name", ["ShuntmA", "shuntcurrentma", "current_mA_filtered", "Current (mA) [CH1]"])
def test_a_unit_is_found_wherever_the_name_has_it(name, drive, write, same):
    path = write(drive.assign(current=1000 * drive.current).rename(columns={"current": name}))
    same(read_log(path, columns={"current": name}), drive)


def test_the_electronics_temperature_is_not_the_cells(drive, write, same):
    path = write(
        drive.rename(columns={"temperature": "FET_Temp"}).assign(FET_Temp=60, NTC_Temp=drive.temperature)
    )
    same(read_log(path), drive)


def test_fahrenheit_without_a_unit_is_doubted(drive, write, same):
    path = write(drive.assign(temperature=1.8 * drive.temperature + 32))
    with pytest.warns(UserWarning, match="about 77, has no unit"):
        read_log(path)
    same(read_log(path, units={"temperature": "F"}), drive)


@pytest.mark.parametrize("chemistry", ["lfp", "nmc"])
@pytest.mark.parametrize("flow", [-1, 1])
@pytest.mark.parametrize("phase", [1, 0.8, 2.6])
@pytest.mark.parametrize("convention", [1, -1])
def test_a_load_without_steps_shows_its_sign(pack, write, chemistry, flow, phase, convention):
    c_rate = flow * (0.05 + 0.2 * np.sin(np.linspace(0, phase * np.pi, 300)) ** 2)
    log, _ = pack(4, chemistry, c_rate=c_rate)
    read = read_quietly(write(log.assign(current=convention * log.current)))
    np.testing.assert_allclose(read.current, log.current)
    assert not any("does not show" in sentence for sentence in read.attrs["warnings"])


@pytest.mark.parametrize("law", [lambda v: v / 2, lambda v: 7 / v], ids=["resistance", "power"])
def test_a_load_that_follows_the_voltage_is_a_discharge(write, law):
    voltage = 4.1 - 0.6 * np.linspace(0, 1, 200) - 0.4 * np.linspace(0, 1, 200) ** 12
    log = pd.DataFrame({"time": 15 * np.arange(200), "current": law(voltage), "voltage": voltage})
    assert (read_quietly(write(log)).current < 0).all()


def test_a_gauge_shows_the_sign_where_the_voltage_is_flat(write):
    log = pd.DataFrame(
        {"time": 30 * np.arange(100), "current": 10.0, "voltage": 13.2, "SOC": 70 - np.arange(100) // 12}
    )
    with pytest.warns(UserWarning, match="sign was reversed"):
        assert set(read_log(write(log)).current) == {-10}


@pytest.mark.parametrize("blank", [0, 655.35])
def test_a_voltage_that_no_battery_has_is_missing(pack, write, same, blank):
    log, cells = pack()
    log[["voltage_1", "voltage_2", "voltage_3", "voltage_4"]] = cells
    saved = log.copy()
    saved.iloc[:3, 1:], log.iloc[:3, 1:] = 0, np.nan
    saved.loc[50, "voltage"], log.loc[50, "voltage"] = blank, np.nan
    saved.loc[90, "voltage_2"], log.loc[90, "voltage_2"] = 0, np.nan
    with pytest.warns(UserWarning, match=r"reads 0.*5 rows \(line 2, 3, 4, 52, 92\)"):
        same(read_log(write(saved)), log)


def test_a_cell_at_zero_is_not_summed_into_the_pack(pack, write):
    log, cells = pack()
    cells[40, 2] = 0
    read = read_quietly(write(log[["time", "current"]].join(pd.DataFrame(cells).add_prefix("cell"))))
    assert np.flatnonzero(read.voltage.isna()).tolist() == [40]


def test_a_half_cell_may_read_zero(write):
    log = pd.DataFrame({"time": 60 * np.arange(50), "current": -1e-4, "voltage": np.linspace(0.49, 0, 50)})
    assert read_log(write(log)).voltage.iloc[-1] == 0
