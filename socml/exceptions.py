"""The classes of socml's warnings and errors.

Filter on a class to silence one kind of warning, or to turn it into an error:

>>> import warnings, socml
>>> with warnings.catch_warnings():
...     warnings.simplefilter("error", socml.exceptions.ExtrapolationWarning)
"""

__all__ = [
    "DataWarning",
    "ExtrapolationWarning",
    "FitWarning",
    "InputError",
    "ReliabilityWarning",
    "SocmlWarning",
]


class SocmlWarning(UserWarning):
    """The base class of every warning that socml gives."""


class DataWarning(SocmlWarning):
    """Rows of a log were dropped or repaired, or something about the log had to be inferred."""


class ExtrapolationWarning(SocmlWarning):
    """The input lies outside the conditions that the model was fitted on."""


class FitWarning(SocmlWarning):
    """The training data, the labels or the way they are split limit what a fit or a search can learn."""


class ReliabilityWarning(SocmlWarning):
    """The log contradicts the model or the nameplate, so the estimates may be wrong."""


class InputError(ValueError):
    """A log or a setting cannot be used. The message names the cause and the cure."""
