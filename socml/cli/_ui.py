"""`socml ui`."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from http.client import HTTPConnection, HTTPException
from typing import TYPE_CHECKING, Annotated

import typer

from socml.cli._terminal import err, out, say

if TYPE_CHECKING:
    from socml.experiment import Store

_HOST = "127.0.0.1"
_DEFAULT_PORT = 5000


def _free_port(wanted: int | None) -> int:
    """The wanted port; by default MLflow's own or, if that is taken, any."""
    for port in (wanted,) if wanted else (_DEFAULT_PORT, 0):
        try:
            with socket.create_server((_HOST, port)) as listener:
                return listener.getsockname()[1]
        except OSError:
            continue
    raise ValueError(f"Port {wanted} is in use or reserved. Choose another with --port, or leave that out.")


def _answers(port: int) -> bool:
    connection = HTTPConnection(_HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _print_links(store: "Store", server: str) -> None:
    if latest := store.latest_comparison_page(server):
        out.print(f"The latest comparison is at {latest}", soft_wrap=True)
    out.print(f"All of the runs are at {store.runs_page(server)}", soft_wrap=True)


def ui(
    port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, metavar="N", help="Port on this machine.", show_default="5000 if free"
        ),
    ] = None,
) -> None:
    """Open MLflow's UI on the runs that socml has logged, for this machine only."""
    from socml.experiment import database_file, open_store, store_uri, without_password

    uri = store_uri()
    if (database := database_file(uri)) and not database.exists():
        raise ValueError(
            f"There is no store at {database}. Run socml compare here first, or go to where you did."
        )
    store = open_store()
    if uri.startswith(("http://", "https://")):
        _print_links(store, without_password(uri))
        return
    port = _free_port(port)
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", store.uri]
    command += ["--host", _HOST, "--port", str(port), "--workers", "1"]
    # MLflow's job runners take most of its start-up time and memory, and viewing runs needs none.
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            with err.status("Starting MLflow"):
                while server.poll() is None and not _answers(port):
                    time.sleep(0.2)
            if server.poll() is None:
                _print_links(store, f"http://{_HOST}:{port}")
                say("Press Ctrl+C to stop.", "dim")
            server.wait()
        except KeyboardInterrupt:
            return
        finally:
            server.terminate()
        log.seek(0)
        raise OSError(f"MLflow's server stopped. The end of its log:\n{''.join(log.readlines()[-5:])}")
