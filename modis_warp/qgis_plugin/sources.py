"""From the sources of QGIS's raster layers to the files and the band that modis-warp takes."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .errors import PluginError

# These are GDAL's names for one variable of a file. It allows a name without quotes if that is clear.
_FILE = r'(?:"(?P<quoted>.+?)"|(?P<bare>(?:[a-z]:)?[^:"]+))'
_SUBLAYERS = (
    rf"(?:NETCDF|ZARR):{_FILE}:(?P<variable>.+)",
    # GDAL turns the spaces of an HDF5 path into underscores, which modis-warp forgives in the last part only.
    rf"HDF5:{_FILE}:.*/(?P<variable>[^/]+)",
    rf'HDF4_EOS:EOS_(?:GRID|SWATH):{_FILE}:(?:"[^"]*"|[^:]*):(?P<variable>.+)',
    # Such a field is known only by its place in the file, which modis-warp does not take.
    rf"HDF4_SDS:\w+:{_FILE}:(?P<variable>)\d+",
)


class Source(NamedTuple):
    """Where a layer's values are."""

    file: Path
    variable: str | None  # None for a whole file, and empty if the source does not name its variable


def source_of(uri: str) -> Source:
    """Part a layer's source, and refuse one that is not on this computer's disks."""
    file, variable = uri, None
    if not os.path.exists(uri):  # noqa: PTH110  (it never raises)
        file = uri.partition("|option:")[0]
        for pattern in _SUBLAYERS:
            if match := re.fullmatch(pattern, file, re.IGNORECASE):
                file, variable = match["quoted"] or match["bare"], match["variable"].strip('"')
                break
    if not os.path.exists(file):  # noqa: PTH110
        # The source of a service may hold a password, so it is not repeated here.
        raise PluginError(
            "A layer is not a file on this computer. Save it as a GeoTIFF with Export > Save As, "
            "and choose that."
        )
    return Source(Path(file).absolute(), variable)


def files_and_band(sources: Sequence[Source], typed_band: str) -> tuple[list[Path], str]:
    """A band that the user has typed prevails. Otherwise the layers' own variables are the bands."""
    variables: dict[Path, list[str | None]] = {}
    for file, variable in dict.fromkeys(sources):
        variables.setdefault(file, []).append(variable)
    if typed_band:
        return list(variables), typed_band
    first, *others = variables.values()
    if unnamed := [source.file for source in sources if source.variable == ""]:
        raise PluginError(f"QGIS does not say which field of {unnamed[0]} this is. Type its name under Band.")
    if any(set(each) != set(first) for each in others):
        raise PluginError(
            "The layers show different variables of their files. Choose layers of one variable, "
            "or type its name under Band."
        )
    return list(variables), ",".join(filter(None, first))
