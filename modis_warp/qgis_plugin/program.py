"""Find the program modis-warp, and give it an environment without QGIS's own libraries."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from .errors import PluginError

WHERE_TO_SET = "Settings > Options > Processing > Providers > modis-warp"
_NAME = "modis-warp.exe" if sys.platform == "win32" else "modis-warp"
# QGIS that was started from a menu often lacks the PATH of the user's terminal.
_FOLDERS_AT_HOME = (
    ".local/bin",
    "modis-warp/.venv/bin",
    "modis-warp/.venv/Scripts",
    "*/envs/modis-warp/bin",
    "*/envs/modis-warp/Scripts",
    "AppData/Local/*/envs/modis-warp/Scripts",
    "AppData/Local/Programs/Python/*/Scripts",
    "AppData/Roaming/Python/*/Scripts",
    "Library/Python/*/bin",
)
_SHARED_FOLDERS = ("/usr/local/bin", "/opt/homebrew/bin")
# QGIS points these at its own Python, drivers and tables, which another release of them cannot use.
_QGIS_VARIABLES = ("PYTHON", "GDAL_", "PROJ_", "GEOTIFF_CSV", "HDF5_PLUGIN_PATH", "NETCDF_PLUGIN_PATH")


def find_program(setting: str, environment: Mapping[str, str], home: Path) -> Path:
    """Return the program that the `setting` names, or without one, the first that can be found."""
    if setting:
        named = Path(os.path.expanduser(setting.strip().strip('"'))).absolute()  # noqa: PTH111  (it never raises)
        if not _can_run(named):
            raise PluginError(f"{named} is not a program. Choose the file {_NAME} under {WHERE_TO_SET}.")
        return named
    for folder in _folders(environment, home):
        if _can_run(folder / _NAME):
            return folder / _NAME
    raise PluginError(
        "The program modis-warp was not found. It is installed apart from QGIS, with Python 3.11 or later: "
        'run "pip install ." in a clone of the project, or "pip install" with the file name of its wheel. '
        f"If it is installed already, choose the file {_NAME} under {WHERE_TO_SET}."
    )


def environment_for(program: Path, environment: Mapping[str, str]) -> dict[str, str]:
    """Return what the `program` should get of QGIS's `environment`."""
    kept = {name: text for name, text in environment.items() if not name.upper().startswith(_QGIS_VARIABLES)}
    # On Windows a conda environment keeps its libraries there, and QGIS has others of the same names.
    if (libraries := program.parent.parent / "Library" / "bin").is_dir():
        kept["PATH"] = os.pathsep.join([str(libraries), kept.get("PATH", "")])
    # QGIS may hold a NetCDF file under HDF5's lock for writers, although it only shows the file.
    return kept | {"PYTHONIOENCODING": "utf-8", "HDF5_USE_FILE_LOCKING": "FALSE"}


def _folders(environment: Mapping[str, str], home: Path) -> Iterator[Path]:
    # A relative entry would run whatever lies in the working folder, which may be a download.
    yield from filter(Path.is_absolute, map(Path, environment.get("PATH", "").split(os.pathsep)))
    for pattern in _FOLDERS_AT_HOME:
        yield from sorted(home.glob(pattern))
    yield from filter(Path.is_absolute, map(Path, _SHARED_FOLDERS))


def _can_run(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)  # noqa: PTH113  (it never raises)
