"""Binary logs with several batteries, unknown values or damage, written here from their published layouts."""

import os
import struct

import numpy as np
import pytest

from socml import read_log
from socml.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


def ulog(log, current, filtered):
    pytest.importorskip("pyulog")

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    fields = b"uint64_t timestamp;float voltage_v;float current_a;float current_filtered_a;"
    messages = [message("F", b"battery_status:" + fields), message("A", b"\0\0\0battery_status")]
    for t, *readings in zip(log.time, log.voltage, current, filtered, strict=True):
        messages.append(message("D", struct.pack("<HQ3f", 0, round(1e6 * t), *readings)))
    return b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(messages)


@pytest.mark.parametrize("columns", [None, {"current": "current_filtered_a"}])
def test_px4_an_unknown_current_is_missing_in_every_field(pack, path, columns):
    log = pack(4, "nmc", 5.0)[0]
    unknown = log.index >= 100
    filtered = (-log.current).mask(unknown, -1 + 0.5 ** (log.index.to_series() - 99.0))
    path.write_bytes(ulog(log, (-log.current).mask(unknown, -1), filtered))
    with pytest.warns(DataWarning, match="Left NaN"):
        np.testing.assert_allclose(
            read_log(path, columns=columns).current, log.current.mask(unknown), atol=1e-5
        )
    path.write_bytes(ulog(log, np.full(300, -1), -1 + 0.5 ** np.arange(300)))
    with pytest.raises(ValueError, match="no numbers"):
        read_log(path, columns=columns)


@pytest.mark.parametrize("seed", range(6))
def test_px4_damage_is_told_and_costs_only_its_own_rows(pack, path, seed):
    log = pack(4, "nmc", 5.0)[0]
    content = bytearray(ulog(log, -log.current, -log.current))
    content[2000 + seed : 2512 + seed] = np.random.default_rng(seed).bytes(512) if seed else bytes(512)
    path.write_bytes(content)
    with pytest.warns(DataWarning, match="damaged"):
        read = read_log(path)
    assert len(read) >= len(log) - 512 // 25 - 3
    np.testing.assert_allclose(read.voltage, log.set_index("time").voltage[read.time], atol=1e-5)


def test_px4_a_last_message_that_is_cut_off_is_normal(pack, path):
    log = pack(4, "nmc", 5.0)[0]
    path.write_bytes(ulog(log, -log.current, -log.current)[:-7])
    assert len(read_log(path)) == len(log) - 1


def dataflash(log, cells):
    pytest.importorskip("pymavlink")
    names = [f"V{k}" for k in range(1, 15)]
    layouts = {
        128: ("FMT", "BBnNZ", "Type,Length,Name,Format,Columns", "<BB4s16s64s"),
        10: ("BAT", "QBff", "TimeUS,Inst,Volt,Curr", "<QBff"),
        11: ("BCL", "QB" + 12 * "H", ",".join(["TimeUS,Instance", *names[:12]]), "<QB12H"),
        12: ("BCL2", "QBHH", "TimeUS,Instance,V13,V14", "<QB2H"),
    }
    messages = [
        (128, k, 3 + struct.calcsize(packed), *map(str.encode, texts))
        for k, (*texts, packed) in layouts.items()
    ]
    for row, mv in zip(log.itertuples(), (1e3 * cells).round().astype(int) + 1, strict=True):
        us = round(1e6 * row.time)
        messages += [(10, us, 0, row.voltage, -row.current), (11, us, 0, *mv[:12]), (12, us, 0, *mv[12:])]
    return b"".join(b"\xa3\x95" + bytes([k]) + struct.pack(layouts[k][3], *rest) for k, *rest in messages)


def test_ardupilot_has_cells_13_and_14_in_a_message_of_their_own(pack, path):
    log, cells = pack(14, "nmc", 20.0)
    path.write_bytes(dataflash(log, cells))
    np.testing.assert_allclose(read_log(path).filter(regex=r"^voltage_\d"), cells)


def test_ardupilot_damage_is_told(pack, path):
    content = dataflash(*pack(14, "nmc", 20.0))
    first = 4 * 89 + 100 * 72
    path.write_bytes(content[:first] + bytes(720) + content[first + 720 :])
    with pytest.warns(DataWarning, match="damaged"):
        assert len(read_log(path)) == 290


