"""Structs for the kernels: a class lists the fields, and numba reads and writes them by name."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]


class Record:
    """Each annotated field takes its type and shape from its default, or is another record.

    Kernels never see an instance, only elements of the arrays that `new` makes. A field that is saved may
    declare its valid values, as `Annotated[int, Range(0, 15)]`. See `socml._utils.ranges`.
    """

    by_dtype: ClassVar[dict[np.dtype, type["Record"]]] = {}
    _defaults: ClassVar[Records]

    def __init_subclass__(cls) -> None:
        defaults = {
            name: np.asarray(getattr(cls, name) if hasattr(cls, name) else kind.new()[0])
            for name, kind in cls.__annotations__.items()
        }
        layout = np.dtype([(name, one.dtype, one.shape) for name, one in defaults.items()], align=True)
        cls._defaults = np.zeros(1, layout)
        for name, default in defaults.items():
            cls._defaults[name] = default
        Record.by_dtype[layout] = cls

    @classmethod
    def new(cls, n: int = 1, /, **values: Any) -> Any:
        """An array of n records, with the defaults where no value is given."""
        records = cls._defaults.repeat(n)
        for name, value in values.items():
            records[name] = value
        return records


def as_plain(records: Records) -> dict[str, list[Any]]:
    """The keywords of `Record.new` that make these records again, for saving with a model."""
    return {name: records[name].tolist() for name in records.dtype.names or ()}
