"""Makers' binary logs, written here from their published layouts."""

import struct
import sys

import numpy as np
import pytest

from socml import read_log

pytestmark = pytest.mark.filterwarnings("error")


def save_ulog(path, *batteries):
    """Each battery is a log and its cells, or None for a port with nothing on it."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    fields = b"uint64_t timestamp;float voltage_v;float current_a;float temperature;float[6] voltage_cell_v;"
    content = b"ULog\x01\x12\x35\x01" + bytes(8) + message("F", b"battery_status:" + fields)
    for port in range(len(batteries)):
        content += message("A", struct.pack("<BH", port, port) + b"battery_status")
    for port, battery in enumerate(batteries):
        rows = np.c_[battery] if battery else np.c_[np.arange(9), np.zeros((9, 3))]
        for t, i, v, c, *cells in rows:
            slots = [*cells, *[0] * 6][:6]
            content += message("D", struct.pack("<HQ9f", port, round(1e6 * t), v, -i, c, *slots))
    path.write_bytes(content)


def save_dataflash(path, log, cells, text=False):
    layouts = {
        128: ("FMT", "BBnNZ", "Type,Length,Name,Format,Columns", "<BB4s16s64s"),
        10: ("BAT", "QBffc", "TimeUS,Inst,Volt,Curr,Temp", "<QBffh"),
        11: ("BCL", "QBHHHH", "TimeUS,Instance,V1,V2,V3,V4", "<QB4H"),
    }
    messages = [(128, k, 3 + struct.calcsize(packed), *names) for k, (*names, packed) in layouts.items()]
    for (t, i, v, c), mv in zip(log.to_numpy(), (1e3 * cells).round().astype(int), strict=True):
        us = round(1e6 * t)
        messages += [
            (10, us, 0, v, -i, c if text else round(100 * c)),
            (11, us, 0, *(mv + 1)),  # ArduPilot adds 1 mV
            (10, us, 1, 0, 0, 0),
        ]
    if text:
        path.write_text("".join(", ".join(map(str, [layouts[k][0], *rest])) + "\n" for k, *rest in messages))
    else:
        encoded = [[v.encode() if isinstance(v, str) else v for v in message] for message in messages]
        path.write_bytes(
            b"".join(b"\xa3\x95" + bytes([k]) + struct.pack(layouts[k][3], *rest) for k, *rest in encoded)
        )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


def test_px4_reads_the_first_battery_that_is_connected(pack, path, same):
    pytest.importorskip("pyulog")
    (first, cells), (second, _) = pack(4, "nmc", 5.0), pack(6, "nmc", 9.0, seed=1)
    save_ulog(path, None, (first, cells), (second, np.outer(second.voltage, np.ones(6) / 6)))
    with pytest.warns(UserWarning, match="Read 'battery 2', and left out 'battery 3'"):
        read = read_log(path)
    same(read, first.assign(voltage_4=cells[:, 3]), atol=1e-4)
    read = read_log(path, sheet="battery 3")
    same(read, second, atol=1e-4)
    assert "voltage_1" not in read and read.attrs["current_sign"] == "discharge_positive"


@pytest.mark.parametrize("text", [False, True])
def test_ardupilot(pack, path, same, text):
    pytest.importorskip("pymavlink")
    log, cells = pack(4, "nmc", 5.0)
    save_dataflash(path, log, cells, text)
    same(read_log(path), log.assign(voltage_4=cells[:, 3]), atol=1e-4)


def test_mavlink_telemetry(pack, path, same):
    dialect = pytest.importorskip("pymavlink.dialects.v10.ardupilotmega")
    log, link = pack(4, "nmc", 5.0)[0].drop(columns="temperature"), dialect.MAVLink(None)
    with path.open("wb") as file:
        for t, i, v in log.to_numpy():
            status = link.sys_status_encode(0, 0, 0, 0, round(1e3 * v), round(-100 * i), 50, *[0] * 6)
            file.write(struct.pack(">Q", round(1e6 * (1.7e9 + t))) + status.pack(link))
    same(read_log(path), log, atol=0.006)


def test_mdf_signals_with_rates_of_their_own(pack, path, same):
    asammdf = pytest.importorskip("asammdf")
    log, _ = pack(96, "nmc", step_s=0.5)
    signals = {"BMS_PackCurr": (log, "current", "A"), "BMS_PackVolt": (log, "voltage", "V")}
    signals |= {"BMS_CellTemp": (log[::10], "temperature", "degC"), "DCDC_Voltage": (log, "temperature", "V")}
    with asammdf.MDF() as mdf:
        for name, (rows, column, unit) in signals.items():
            mdf.append([asammdf.Signal(rows[column].to_numpy(), rows.time.to_numpy(), name=name, unit=unit)])
        mdf.save(path.with_suffix(".mf4")).rename(path)
    same(read_log(path), log, atol=0.21)
    same(read_log(path, columns={"current": "BMS_PackCurr"}), log.drop(columns="temperature"))


MARKS = {
    "pyulog": b"ULog\x01\x12\x35\x01",
    "pymavlink.DFReader": b"\xa3\x95\x80",
    "NewareNDA.NewareNDA": b"NEWARE20240403",
    "access_parser": b"\0\x01\0\0Standard Jet DB",
    "asammdf": b"MDF     4.10    ",
}


@pytest.mark.parametrize("module", MARKS)
def test_without_its_library_the_extra_is_named(path, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    path.write_bytes(MARKS[module] + bytes(100))
    with pytest.raises(ValueError, match=r"This is an? .*socml\[formats\]"):
        read_log(path)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        *((mark, "This is an? ") for mark in MARKS.values()),
        (b"BIO-LOGIC MODULAR FILE", "BioLogic .mpr.*export it as text"),
        (b"SQLite format 3\0", "SQLite"),
        (b"", "binary format"),
        (bytes(3000), "binary format"),
    ],
)
def test_bytes_are_never_shown(path, capfd, start, message):
    path.write_bytes(start + np.random.default_rng(0).bytes(5000))
    with pytest.raises(ValueError, match=message) as refused:
        read_log(path)
    assert str(refused.value).isascii() and "\\x" not in str(refused.value)
    assert capfd.readouterr() == ("", "")
