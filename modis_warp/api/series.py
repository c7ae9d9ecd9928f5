"""Open files as a time series."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import xarray as xr

from modis_warp.core.messages import for_python
from modis_warp.core.options import from_keywords
from modis_warp.ingest.meaning.fields import Chunks
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.stack import read_series


@for_python
def open_series(
    path_or_paths: Any,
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
    date_format: str | None = None,
    skip_unreadable: bool = False,
    between: Sequence[Any] | None = None,
    collection: str | None = None,
) -> xr.DataArray:
    """Stack satellite files by date, on one grid. ``fill(stack, series=True)`` fills the result.

    Tiles and granules of one date form a mosaic, and a date with no observation is kept. The keywords not
    listed here are those of `open_scene`.

    Parameters
    ----------
    path_or_paths
        Files, folders or wildcards. A file may hold one date, or be a cube of several. Or a Dataset of
        bands and masks, whose variables `band` and `quality` name. Or STAC: the path or address of
        items, a catalogue or an API, or items as dictionaries or as pystac's objects.
    band
        As for `open_scene`. Where each date has a file for each layer, words from the names of those wanted.
    quality
        As for `open_scene`. A rule's field may be a folder or a wildcard, whose files are matched by date.
    date_format
        How the names spell the date, such as ``"%d-%m-%Y"``. By default the date comes from the metadata,
        or else from a name in any of the usual spellings.
    skip_unreadable
        Warn of a file that cannot be read or dated, and go on without it.
    between
        The first and the last date to keep, such as ``("2022-01-01", "2022-12-31")``.
    collection
        The STAC collection to search.

    Returns
    -------
    xarray.DataArray
        Its dimensions are (time, y, x), or (time, band, y, x), in order of time. A large one is backed by
        Dask, a date to a chunk. Its ``in_domain`` coordinate is false at the cells that no file covers, and
        at those that a long series never observed; it is absent if there are none.
    """
    if isinstance(geolocation, Iterator):
        geolocation = list(geolocation)
    reading, choices = from_keywords(ReadOptions, locals()), from_keywords(SeriesOptions, locals())
    return read_series(path_or_paths, reading, choices).stack
