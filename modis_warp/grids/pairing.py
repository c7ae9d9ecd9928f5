"""Carry yes-or-no flags from the cells of a quality field to those of an image."""

import numpy as np
import xarray as xr

from modis_warp.core.georeference import is_rotated, is_swath, transform_of
from modis_warp.errors import InputError
from modis_warp.grids.align import align

# Grids that were cropped to one area may differ by a cell at their edges.
_UNCOVERED_CELLS = 2


def flags_on(flags: xr.DataArray, image: xr.DataArray, label: str) -> xr.DataArray:
    """Return boolean `flags` (..., y, x) on the rows and columns of `image`, keeping their other labels."""
    misfit = InputError(
        f"The quality field {label}, of {flags.shape[-2]} x {flags.shape[-1]} cells, does not cover the "
        f"image's {image.shape[-2]} x {image.shape[-1]}. Name one of the same scene, on the same grid or a "
        "coarser one."
    )
    if not (_on_map(flags) and _on_map(image)):
        factor, remainder = divmod(image.shape[-2], flags.shape[-2])
        # The 5 km atmosphere fields end short of the scan.
        if remainder or not 0 <= image.shape[-1] - factor * flags.shape[-1] < factor:
            raise misfit
        return _take(flags, *(np.arange(size) // factor for size in image.shape[-2:]))

    to_flags = ~transform_of(flags) * transform_of(image)
    same_crs = not (flags.rio.crs and image.rio.crs) or flags.rio.crs == image.rio.crs
    finer = max(abs(to_flags.a), abs(to_flags.e)) > 1.01
    if same_crs and not finer and (not is_rotated(to_flags) or abs(to_flags.b) + abs(to_flags.d) < 1e-9):
        rows = np.floor(to_flags.f + to_flags.e * (np.arange(image.shape[-2]) + 0.5)).astype(int)
        columns = np.floor(to_flags.c + to_flags.a * (np.arange(image.shape[-1]) + 0.5)).astype(int)
        if all(
            at.min() >= -1 and at.max() <= size
            for at, size in zip((rows, columns), flags.shape[-2:], strict=True)
        ):
            return _take(flags, rows, columns)
    shares = align(flags.astype(np.float32), image, resampling="average")
    first = shares.data[(0,) * (shares.ndim - 2)]
    if np.isnan(first[_UNCOVERED_CELLS:-_UNCOVERED_CELLS, _UNCOVERED_CELLS:-_UNCOVERED_CELLS]).any():
        raise misfit
    # The image's cell holds every one of the finer cells, so they must all pass.
    return shares > 0.999 if finer and same_crs else shares >= 0.5


def _on_map(raster: xr.DataArray) -> bool:
    # The identity stands for no place, unless there is a CRS: cells of one degree from 0 E, 0 N have it too.
    return not is_swath(raster) and (bool(raster.rio.crs) or not transform_of(raster).is_identity)


def _take(flags: xr.DataArray, rows: np.ndarray, columns: np.ndarray) -> xr.DataArray:
    for dim, at in (("y", rows), ("x", columns)):
        if not np.array_equal(at, np.arange(flags.sizes[dim])):
            flags = flags.isel({dim: np.clip(at, 0, flags.sizes[dim] - 1)})
    return flags
