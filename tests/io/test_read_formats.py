"""Workbooks, MATLAB, Parquet and archives, all under a misleading extension, and the size limits."""

import gzip
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

from socml import read_log

pytestmark = pytest.mark.filterwarnings("error")


def rows_of(frame):
    return [list(frame), *frame.to_numpy(object).tolist()]


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_xls(path, frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for r, row in enumerate(rows_of(frame)):
        for c, value in enumerate(row):
            sheet.write(r + 2, c + 1, value)
    book.save(path)


def save_zip(path, frame, names=("log.csv",)):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, frame.to_csv(index=False))


SAVERS = {
    "xlsx": lambda path, frame: save_xlsx(path, Info=[["Report"]], Data=[["Title"], [], *rows_of(frame)]),
    "xls": save_xls,
    "parquet": lambda path, frame: frame.to_parquet(path),
    "mat": lambda path, frame: savemat(path, {"a": {"meas": frame.to_dict("list")}}, do_compression=True),
    "mat variables": lambda path, frame: savemat(path, frame.to_dict("list") | {"mass": 45.0}),
    "gzip": lambda path, frame: path.write_bytes(gzip.compress(frame.to_csv().encode())),
    "zip": save_zip,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.txt"


@pytest.mark.parametrize("kind", SAVERS)
def test_formats_are_told_by_content(drive, same, path, kind):
    SAVERS[kind](path, drive)
    same(read_log(path), drive)


@pytest.mark.parametrize("kind", SAVERS)
def test_half_a_file_is_refused_by_name(drive, path, kind):
    SAVERS[kind](path, drive)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"log\.txt: .*damaged"):
        read_log(path)


@pytest.mark.parametrize("kind", [kind for kind in SAVERS if kind != "xls"])
def test_the_unpacked_size_is_limited(drive, path, monkeypatch, kind):
    SAVERS[kind](path, drive)
    monkeypatch.setenv("SOCML_MAX_UNPACKED_MB", "0.002")
    with pytest.raises(ValueError, match="SOCML_MAX_UNPACKED_MB"):
        read_log(path)


def test_the_file_size_is_limited(drive, write, monkeypatch):
    monkeypatch.setenv("SOCML_MAX_FILE_MB", "0.001")
    with pytest.raises(ValueError, match="SOCML_MAX_FILE_MB"):
        read_log(write(drive))


def test_one_far_off_cell_is_refused_before_it_fills_the_memory(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "time", "stray"
    book.save(path)
    with pytest.raises(ValueError, match="SOCML_MAX_UNPACKED_MB"):
        read_log(path)


def test_an_archive_unpacks_only_inside_its_folder(drive, path, tmp_path):
    save_zip(path, drive, [str(tmp_path / "outside.csv")])
    with pytest.raises(ValueError, match="points outside"):
        read_log(path)
    assert not (tmp_path / "outside.csv").exists()


def test_records_continue_over_sheets_and_a_summary_is_left_out(drive, same, path):
    rows, summary = rows_of(drive), rows_of(drive[::50].assign(Vmax=4.2))
    save_xlsx(path, one=rows[:80], two=rows[:1] + rows[80:150], three=rows[150:], Statistics=summary)
    with pytest.warns(UserWarning, match="Left out 'Statistics'"):
        same(read_log(path), drive)
    same(read_log(path, sheet="one"), drive[:79])
    with pytest.raises(ValueError, match="no sheet 'four'"):
        read_log(path, sheet="four")


def test_excel_durations_beyond_a_day(drive, same, path):
    expected = drive.assign(time=drive.time * 1000.5)
    save_xlsx(
        path, record=[list(drive)] + [[timedelta(seconds=t), *rest] for t, *rest in expected.to_numpy()]
    )
    same(read_log(path), expected, atol=1e-3)


@pytest.mark.parametrize("origin", [pd.Timestamp("2024-03-31 00:59", tz="Europe/London"), pd.Timedelta(0)])
def test_parquet_times(drive, same, path, origin):
    drive.assign(time=origin + pd.to_timedelta(drive.time, unit="s")).set_index("time").to_parquet(path)
    same(read_log(path), drive)


def test_a_matlab_struct_array_is_several_runs(drive, path):
    savemat(path, {"tests": np.array([drive.to_dict("list")] * 2, dtype=object)})
    with pytest.warns(UserWarning, match="starts again"):
        assert read_log(path).run.value_counts().tolist() == [200, 200]
