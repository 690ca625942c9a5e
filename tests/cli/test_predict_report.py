"""`socml predict --soc-column` and `--report`, and the command's last line."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml

NAMEPLATE = "--chemistry nmc --capacity 5 --series 1"


@pytest.fixture
def drive(make_cells):
    cells = make_cells("NEDC_25C")
    return cells.data.drop(columns="run").assign(gauge=(100 * cells.target).round())[:300]


def table(done):
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


@pytest.mark.parametrize(("flags", "scale"), [("", 1), ("", 0.01), ("--by vehicle", 1)])
def test_the_bms_soc_is_kept_as_a_fraction_and_is_never_an_input(flags, scale, run, drive):
    drive.assign(gauge=scale * (100 - drive.gauge), vehicle="van").to_csv("log.csv", index=False)
    written = table(run(f"predict {NAMEPLATE} log.csv --soc-column gauge {flags}"))
    np.testing.assert_allclose(written.pop("bms_soc"), 1 - drive.gauge / 100, atol=1e-6)
    pd.testing.assert_frame_equal(written, table(run(f"predict {NAMEPLATE} log.csv {flags}")))


def test_an_error_code_in_the_bms_soc_is_a_missing_value(run, drive):
    drive.assign(gauge=drive.gauge.mask(drive.index == 50, 255)).to_csv("log.csv", index=False)
    done = run(f"predict {NAMEPLATE} log.csv --soc-column gauge")
    assert list(np.flatnonzero(table(done).bms_soc.isna())) == [50] and "never jumps" in done.err


def test_the_last_line_gives_soc_and_health_with_their_uncertainty(run, drive):
    drive.to_csv("log.csv", index=False)
    line = run(f"predict {NAMEPLATE} log.csv -o soc.csv --soc-column gauge").err.splitlines()[-1]
    last = pd.read_csv("soc.csv").iloc[-1]
    figures = [float(figure) for pair in re.findall(r"([\d.]+)% ± ([\d.]+)", line) for figure in pair]
    expected = [100 * last.soc, 200 * last.soc_std, 100 * last.rated_soh, 200 * last.rated_soh_std]
    assert figures == pytest.approx(expected, abs=0.051)


def test_the_report_is_one_page_in_which_text_from_the_log_stays_text(run, drive):
    hostile = "<script>alert(1)</script>"
    stamps = pd.Timestamp("2026-03-01 08:00") + pd.to_timedelta(drive.time, unit="s")
    drive.assign(time=stamps).rename(columns={"gauge": hostile}).to_csv("<b>.csv", index=False)
    done = run(f"predict {NAMEPLATE} <b>.csv --soc-column {hostile} --report page.html -o soc.csv")
    page, written = Path("page.html").read_text("utf-8"), pd.read_csv("soc.csv")
    assert done.code == 0 and "<script" not in page and "&lt;script&gt;" in page and "&lt;b&gt;.csv" in page
    assert {link[:5] for link in re.findall(r'(?:src|srcset|href)="([^"]*)', page)} == {"data:"}
    assert f"the SOC is {written.soc.iloc[-1]:.1%}" in page and "from 2026-03-01 08:00" in page
    assert "--max-current" in page and "remaining_wh" not in written


def test_a_report_of_several_logs_and_a_model_that_knows_only_soc(run, drive, make_cells):
    socml.save(socml.CoulombCounter().fit(make_cells().data, make_cells().target), "cell.socml")
    for name in "ab":
        drive.to_csv(f"{name}.csv", index=False)
    done = run("predict cell.socml a.csv b.csv --soc-column gauge --report page.html")
    page = Path("page.html").read_text("utf-8")
    assert (done.code, done.out) == (0, "") and page.count("<h1>") == 2
    assert "There is no forecast" in page and "gives no uncertainty" in page


@pytest.mark.parametrize(("flags", "cautions"), [("--forecast", True), ("--max-current 10", False)])
def test_the_plot_has_the_forecast_and_says_if_the_current_has_no_limit(flags, cautions, run, drive):
    stamps = pd.Timestamp("2026-03-01 08:00+01:00") + pd.to_timedelta(drive.time, unit="s")
    drive.assign(time=stamps).to_csv("log.csv", index=False)
    done, plot = run(f"predict {NAMEPLATE} log.csv --plot soc.svg {flags}"), Path("soc.svg").read_text()
    assert "Energy left" in plot and "2026-Mar-01" in plot and "08:" in plot
    assert ("no current limit" in plot) == ("--max-current" in done.err) == cautions


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("log.csv --report page.pdf", ".html"),
        ("log.csv --report page.html --by vehicle", "Leave out --report"),
        ("- --soc-column gauge", "Leave out --soc-column"),
        ("log.csv --soc-column absent", "absent"),
        ("log.csv --soc-column odometer", "neither fractions nor percent"),
    ],
)
def test_a_mistake_gets_one_message(line, message, run, drive):
    drive.assign(odometer=5000).to_csv("log.csv", index=False)
    done = run(f"predict {NAMEPLATE} {line}")
    assert (done.code, done.out) == (1, "") and done.err.startswith("Error: ") and message in done.err
