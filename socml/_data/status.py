"""The reasons why an estimate cannot be relied on."""

from enum import IntFlag


class Status(IntFlag):
    """The bits of the column `status`, which is 0 while `soc` and `soc_std` can be relied on.

    Each bit depends only on the rows so far, and clears when its cause has gone.

    Attributes
    ----------
    VOLTAGE_MISMATCH
        The voltage contradicts the model by more than the model's error and the uncertainty explain.
    CURRENT_FAULT
        The voltage moves up and down and the current does not follow. The sensor may be dead or reversed.
    WRONG_BATTERY
        The estimated capacity, OCV curve or sensor offset is implausible. It may be another battery.
    CELL_LIMIT
        The lowest or the highest cell of a pack is beyond the model's voltage limits.

    See Also
    --------
    SOCEstimator : The estimator that reports a status.

    References
    ----------
    Y. Bar-Shalom, X. R. Li and T. Kirubarajan, "Estimation with Applications to Tracking and Navigation",
    Wiley, 2001. Its tests of a filter's consistency are the basis of `VOLTAGE_MISMATCH`.

    Examples
    --------
    >>> import socml
    >>> [reason.name for reason in socml.Status(3)]
    ['VOLTAGE_MISMATCH', 'CURRENT_FAULT']
    """

    VOLTAGE_MISMATCH = 1
    CURRENT_FAULT = 2
    WRONG_BATTERY = 4
    CELL_LIMIT = 8

    @property
    def ndim(self) -> int:
        """A flag can be iterated over, so pandas needs this to accept it in `column & flag`."""
        return 0
