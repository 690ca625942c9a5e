import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pooch
import pytest
import requests

from socml.datasets import _calce, load_calce, load_logs


def workbook(path, drawn_ah):
    """CALCE's steps on a simple cell: charge, hold, rest, steady discharge, then 300 rows of drive cycle."""
    taper = 0.9 ** np.arange(40)
    current = np.r_[np.ones(5), taper, 0, np.full(10, -drawn_ah * 36), np.tile([-2, -2, 0.5], 100)]
    step = np.repeat([2, 3, 4, 5, 7], [5, 40, 1, 10, 300])
    voltage = np.r_[np.linspace(4.1, 4.18, 5), np.full(40, 4.2), 4.19, 3.9 + 0.01 * current[46:]]
    time = np.cumsum(np.where(step == 7, 1, 10))
    columns = {"Test_Time(s)": time, "Step_Index": step, "Current(A)": current, "Voltage(V)": voltage}
    with path.open("wb") as file:
        pd.DataFrame(columns).to_excel(file, sheet_name="Channel_1", index=False, engine="openpyxl")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A loopback server with two archives. Yields the list of requests made."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *details):
            asked.append(self.path)

    for archive, stem in {"SP2_0C_DST.zip": "SP20-2_0C_DST", "SP2_25C_FUDS.zip": "SP20-2_FUDS"}.items():
        with zipfile.ZipFile(tmp_path / archive, "w") as packed:
            for percent in (80, 50):
                workbook(tmp_path / "book", 2 - percent / 50)
                packed.write(tmp_path / "book", f"SP2/01_01_2000_{stem}_{percent}SOC.xls")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(_calce, "_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(_calce, "_ARCHIVES", ["SP2_0C_DST.zip", "SP2_25C_FUDS.zip"])
        yield asked
        server.shutdown()


def test_both_twins_are_downloaded_and_parsed_once(served, monkeypatch):
    cells = load_calce()
    starts = cells.data.run.drop_duplicates().index
    np.testing.assert_allclose(cells.target[starts], [0.5, 0.8, 0.5, 0.8], atol=1e-3)
    assert list(cells.cycle[starts]) == ["DST", "DST", "FUDS", "FUDS"]
    assert list(cells.ambient[starts]) == [0, 0, 25, 25] and len(cells.data) == 4 * 300
    monkeypatch.setattr(_calce, "read_quietly", None)
    pd.testing.assert_frame_equal(load_calce().data, cells.data)
    assert len(served) == 2


def test_a_damaged_cache_is_rebuilt(served, cache):
    target = load_calce().target
    for parsed in cache.glob("parsed/*"):
        parsed.write_bytes(b"PAR1")
    np.testing.assert_array_equal(load_calce().target, target)


def test_a_wrong_checksum_is_refused_and_not_kept(served, cache, monkeypatch):
    monkeypatch.setattr(_calce, "_checksums", lambda: {"01_01_2000_SP20-2_0C_DST_80SOC.xls": "0" * 64})
    with pytest.raises(ValueError, match="SHA-256"):
        load_calce()
    assert not list((cache / "calce").iterdir())


def test_a_web_page_in_place_of_the_archive(served, tmp_path):
    (tmp_path / "SP2_0C_DST.zip").write_text("<html>Sign in</html>")
    with pytest.raises(ValueError, match="not the archive expected"):
        load_calce()


def test_offline_it_says_where_to_put_the_files_and_then_takes_them(served, cache, tmp_path, monkeypatch):
    def offline(*arguments):
        raise requests.ConnectionError

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", offline)
    with pytest.raises(OSError, match=r"offline.*SP2_25C_FUDS\.zip") as caught:
        load_calce()
    assert str(cache / "calce") in str(caught.value)
    for archive in tmp_path.glob("*.zip"):
        archive.rename(cache / "calce" / archive.name)
    assert load_calce().data.run.nunique() == 4


def test_a_folder_of_other_files(save, tmp_path):
    save("log.csv")
    with pytest.raises(ValueError, match="load_logs"):
        load_calce(tmp_path)


def test_the_real_workbooks(measured):
    folder = measured / "calce-inr18650-20r"
    cells = load_calce(folder)
    assert len(set(zip(cells.cycle, cells.ambient, strict=True))) == 12 and cells.capacity_ah == 2
    path = folder / "12_11_2015_SP20-2_45C_DST_80SOC.xls"
    with path.open("rb") as file:
        raw = pd.read_excel(file, sheet_name=1, engine="calamine")
    drawn = raw["Discharge_Capacity(Ah)"] - raw["Charge_Capacity(Ah)"]
    soc = (1 - (drawn - drawn[raw.Step_Index == 4].iloc[-1]) / 2)[raw.Step_Index >= 7]
    np.testing.assert_allclose(cells.target[cells.data.run == path.stem], soc[soc.cummin() >= 0], atol=1e-8)
    np.testing.assert_array_equal(load_logs(path).target, cells.target[cells.data.run == path.stem])
