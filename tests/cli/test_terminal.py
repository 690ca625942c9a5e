import pytest

from socml._utils.diagnostic import Setting, error
from socml.cli._terminal import as_text


@pytest.mark.parametrize(
    ("setting", "typed"),
    [
        (Setting("series"), "--series"),
        (Setting("capacity_ah", 2.5), "--capacity 2.5"),
        (Setting("current_sign", "from_voltage"), "--current-sign from_voltage"),
        (Setting("columns", {"current": "Pack amps", "run": None}), "--columns 'current=Pack amps,run='"),
        (Setting("units", {"time": ...}), "--units time=..."),
    ],
)
def test_a_setting_is_spelled_as_it_is_typed_in_a_shell(setting, typed):
    assert as_text(error("code", "Give {it}.", it=setting).about("a.csv")) == f"a.csv: Give {typed}."
