"""The `socml` commands. Each imports what it needs when it runs, so that `--help` is quick."""

from socml.cli._app import main

__all__ = ["main"]
