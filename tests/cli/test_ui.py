import json
import re
import socket
import subprocess
import sys
from http.client import HTTPConnection


def test_the_link_leads_to_this_stores_experiment_and_the_server_stops_with_the_command(store):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [sys.executable, "-c", "import socml.cli; socml.cli.main()", "ui", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as ui:
        try:
            link = re.search(rf"http://127\.0\.0\.1:{port}/#/experiments/(\d+)/runs", ui.stdout.readline())
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("GET", f"/api/2.0/mlflow/experiments/get?experiment_id={link[1]}")
            assert json.load(connection.getresponse())["experiment"]["name"] == "socml"
            connection.close()
        finally:
            ui.terminate()
    assert ui.returncode == 0
    socket.create_server(("127.0.0.1", port)).close()


def test_a_port_in_use_is_named(run, store):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run(f"ui --port {taken.getsockname()[1]}")
    assert done.code == 1 and "in use" in done.err
