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
    """The base class of every warning that socml gives.

    Examples
    --------
    Hide all of them:

    >>> import warnings, socml
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", socml.exceptions.SocmlWarning)
    """


class DataWarning(SocmlWarning):
    """Rows of a log were dropped or repaired, or something about the log had to be inferred.

    Examples
    --------
    Refuse a log that needs a repair:

    >>> import warnings, socml
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", socml.exceptions.DataWarning)
    """


class ExtrapolationWarning(SocmlWarning):
    """The input lies outside the conditions that the model was fitted on.

    Examples
    --------
    Stop instead of extrapolating:

    >>> import warnings, socml
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", socml.exceptions.ExtrapolationWarning)
    """


class FitWarning(SocmlWarning):
    """The training data, the labels or the way they are split limit what a fit or a search can learn.

    Examples
    --------
    Stop a fit that cannot be trusted:

    >>> import warnings, socml
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", socml.exceptions.FitWarning)
    """


class ReliabilityWarning(SocmlWarning):
    """The log contradicts the model or the nameplate, so the estimates may be wrong.

    Examples
    --------
    Hide them, in a program that reads `status` itself:

    >>> import warnings, socml
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", socml.exceptions.ReliabilityWarning)
    """


class InputError(ValueError):
    """A log or a setting cannot be used. The message names the cause and the cure.

    Examples
    --------
    >>> import socml
    >>> try:
    ...     socml.SOCEstimator(chemistry="lfp").fit(socml.datasets.load_sample().data)
    ... except socml.exceptions.InputError as error:
    ...     print(error)
    Without labels, the capacity must be given. Set capacity_ah to the rated one.
    """
