"""`load_logs`: from files and folders to labelled rows."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sklearn.utils import Bunch

from socml._utils.checks import check_number
from socml._utils.diagnostic import Setting
from socml.datasets._find import Location, find_files
from socml.datasets._loader import Loader
from socml.datasets._manifest import read_manifest
from socml.io import counted, read_quietly


def load_logs(
    paths: Location | Iterable[Location],
    *,
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    soc_column: str | None = None,
    manifest: Location | None = None,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    current_sign: str | None = None,
    sheet: str | int | None = None,
    temperature: float | None = None,
) -> Bunch:
    """Read and label your own logs, ready for ``fit``.

    Each test in each file becomes a run. Logs faster than 1 Hz are averaged to 1 s. If any log is a drive
    cycle, those that are not (OCV, pulse and constant-current tests) are left out, unless the manifest gives
    their cycle.

    Parameters
    ----------
    paths : path or list of paths
        Files, zip archives, or folders to search with their subfolders.
    capacity_ah : float, optional
        Rated capacity in Ah. Needed unless `soc_column` or the manifest stands in, or the files are CALCE's.
    initial_soc : float, optional
        The SOC at which every log starts, as a fraction. By default `socml.reference_soc` finds an anchor.
    soc_column : str, optional
        A column of the files that holds the labels, as a fraction or in percent.
    manifest : path, optional
        A CSV with ``file`` and any of ``cycle``, ``temperature`` (°C), ``initial_soc`` and ``capacity_ah``.
        Its entries come before everything else. By default, ``manifest.csv`` in a given folder.
    columns, units, current_sign, sheet, temperature : optional
        As in `socml.read_log`, for every file.

    Returns
    -------
    sklearn.utils.Bunch
        ``data`` (``time`` in s, ``current`` in A, ``voltage`` in V, ``temperature`` in °C if known, ``run``),
        ``target`` (SOC as a fraction), per-row ``cycle`` and ``ambient`` (°C), ``capacity_ah``,
        ``simulated``, ``name``, and ``notes``, which say how the labels were made and what was left out.

    See Also
    --------
    socml.read_log : Read one file.
    socml.reference_soc : Label one log.

    Examples
    --------
    >>> import pathlib, tempfile, socml
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "US06_10degC.csv")
    ...     _ = path.write_text("time,current,voltage\\n0,0,4.0\\n1800,-1,3.7\\n")
    ...     cells = socml.datasets.load_logs(folder, capacity_ah=2.0, initial_soc=0.75)
    >>> cells.target.tolist(), cells.cycle[0], float(cells.ambient[0])
    ([0.75, 0.5], 'US06', 10.0)
    """
    facts: dict[str, Any] = {"capacity_ah": capacity_ah, "initial_soc": initial_soc, "soc_column": soc_column}
    reading: dict[str, Any] = {
        "columns": columns,
        "units": units,
        "current_sign": current_sign,
        "sheet": sheet,
    }
    return load_labelled(paths, manifest=manifest, temperature=temperature, **facts, **reading)


def load_labelled(
    paths: Location | Iterable[Location], spell: Callable[[Setting], str] = str, **options: Any
) -> Bunch:
    """`load_logs`, with `spell` to write the settings that its notes name."""
    facts = {name: options.pop(name, None) for name in ("capacity_ah", "initial_soc")}
    check_number("capacity_ah", facts["capacity_ah"], 0, above=True)
    check_number("initial_soc", facts["initial_soc"], 0, 1.05)
    if soc_column := options.pop("soc_column", None):
        options["columns"] = {**(options.get("columns") or {}), "soc": soc_column}
    return _load(Loader.load, paths, spell, facts, **options)


def load_unlabelled(
    paths: Location | Iterable[Location], spell: Callable[[Setting], str] = str, **options: Any
) -> Bunch:
    """`load_labelled` without labels: no ``target`` or ``capacity_ah``, and no run is left out."""
    return _load(Loader.load_unlabelled, paths, spell, {}, **options)


def _load(
    load: Callable[[Loader, list[Path], str], Bunch],
    paths: Location | Iterable[Location],
    spell: Callable[[Setting], str],
    facts: Mapping[str, Any],
    manifest: Location | None = None,
    **reading: Any,
) -> Bunch:
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    defaults = {**facts, "temperature": reading.get("temperature")}
    with TemporaryDirectory() as scratch:
        files, manifests = find_files(given, Path(scratch))
        if manifest:
            manifests = [Path(manifest)]
            files = [file for file in files if file.resolve() != manifests[0].resolve()]
        entries = {file: entry for path in manifests for file, entry in read_manifest(path, files).items()}
        name = given[0].resolve().name if len(given) == 1 else counted(len(files), "log")
        return load(Loader(partial(read_quietly, **reading), entries, defaults, given, spell), files, name)
