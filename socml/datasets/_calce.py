"""The CALCE INR18650-20R drive cycles: downloaded once, checked, and cached as parsed tables."""

import os
from contextlib import suppress
from functools import partial
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pooch
from rich.console import Console
from rich.progress import track
from sklearn.utils import Bunch

from socml import __version__
from socml._utils.files import atomic_path
from socml.datasets._calce_protocol import is_calce
from socml.datasets._find import Location, find_files
from socml.datasets._loader import Loader
from socml.io import DAMAGE, read_quietly, unpack, warnings_of

_URL = "https://web.calce.umd.edu/batteries/data/"
_ARCHIVES = [f"SP2_{t}C_{cycle}.zip" for t in (0, 25, 45) for cycle in ("DST", "FUDS", "US06", "BJDST")]
_CREDIT = (
    "Measured by CALCE, University of Maryland. Please cite Zheng et al., Applied Energy 183 (2016) 513; "
    "Xing et al., Applied Energy 113 (2014) 106; and He et al., IJEPES 62 (2014) 783."
)


def load_calce(path: Location | None = None) -> Bunch:
    """Load CALCE's DST, FUDS, US06 and BJDST tests of a 2.0 Ah INR18650-20R cell at 0, 25 and 45 °C.

    Each run is the drive cycle of one workbook, until SOC reaches 0. Labels come from the cycler's counters,
    anchored at the full charge that precedes it. Downloads and parsed tables are kept in the user's cache
    folder, or in the folder that the environment variable ``SOCML_DATA`` names.

    Parameters
    ----------
    path : str or path, optional
        A folder with the workbooks or their zip archives. By default they are downloaded, once.

    Returns
    -------
    sklearn.utils.Bunch
        As from `load_logs`.

    See Also
    --------
    load_sample : Simulated drive cycles that need no download.
    load_logs : Your own logs.

    References
    ----------
    Zheng et al., Applied Energy 183 (2016) 513. CALCE asks users of the data to cite it, with the papers in
    ``notes``.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_calce()  # doctest: +SKIP
    >>> sorted(set(cells.cycle))  # doctest: +SKIP
    ['BJDST', 'DST', 'FUDS', 'US06']
    """
    home = Path(os.environ.get("SOCML_DATA") or pooch.os_cache("socml")).expanduser()
    folder = _download(home / "calce") if path is None else Path(path)
    with TemporaryDirectory() as scratch:
        found = {file.name: file for file in find_files([folder], Path(scratch))[0] if is_calce(file)}
        if not found:
            raise ValueError(
                f"{folder} has no CALCE workbooks, which are named like 11_05_2015_SP20-2_DST_80SOC.xls. For "
                "other files, use load_logs."
            )
        workbooks = [found[name] for name in sorted(found)]
        cells = Loader(partial(_read_cached, cache=home / "parsed"), required=workbooks).load(
            workbooks, "calce"
        )
    cells.notes.append(_CREDIT)
    return cells


def _checksums() -> dict[str, str]:
    lines = files(__package__).joinpath("calce.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def _verified_digest(workbook: Path) -> str:
    digest = pooch.file_hash(str(workbook))
    if _checksums().get(workbook.name, digest) != digest:
        raise ValueError(
            f"{workbook} differs from the published workbook (SHA-256). Delete it and download it again, or "
            "read a changed copy with load_logs."
        )
    return digest


def _read_cached(workbook: Path, cache: Path) -> pd.DataFrame:
    parsed = cache / f"{_verified_digest(workbook)}-{__version__}.parquet"
    with suppress(OSError, ValueError):  # absent or damaged
        return pd.read_parquet(parsed)
    log = read_quietly(workbook)
    if warnings_of(log):  # the cache cannot hold them, and they must be shown each time
        return log
    log.attrs = {}
    with suppress(OSError), atomic_path(parsed) as scratch:  # a read-only cache only costs time
        log.to_parquet(scratch)
    return log


def _download(folder: Path) -> Path:
    """An archive's folder appears only once its workbooks are checked, so a broken download is retried."""
    missing = [name for name in _ARCHIVES if not _is_present(name, folder)]
    console = Console(stderr=True)
    for name in track(missing, "Downloading CALCE", console=console, disable=not missing):
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", dir=folder) as scratch:
            archive, unpacked = Path(scratch, name), Path(scratch, "unpacked")
            try:
                pooch.HTTPDownloader(timeout=30)(_URL + name, str(archive), None)
            except OSError as error:
                raise OSError(
                    f"Could not download {_URL}{name} ({type(error).__name__}); you may be offline. Fetch "
                    f"{', '.join(missing[missing.index(name) :])} from {_URL} on any machine and put them, "
                    f"or their workbooks, in {folder}. Or pass the folder that holds them."
                ) from None
            try:
                workbooks = [file for file in unpack(archive, unpacked) if is_calce(file)]
                if not [_verified_digest(workbook) for workbook in workbooks]:
                    raise ValueError("It holds no CALCE workbook.")
            except (ValueError, *DAMAGE) as error:
                raise ValueError(f"{_URL}{name} is not the archive expected. {error}") from None
            if not _is_present(name, folder):  # another process may have been quicker
                unpacked.replace(folder / Path(name).stem)
    return folder


def _is_present(archive: str, folder: Path) -> bool:
    _, celsius, cycle = Path(archive).stem.split("_")
    spellings = [f"_{celsius}", ""] if celsius == "25C" else [f"_{celsius}"]
    patterns = [archive, *(f"*SP20-?{spelling}_{cycle}_*SOC.xls*" for spelling in spellings)]
    found = (path for pattern in patterns for path in folder.rglob(pattern))
    return any(not path.relative_to(folder).parts[0].startswith(".") for path in found)