@pytest.fixture
def telemetry(path):
    """Save (log, system, battery id, cells) sources. With no id, a source sends SYS_STATUS."""
    dialect = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega")

    def save(*sources):
        link = dialect.MAVLink(None, 1, 1)
        # A radio speaks version 1 before the autopilot speaks version 2.
        packets = [(0.0, link.heartbeat_encode(0, 0, 0, 0, 0).pack(link, force_mavlink1=True))]
        for log, system, battery, cells in sources:
            link = dialect.MAVLink(None, system, 1)
            for k, (t, i, v, c) in enumerate(log.to_numpy()):
                ca, mv = int(np.int64(round(-100 * i)).astype(np.int16)), round(1e3 * v)
                if battery is None:
                    message = link.sys_status_encode(0, 0, 0, 0, mv, ca, 50, *[0] * 6)
                else:
                    slots = [min(mv, 65534), mv - 65534] if cells is None else (1e3 * cells[k]).round()
                    slots = [int(slot) for slot in slots if slot > 0]
                    first, rest = [*slots, *[65535] * 10][:10], [*slots[10:], 0, 0, 0, 0][:4]
                    message = link.battery_status_encode(
                        battery, 0, 0, round(100 * c), first, ca, -1, -1, 50, voltages_ext=rest
                    )
                packets.append((t, message.pack(link)))
        packets.sort(key=lambda packet: packet[0])
        path.write_bytes(
            b"".join(struct.pack(">Q", round(1e6 * (1.7e9 + t))) + packet for t, packet in packets)
        )

    return save


def test_mavlink_keeps_two_vehicles_apart(pack, path, telemetry, same):
    first, second = pack(4, "nmc", 5.0)[0], pack(6, "nmc", 9.0, seed=1)[0]
    telemetry((first, 1, None, None), (second, 7, None, None))
    with pytest.warns(DataWarning, match="Read 'system 1 battery 1', and left out 'system 7 battery 1'"):
        same(read_log(path), first.drop(columns="temperature"), atol=0.011)
    same(read_log(path, sheet="system 7 battery 1"), second.drop(columns="temperature"), atol=0.011)
    assert "MAVLINK20" not in os.environ


def test_mavlink_prefers_each_batterys_own_status(pack, path, telemetry, same):
    (first, cells), (second, _) = pack(12, "nmc", 5.0), pack(24, "nmc", 9.0, seed=1)
    both = first.assign(current=first.current + second.current)
    telemetry((both, 1, None, None), (first, 1, 0, cells), (second, 1, 1, None))
    with pytest.warns(DataWarning, match="left out 'battery 2'"):
        same(read_log(path), first.assign(voltage_12=cells[:, 11]), atol=0.011)
    read = read_log(path, sheet="battery 2")
    same(read, second, atol=0.011)
    assert "voltage_1" not in read


def test_mavlink_falls_back_where_the_batterys_status_covers_little(pack, path, telemetry):
    log = pack(4, "nmc", 5.0)[0]
    telemetry((log, 1, None, None), (log[:20], 1, 0, None))
    assert len(read_log(path)) == len(log)


def test_mavlink_tells_a_current_that_rolls_over_from_a_charge(pack, path, telemetry, same):
    heavy, braking = pack(12, "nmc", 220.0)[0], pack(12, "nmc", 120.0)[0]
    assert heavy.current.min() < -400 and braking.current.max() > 40
    heavy = pack(12, "nmc", 220.0, c_rate=np.minimum(heavy.current / 220, 0))[0]
    telemetry((heavy, 1, 0, None))
    with pytest.warns(DataWarning, match="rolls over"):
        same(read_log(path), heavy, atol=0.011)
    telemetry((braking, 1, 0, None))
    same(read_log(path), braking, atol=0.011)


@pytest.fixture
def mdf(path):
    """Save each log as a group of channels."""
    asammdf = pytest.importorskip("asammdf")

    def save(*logs, names=("PackCurrent", "PackVoltage"), invalid=None):
        with asammdf.MDF() as file:
            for log in logs:
                channels = zip((log.current, log.voltage), names, "AV", (invalid, None), strict=True)
                file.append(
                    [
                        asammdf.Signal(
                            values.to_numpy(), log.time.to_numpy(), unit, name, invalidation_bits=bits
                        )
                        for values, name, unit, bits in channels
                    ]
                )
            file.save(path.with_suffix(".mf4")).rename(path)

    return save


