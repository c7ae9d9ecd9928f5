"""The date of each band of a raster that was made from a cube, or from dated files."""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np
from rasterio.io import DatasetReader

from modis_warp.core.dates import TIME
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.cf_time import decode_months, decode_times
from modis_warp.ingest.naming.dates import dates_of_names
from modis_warp.ingest.naming.layers import layer_of


def band_dates(source: DatasetReader, numbers: list[int]) -> np.ndarray | None:
    """Return the dates of these bands, if the file's bands have dates of their own."""
    tags = [Attributes(source.tags(number)) for number in source.indexes]
    chosen = np.array(numbers) - 1
    if (along_axis := _along_a_cubes_axis(Attributes(source.tags()), tags)) is not None:
        return _if_distinct(along_axis[chosen])
    # One date for all bands is the file's, which its own tags or its name give.
    if (in_tags := _if_varied(_in_tags(tags))) is not None:
        return _if_distinct(in_tags[chosen])
    files = _virtual_sources(source)
    with suppress(InputError):  # a name with two readings
        if (named := _if_varied(dates_of_names(files, None))) is not None:
            are_tiles = len({layer_of(Path(files[at])) for at in chosen}) == 1
            return named[chosen] if are_tiles else _if_distinct(named[chosen])
    return None


def _if_varied(dates: list[np.datetime64 | None]) -> np.ndarray | None:
    return np.array(dates, TIME) if len(set(dates)) > 1 and all(date is not None for date in dates) else None


def _if_distinct(dates: np.ndarray) -> np.ndarray | None:
    """Bands that share a date differ in something else, such as their height, and so are no series."""
    return dates if len(set(dates)) == len(dates) else None


def _along_a_cubes_axis(shared: Attributes, tags: list[Attributes]) -> np.ndarray | None:
    """GDAL gives each band its place along a NetCDF dimension, and the file that dimension's units."""
    for key in (key for key in tags[0] if key.startswith("netcdf_dim_")):
        name = key.removeprefix("netcdf_dim_")
        units, values = shared.text(f"{name}#units"), [each.numbers(key) for each in tags]
        if " since " in units and all(value.size == 1 and np.isfinite(value[0]) for value in values):
            dates = decode_times(np.concatenate(values), units, shared.text(f"{name}#calendar"))
            return decode_months(np.concatenate(values), units) if dates is None else dates
    return None


def _in_tags(tags: list[Attributes]) -> list[np.datetime64 | None]:
    seconds = [re.match(r"-?\d{1,11}\b", each.text("grib_valid_time")) for each in tags]
    return [
        np.datetime64(int(match[0]), "s") if match else each.start_time()
        for match, each in zip(seconds, tags, strict=True)
    ]


def _virtual_sources(source: DatasetReader) -> list[str]:
    """The name of the file that each band of a VRT refers to."""
    numbers = source.indexes if source.driver == "VRT" else ()
    texts = [source.tags(number, ns="vrt_sources").get("source_0", "") for number in numbers]
    files = [re.search(r"<SourceFilename[^>]*>([^<]*)", text) for text in texts]
    return [PureWindowsPath(file[1]).name if file else "" for file in files]
