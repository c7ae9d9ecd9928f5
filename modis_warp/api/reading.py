"""Open files as scenes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import xarray as xr

from modis_warp.core.messages import for_python
from modis_warp.core.options import from_keywords
from modis_warp.ingest.meaning.fields import Chunks
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.scene import read_scene


@for_python
def open_scene(
    path_or_paths: PathLike | Iterable[PathLike],
    *,
    band: str | int | Sequence[str | int] | None = None,
    quantity: str | None = None,
    resolution: float | str | None = None,
    crs: Any = None,
    like: PathLike | xr.DataArray | xr.Dataset | None = None,
    bbox: Sequence[float] | None = None,
    bbox_crs: Any = None,
    swath_blocks: bool = False,
    geolocation: PathLike | Iterable[PathLike] | None = None,
    nodata: float | None = None,
    valid_range: Sequence[float] | None = None,
    quality: str | Sequence[str] | None = None,
    keep_uncertain: bool = False,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Read a satellite file as a georeferenced array of physical values, NaN where missing.

    Swaths are averaged onto a map, by default in equal-area cells of 10 km. Rasters keep their grid unless
    `resolution`, `crs` or `like` asks for another.

    Parameters
    ----------
    path_or_paths
        A MODIS HDF4 file, a NetCDF or HDF-EOS5 file or anything rasterio opens. Several files form a mosaic.
    band
        A band's number, a field's or variable's name, a common name such as "nir", or an index such as
        "NDVI". Several give a ``band`` dimension. The default for Level-1B is band 3.
    quantity
        For Level-1B: "radiance" (the default), "reflectance" or "brightness_temperature".
    resolution
        The cell size, in metres or as text such as "10km" or "0.05deg".
    crs
        The map projection, in any form that pyproj takes.
    like
        A raster, or its path, whose grid to use.
    bbox, bbox_crs
        Read only the rows and columns that this box touches: (west, south, east, north), in longitude and
        latitude unless `bbox_crs` names another map.
    swath_blocks
        Average blocks of a swath's own rows and columns, and attach 2-D latitude and longitude.
    geolocation
        The granule's MOD03 or MYD03; for a mosaic, those of all its granules in any order.
    nodata
        A further stored value that marks a gap.
    valid_range
        The least and greatest physical values to keep.
    quality
        A rule such as "QC_Day:0-1=0,1": keep cells where bits 0 to 1 of that field read 0 or 1. Thresholds
        and ranges are written "qa_value>=0.75" and "view_angle=0-40". Of several rules, all apply.
        "auto" is the product's own cloud mask.
    keep_uncertain
        Keep the Level-1B pixels that have the worst uncertainty index.
    chunks
        Return a Dask array, with chunks of this many cells a side.

    Returns
    -------
    xarray.DataArray
        Its last dimensions are ``y`` and ``x``. Where its ``in_domain`` coordinate is false, as outside a
        swath or on the sea in a land product, a NaN is not a gap.
    """
    if isinstance(geolocation, Iterator):
        geolocation = list(geolocation)  # each granule of a mosaic looks through them all
    return read_scene(path_or_paths, from_keywords(ReadOptions, locals()))
