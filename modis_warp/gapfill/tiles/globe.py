"""Recognise a grid whose last column lies beside its first."""

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer

from modis_warp.core.georeference import is_rotated, is_swath, transform_of

# No cylindrical projection in use has an equator shorter than this, in metres.
_LEAST_WIDTH = 2e7
_LEAST_COLUMNS = 12


def circles_the_globe(scene: xr.DataArray) -> bool:
    """Say whether every row spans 360 degrees of longitude, give or take a cell."""
    rows, columns = scene.shape[-2:]
    if is_swath(scene) or (own := scene.rio.crs) is None or columns < _LEAST_COLUMNS:
        return False
    if any(scene[dim].dtype.kind not in "iuf" for dim in "yx") or is_rotated(grid := transform_of(scene)):
        return False
    steps = np.array([abs(grid.a)])
    if not own.is_geographic:
        if not own.is_projected or abs(grid.a) * columns * own.linear_units_factor[1] < _LEAST_WIDTH:
            return False
        crs = CRS.from_user_input(own)
        # The step in longitude between neighbouring columns, at nine places.
        across, down = np.meshgrid([1, columns // 2, columns - 3], [0, rows // 2, rows - 1])
        to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform
        west, east = (
            to_degrees(grid.c + grid.a * (across + at), grid.f + grid.e * (down + 0.5))[0]
            for at in (0.5, 1.5)
        )
        with np.errstate(invalid="ignore"):
            steps = np.abs((east - west + 180) % 360 - 180)
    # Some grids have a column at both -180 and 180 degrees.
    return bool((np.abs(steps * (columns - 0.5) - 360) < steps).all())