def test_mdf_a_channel_continues_in_another_group(pack, path, mdf, same):
    log = pack(96, "nmc")[0].drop(columns="temperature")
    mdf(log[100:], log[:100])
    same(read_log(path), log)


def test_mdf_a_channel_that_is_logged_twice_at_once_is_a_second_pack(pack, path, mdf, same):
    first, second = (pack(96, "nmc", seed=seed)[0].drop(columns="temperature") for seed in (0, 1))
    mdf(first, second)
    with pytest.warns(DataWarning, match="left out 'battery 2'"):
        same(read_log(path), first)
    same(read_log(path, sheet="battery 2"), second)
    with pytest.raises(ValueError, match="no sheet 'battery 3'"):
        read_log(path, sheet="battery 3")


def test_mdf_an_invalid_sample_is_missing(pack, path, mdf):
    log = pack(96, "nmc")[0]
    invalid = (log.index >= 40) & (log.index < 70)
    mdf(log.assign(current=log.current.mask(invalid, 3276.7)), invalid=invalid)
    with pytest.warns(DataWarning, match="Left NaN.*30 rows"):
        np.testing.assert_allclose(read_log(path).current, log.current.mask(invalid))


def test_mdf_only_undecoded_frames_are_refused(pack, path, mdf, same):
    log = pack(96, "nmc")[0].drop(columns="temperature")
    mdf(log, names=("CAN_PackCurrent", "CAN_PackVoltage"))
    same(read_log(path), log)
    mdf(log, names=("CAN_DataFrame.ID", "CAN_DataFrame.DLC"))
    with pytest.raises(ValueError, match="raw bus frames"):
        read_log(path)


def access_database(log):
    """The least of a Jet 3 database: pages of 2 kB that hold a catalogue and Arbin's table of records."""
    integer, double, text, page_bytes = 4, 7, 10, 2048

    def definition(columns, n_rows):
        n_variable = sum(kind == text for kind in columns.values())
        page = b"\2\1VC" + struct.pack(
            "<4IB3H4I", 0, 0, n_rows, 0, 0x4E, 0, n_variable, len(columns), 0, 0, 0, 0
        )
        offset = 0
        for k, kind in enumerate(columns.values()):
            size = {integer: 4, double: 8, text: 0}[kind]
            page += struct.pack("<B3H6xB2H", kind, k, 0, k, kind != text, offset, size)
            offset += size
        return page + b"".join(bytes([len(name)]) + name.encode() for name in columns)

    def data(owner, records):
        starts = page_bytes - np.cumsum([len(record) for record in records])
        head = struct.pack(f"<2sHIH{len(records)}H", b"\1\1", 0, owner, len(records), *starts)
        return head.ljust(starts[-1], b"\0") + b"".join(reversed(records))

    def entry(page, name):
        return struct.pack("<B3i", 4, page, 1, 0) + name + bytes([13 + len(name), 13, 1, 0x0F])

    columns = dict.fromkeys(["Test_ID", "Data_Point"], integer) | dict.fromkeys(
        ["Test_Time", "Current", "Voltage"], double
    )
    records = [
        struct.pack("<B2i3dB", 5, 1, k, t, i, v, 0x1F) for k, (t, i, v, _) in enumerate(log.to_numpy())
    ]
    pages = [
        b"\0\1\0\0Standard Jet DB\0",
        b"",
        definition({"Id": integer, "Type": integer, "Flags": integer, "Name": text}, 2),
        data(2, [entry(2, b"MSysObjects"), entry(4, b"Channel_Normal_Table")]),
        definition(columns, len(records)),
        *(data(4, records[first : first + 50]) for first in range(0, len(records), 50)),
    ]
    return b"".join(page.ljust(page_bytes, b"\0") for page in pages)


def test_arbin_fewer_rows_than_the_table_declares_are_told(drive, path, same):
    pytest.importorskip("access_parser")
    path.write_bytes(access_database(drive))
    same(read_log(path), drive.drop(columns="temperature"))
    path.write_bytes(access_database(drive)[:-2048])
    with pytest.warns(DataWarning, match="declares 200 rows and holds 150"):
        assert len(read_log(path)) == 150
