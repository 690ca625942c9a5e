"""What keeps a pickled model loadable after its class has moved or changed."""

from typing import Any

from sklearn.base import BaseEstimator

FORMAT = 1


def check_format(number: int) -> None:
    if number > FORMAT:
        raise ValueError(
            f"This file was saved in socml's format {number}, and this version reads formats up to {FORMAT}. "
            "Upgrade socml to load it."
        )


class Saved(BaseEstimator):
    """Pickles as `socml.<Name>` with a format number. Keep state to plain values, arrays and estimators."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        import socml

        if cls.__module__.startswith("socml.") and cls.__name__ in socml.__all__:
            cls.__module__ = "socml"

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_socml_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format(state.pop("_socml_format"))
        super().__setstate__(state)
