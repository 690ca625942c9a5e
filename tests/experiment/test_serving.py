"""Against a real `mlflow models serve` on this machine."""

import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mlflow.pyfunc.scoring_server import predictions_to_json
from sklearn.dummy import DummyRegressor

import socml
from socml.cli._ui import _answers
from socml.experiment._serving import ServedModel
from socml.experiment._tracking import log_fit


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture(scope="module")
def served(make_cells, blank_database, tmp_path_factory):
    folder, cells = tmp_path_factory.mktemp("served"), make_cells("DST_25C", "US06_25C")
    model = socml.SOCEstimator().fit(cells.data, cells.target)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shutil.copy(blank_database, folder)}")
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        command = ["mlflow", "models", "serve", "-m", log_fit(model, {}, {}), "--env-manager", "local"]
        command += ["--host", "127.0.0.1", "--port", str(port)]
        server = subprocess.Popen(command, cwd=folder, start_new_session=True)

    def post(body, kind="application/json"):
        connection = HTTPConnection("127.0.0.1", port, timeout=120)
        body = json.dumps(body) if isinstance(body, dict) else body
        connection.request("POST", "/invocations", body, {"Content-Type": kind})
        response = connection.getresponse()
        answer = strict_json(response.read())
        return answer["predictions"] if response.status == 200 else (response.status, answer["message"])

    try:
        while not _answers(port):
            assert server.poll() is None
            time.sleep(0.2)
        rows = cells.data[:120].drop(columns="run")
        yield SimpleNamespace(
            post=post, model=model, rows=rows.assign(voltage=rows.voltage.mask(rows.index == 5))
        )
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def as_json(rows, orient):
    """With null for a missing value, and every digit."""
    return rows.astype(object).where(rows.notna(), None).to_dict(orient)


def test_every_kind_of_payload_gets_the_models_estimates(served):
    post, rows = served.post, served.rows
    expected = served.model.predict(rows)
    split, records, columns = (as_json(rows, orient) for orient in ("split", "records", "list"))
    dated = rows.assign(
        time=(pd.Timestamp("2024-03-01", tz="CET") + pd.to_timedelta(rows.time, "s")).map(str)
    )
    rows.to_parquet(parquet := io.BytesIO())
    answers = [
        post({"dataframe_split": split}),
        post({"dataframe_split": {"data": split["data"]}}),
        post({"dataframe_records": records}),
        post({"dataframe_records": as_json(dated, "records")}),
        post({"instances": records}),
        post({"instances": split["data"]}),
        post({"inputs": columns}),
        post({"inputs": as_json(dated.assign(run="a"), "list")}),
        post({"inputs": records}),
        post({"inputs": split["data"]}),
        post(rows.to_csv(index=False), "text/csv"),
        post(parquet.getvalue(), "application/vnd.apache.parquet"),
    ]
    for answer in answers:
        assert answer == pytest.approx(expected.tolist(), abs=1e-9)
    for one_sample in records[0], split["data"][0]:
        assert post({"inputs": one_sample}) == [expected[0]]


def test_the_full_estimate_on_request(served):
    rows = served.rows.eval("min_cell_voltage = voltage - 0.05").eval("max_cell_voltage = voltage + 0.02")
    answer = served.post({"inputs": as_json(rows, "list"), "params": {"estimate": True}})
    pd.testing.assert_frame_equal(pd.DataFrame(answer).apply(pd.to_numeric), served.model.estimate(rows))
    assert all(type(row["status"]) is int for row in answer)


@pytest.mark.parametrize("in_full", [False, True])
def test_requests_that_carry_the_state_equal_one_batch(served, in_full):
    rows, state, found = served.rows, "" if in_full else None, []
    sent = rows.assign(time=pd.to_datetime(rows.time, unit="s").map(str)) if in_full else rows
    for chunk in sent[:1], sent[1:50], sent[50:]:
        params = {"state": state, "estimate": in_full}
        answer = served.post({"dataframe_split": as_json(chunk, "split"), "params": params})
        state, found = answer["state"], found + answer["estimates"]
    expected = served.model.estimate(rows)
    np.testing.assert_allclose(
        pd.DataFrame(found, dtype=float), expected if in_full else expected[["soc"]], atol=1e-9
    )
    for damaged in state[:-8], "not base 64":
        status, message = served.post({"inputs": as_json(chunk, "list"), "params": {"state": damaged}})
        assert status == 400 and "state" in message.partition("Error:")[2]


@pytest.mark.parametrize(
    ("inputs", "cure"),
    [
        ({"time": [0], "current": [0]}, "missing the column 'voltage'"),
        ({"time": [1, 0], "current": [0, 0], "voltage": [3.8, 3.8]}, "Time falls"),
        ({"time": ["noon"], "current": [0], "voltage": [3.8]}, "ISO 8601"),
    ],
)
def test_a_bad_request_gets_the_estimators_own_message(served, inputs, cure):
    status, message = served.post({"inputs": inputs})
    assert status == 400 and cure in message


def test_a_users_own_model_has_only_soc_and_no_state():
    model, rows = ServedModel(DummyRegressor().fit([[0]], [0.5])), {"voltage": np.array([3.7, 3.8])}
    assert model.predict(rows, {"estimate": True}).to_dict("list") == {"soc": [0.5, 0.5]}
    with pytest.raises(ValueError, match="keeps no state"):
        model.predict(rows, {"state": ""})


def test_the_extreme_cells_reach_the_model_and_its_integer_columns_come_back_as_integers():
    class Spread(DummyRegressor):
        def estimate(self, X):
            spread = (X["max_cell_voltage"] - X["min_cell_voltage"]).astype(float)
            return pd.DataFrame({"soc": spread, "status": spread.isna().astype(np.int64)})

    rows = [{"min_cell_voltage": 3.5, "max_cell_voltage": high} for high in (4.0, np.nan)]
    predictions_to_json(ServedModel(Spread()).predict(rows, {"estimate": True}), answer := io.StringIO())
    assert answer.getvalue() == '{"predictions": [{"soc": 0.5, "status": 0}, {"soc": null, "status": 1}]}'
