import pickle

import pytest

from socml._utils.diagnostic import Setting, as_exception, diagnostic_of, emit, error, note, warning
from socml.exceptions import DataWarning


def test_a_warning_has_its_class_and_points_at_the_callers_line():
    with pytest.warns(DataWarning, match="^a.csv: 3 rows") as caught:
        emit(None, note("read", "Read."), warning(DataWarning, "dropped", "{n} rows.", n=3).about("a.csv"))
    assert [one.filename for one in caught] == [__file__]
    assert isinstance(caught[0].message, UserWarning)


def test_an_error_is_a_value_error_that_keeps_its_diagnostic_between_processes():
    sign = error("sign", "Column {name}: give {cure}.", name="{I}", cure=Setting("current_sign", "charge"))
    with pytest.raises(ValueError, match=r"Column \{I\}: give current_sign='charge'"):
        emit(sign)
    received = diagnostic_of(pickle.loads(pickle.dumps(as_exception(sign))))
    assert received.render(lambda setting: setting.name.upper()) == "Column {I}: give CURRENT_SIGN."
