"""The flags that describe a battery and its sensors, and the model that they ask for."""

import io
from pathlib import Path
from typing import Annotated, Any

from socml._utils.diagnostic import Setting, diagnostic_of
from socml.cli import _options as options
from socml.cli._options import about_battery, given
from socml.cli._terminal import as_flag

# These also apply to a saved model. The rest of a nameplate takes the place of one.
_FOR_A_SAVED_MODEL = ("series", "initial_soh", "initial_soh_std")


def _volts(text: str) -> Any:
    return about_battery(f"{text}, of one cell or of the whole battery.", "V")


def nameplate_settings(
    chemistry: options.Chemistry = None,
    capacity: Annotated[
        float | None, about_battery("The rated capacity of the battery in the logs.", "AH")
    ] = None,
    series: options.Series = None,
    max_voltage: Annotated[float | None, _volts("The top voltage of a charge")] = None,
    cutoff_voltage: Annotated[float | None, _volts("The bottom voltage, at 0% SOC")] = None,
    nominal_voltage: Annotated[float | None, _volts("The nominal voltage")] = None,
    resistance: Annotated[
        float | None, about_battery("The whole battery's resistance to a short pulse, at 25 °C.", "OHM")
    ] = None,
    ocv: Annotated[
        Path | None, about_battery("A CSV of SOC and open-circuit volts, in place of --chemistry.", "FILE")
    ] = None,
    initial_soh: Annotated[
        float | None, about_battery("The health when the log starts: 0.85 for 85%.", "FRACTION")
    ] = None,
    initial_soh_std: Annotated[
        float | None, about_battery("The standard deviation of --initial-soh.", "FRACTION")
    ] = None,
) -> dict[str, Any]:
    """The parameters of `SOCEstimator` that the user gave from the battery's nameplate."""
    return given(
        chemistry=chemistry and chemistry.lower(),
        capacity_ah=capacity,
        series=series,
        max_voltage=max_voltage,
        min_voltage=cutoff_voltage,
        nominal_voltage=nominal_voltage,
        resistance_ohm=resistance,
        ocv=ocv and _read_ocv(ocv),
        initial_soh=initial_soh,
        initial_soh_std=initial_soh_std,
    )


def sensor_settings(
    current_gain_std: Annotated[
        float | None,
        about_battery("The standard deviation of the current sensor's gain: 0.01 for 1%.", "FRACTION"),
    ] = None,
    current_offset_std: Annotated[
        float | None, about_battery("The standard deviation of the current sensor's offset.", "A")
    ] = None,
    voltage_offset_std: Annotated[
        float | None, about_battery("The standard deviation of the whole battery's voltage offset.", "V")
    ] = None,
) -> dict[str, float]:
    """The sensor parameters of `SOCEstimator` that the user gave."""
    return given(
        current_gain_std=current_gain_std,
        current_offset_std=current_offset_std,
        voltage_offset_std=voltage_offset_std,
    )


def _read_ocv(path: Path) -> list[list[float]]:
    """Rows of (SOC as a fraction, volts). A header is optional, and may put SOC in the second column."""
    import pandas as pd

    from socml.io import decode, separator_of

    text = decode(path).strip()
    separator = separator_of(text.partition("\n")[0])
    refusal = ValueError(
        f"{path} is no OCV table. Give two columns of numbers: SOC, and the open-circuit volts."
    )
    try:
        fields = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str)
    except ValueError:
        raise refusal from None
    numbers = fields.apply(lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce"))
    table = numbers[1:] if numbers.iloc[0].isna().all() else numbers
    if table.shape[1] != 2 or len(table) < 2 or table.isna().any(axis=None):
        raise refusal
    names = fields.iloc[0].str.lower()
    soc, volts = table.to_numpy(float).T[:: -1 if "soc" in names[1] and "soc" not in names[0] else 1]
    is_percent = soc.max() > 1.5
    return [[float(one) / (100 if is_percent else 1), float(v)] for one, v in zip(soc, volts, strict=True)]


def flag_of(setting: Setting) -> str:
    """A nameplate's `min_voltage` is --cutoff-voltage, because --min-voltage asks for a forecast."""
    return "--cutoff-voltage" if setting.name == "min_voltage" else as_flag(setting)


def replaces_a_model(nameplate: dict[str, Any]) -> bool:
    return any(name not in _FOR_A_SAVED_MODEL for name in nameplate)


def model_for(
    path: Path | None, nameplate: dict[str, Any], sensors: dict[str, float], parallel: int | None = None
) -> Any:
    """The saved model at `path`, adapted to the battery, or else a `Nameplate`."""
    from socml._persistence.either_file import load_model
    from socml.estimators import Nameplate, adapted

    settings: dict[str, Any] = nameplate | sensors
    series = settings.pop("series", None)
    if path and replaces_a_model(nameplate):
        flags = " and ".join(flag_of(Setting(name)) for name in nameplate if name not in _FOR_A_SAVED_MODEL)
        raise ValueError(f"The nameplate's flags take the place of a model. Leave out {flags}, or {path}.")
    if path:
        return adapted(load_model(path), series or 1, parallel or 1, settings)
    if "capacity_ah" not in settings or settings.keys().isdisjoint(("chemistry", "ocv")):
        raise ValueError(
            "Without a model, give both --chemistry and --capacity, from the battery's nameplate. "
            "--ocv can take the place of --chemistry."
        )
    if parallel:
        raise ValueError("--capacity is that of the whole battery. Leave out --parallel.")
    try:
        return Nameplate.of(series, settings)
    except ValueError as error:
        raise ValueError(diagnostic_of(error).render(flag_of)) from None


def fixed_model_for(path: Path | None, nameplate: dict[str, Any], sensors: dict[str, float]) -> Any:
    """A fitted model, for a command that has no log from which to count the cells in series."""
    from socml.estimators import Series

    model = model_for(path, nameplate, sensors)
    if path:
        return model
    if not model.series:
        raise ValueError("Give the number of cells in series with --series. For a single cell, that is 1.")
    return model.model(Series(model.series, sure=True))
