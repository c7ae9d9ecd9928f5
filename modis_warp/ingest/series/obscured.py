"""Ask a series' own sources where there is ground that they do not show."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import DOMAIN
from modis_warp.core.messages import gathering
from modis_warp.errors import InputError
from modis_warp.grids.align import align
from modis_warp.ingest.series.survey import Surveyed

# Ground that is hidden on every date is so on any few, and each of these is read once more.
_MOST_ASKED = 8


def obscured_cells(sources: Sequence[Surveyed], stack: xr.DataArray) -> np.ndarray:
    """Return the cells (y, x) where some source has a value that a quality rule rejects, or flags a cloud.

    A value does not count where the quality layer calls the cell water, or puts it outside in another way.
    """
    grid = stack.isel(dict.fromkeys(stack.dims[:-2], 0), drop=True)
    obscured, other_surface = np.zeros((2, *grid.shape), bool)
    for each in _spread(sources):
        with suppress(InputError), gathering():
            if (cloudy := each.source.cloudy_cells(each.options)) is not None:
                obscured |= _anywhere(cloudy, grid)
            if each.options.quality:
                valued = _anywhere(each.source.read(replace(each.options, quality=None)).notnull(), grid)
                screened = each.source.read(each.options)
                obscured |= valued
                if DOMAIN in screened.coords:
                    other_surface |= valued & _anywhere(~screened[DOMAIN], grid)
    return obscured & ~other_surface


def _spread(sources: Sequence[Surveyed]) -> list[Surveyed]:
    """Some sources from all through the series, for each of a few of its grids."""
    tiles: dict[object, list[Surveyed]] = {}
    for each in sources:
        if each.footprint:
            tiles.setdefault(each.footprint.grid, []).append(each)

    def few(items: list) -> list:
        return items[:: -(-len(items) // _MOST_ASKED)]

    return [each for tile in few(list(tiles.values())) for each in few(tile)]


def _anywhere(marks: xr.DataArray, grid: xr.DataArray) -> np.ndarray:
    """Where booleans (..., y, x) are true in some layer, on the cells of `grid`."""
    plane = marks.any(marks.dims[:-2]).compute(scheduler=THREADS).astype(np.float32)
    return np.asarray(align(plane, grid, resampling="nearest") > 0)
