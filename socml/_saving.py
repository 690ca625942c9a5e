"""What keeps a saved model loadable after its class has moved or changed."""

import copyreg
import pkgutil
from abc import ABCMeta
from typing import Any

from sklearn.base import BaseEstimator

FORMAT = 2


def check_format(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This file was saved in socml's format {number}, and this version reads formats up to {FORMAT}. "
            "Upgrade socml to load it."
        )


class _PublicName(ABCMeta):
    """Classes of this kind pickle as a look-up in `socml`, so their modules are free to move."""


def _reduce_class(cls: type) -> Any:
    import socml

    if cls.__module__.startswith("socml.") and cls.__name__ in socml.__all__:
        return pkgutil.resolve_name, (f"socml:{cls.__name__}",)
    return cls.__qualname__


copyreg.pickle(_PublicName, _reduce_class)


class Saved(BaseEstimator, metaclass=_PublicName):
    """Saves under its public name with a format number. Keep state to plain values, arrays and estimators."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_socml_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format(number := state.pop("_socml_format"))
        super().__setstate__(self._from_format_1(state) if number == 1 else state)

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        """Today's state from that of format 1. A class whose state has changed overrides this."""
        return state
