"""From a fitted model to a folder of C."""

import copy
import os
from pathlib import Path
from typing import Any

from socml.estimators import SOCEstimator
from socml.export._fitted import exportable, take_values
from socml.export._folder import write_folder
from socml.export._headers import fitted_header, sizes_header
from socml.export._names import check_name, named_files
from socml.export._readme import Footprint, measure, write_readme
from socml.export._runtime import read_runtime

# The size of the bank in a small build. It is the largest whose state fits in 6 kB.
SMALL_FILTERS = 5


def export_c(model: Any, folder: str | os.PathLike[str], name: str = "cell") -> None:
    """Write a fitted model as C99 for a microcontroller: single precision, with no heap and no globals.

    The folder gets `<name>.h`, `<name>.c` and three headers that they include, a `CMakeLists.txt`, a README
    with this model's sizes and ranges, and in `example/` a program that reads CSV. An earlier export is
    replaced. If any other file is in the way, nothing is written.

    Parameters
    ----------
    model : SOCEstimator or ExtendedKalmanSOC
        Fitted, scaled or made from a datasheet, or a fitted search over one. For less RAM, call
        `set_params(max_filters=5)` on a SOCEstimator first.
    folder : str or path
        It is made if need be.
    name : str, default="cell"
        A C identifier that begins every public name, as in `cell_update`. Exports of different names link
        into one program.

    See Also
    --------
    SOCEstimator.stream : The same steps in Python. Its `snapshot` gives bytes that the C can load.

    Examples
    --------
    >>> import pathlib, socml
    >>> model = socml.SOCEstimator.from_datasheet("lfp", capacity_ah=100, series=4)
    >>> socml.export_c(model, "firmware", name="house")
    >>> "house_update" in pathlib.Path("firmware/house.h").read_text()
    True
    """
    check_name(name)
    model = exportable(model)
    fitted = take_values(model)
    files = read_runtime(fitted.kind)
    files["gauge_fitted.h"] = fitted_header(fitted)
    files["gauge_sizes.h"] = sizes_header(fitted, files["gauge_fitted.h"], model._outputs)
    files["README.md"] = write_readme(model, fitted)
    write_folder(Path(folder), named_files(files, name), name)


def small_build(model: Any) -> Any:
    """The model with a bank that fits a small microcontroller. An ExtendedKalmanSOC is small already."""
    model = exportable(model)
    if not isinstance(model, SOCEstimator):
        return model
    return copy.copy(model).set_params(max_filters=min(model.max_filters, SMALL_FILTERS))


def footprint(model: Any) -> Footprint:
    return measure(take_values(exportable(model)))
