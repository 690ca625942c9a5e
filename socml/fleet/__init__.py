"""One model over many batteries, and the state between jobs."""

from socml.fleet._feed import Feed

__all__ = ["Feed"]
