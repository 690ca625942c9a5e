"""What keeps a saved model loadable after its class has moved or changed."""

import copyreg
import pkgutil
from abc import ABCMeta
from collections.abc import Mapping
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

import socml
from socml._persistence.migrations import format_2
from socml._persistence.plain import KINDS, Kind, from_plain, to_plain

FORMAT = 3
FORMAT_KEY = "_socml_format"


def check_format(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This file was saved in socml's format {number}, and this version reads formats up to {FORMAT}. "
            "Upgrade socml to load it."
        )


class _PublicName(ABCMeta):
    """Classes of this kind pickle as a look-up in `socml`, so their modules are free to move."""


def _reduce_class(cls: type) -> Any:
    if cls.__module__.startswith("socml.") and cls.__name__ in socml.__all__:
        return pkgutil.resolve_name, (f"socml:{cls.__name__}",)
    return cls.__qualname__


copyreg.pickle(_PublicName, _reduce_class)


class Saved(BaseEstimator, metaclass=_PublicName):
    """Saves under its public name with a format number. Keep state to plain values, arrays and estimators."""

    # Other libraries' objects that a user may pass as settings, and that are saved as plain values.
    _kinds: ClassVar[Mapping[str, Kind]] = KINDS

    def __getstate__(self) -> dict[str, Any]:
        return {**to_plain(super().__getstate__(), self._kinds), FORMAT_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state[FORMAT_KEY])
        state = from_plain(state, self._kinds)
        number = state.pop(FORMAT_KEY)
        state = self._from_format_1(state) if number == 1 else state
        super().__setstate__(self._from_format_2(format_2.upgrade(state)) if number <= 2 else state)

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        """The state of format 2 from that of format 1. A class whose state has changed overrides this."""
        return state

    def _from_format_2(self, state: dict[str, Any]) -> dict[str, Any]:
        """Today's state from that of format 2, which already has today's names."""
        return state

    def _check_fitted_state(self) -> None:
        """Raise unless what `socml.load` has read is safe for the kernels, which check no bounds.

        A class checks the type and shape of each array that it hands to one, and each number that sizes or
        indexes an array. The estimators inside it have been checked already.
        """


def public_class(name: str) -> type[Saved] | None:
    found = getattr(socml, name) if name in socml.__all__ else None
    return found if isinstance(found, _PublicName) else None  # type: ignore[return-value]
