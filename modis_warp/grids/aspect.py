"""The size and shape of a scene's cells on the ground."""

import math

import numpy as np
import xarray as xr

from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.core.labels import label_of
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS, to_vectors
from modis_warp.grids.target_grid import Grid, cell_size_in

# A cell next to a pole is a sliver, and the fit learns what anisotropy remains.
_MOST_ASPECT = 20.0


def row_aspects(scene: xr.DataArray) -> np.ndarray:
    """Ground height of a cell over its ground width, for each row: shape (rows,)."""
    rows = scene.sizes["y"]
    if is_swath(scene):
        return np.full(rows, _swath_aspect(scene))
    if any(scene[dim].dtype.kind not in "iuf" for dim in "yx"):
        return np.ones(rows)
    grid = transform_of(scene)
    shrink = np.ones(rows)
    if scene.rio.crs is not None and scene.rio.crs.is_geographic:
        latitude = grid.f + grid.d * scene.sizes["x"] / 2 + grid.e * (np.arange(rows) + 0.5)
        shrink = np.maximum(np.cos(np.radians(latitude)), 1 / _MOST_ASPECT)
    return np.hypot(grid.b * shrink, grid.e) / np.hypot(grid.a * shrink, grid.d)


def _swath_aspect(scene: xr.DataArray) -> float:
    """The ratio of the typical distances between neighbours along and across the track."""
    if min(scene.shape[-2:]) < 2:
        return 1.0
    rows, columns = (np.linspace(0, size - 2, min(size - 1, 50)).astype(int) for size in scene.shape[-2:])

    def on_sphere(down: int, across: int) -> np.ndarray:
        latitude, longitude = (
            np.radians(scene[name].isel(y=rows + down, x=columns + across).to_numpy().astype(float))
            for name in ("latitude", "longitude")
        )
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])

    height, width = (np.linalg.norm(on_sphere(*step) - on_sphere(0, 0), axis=0) for step in ((1, 0), (0, 1)))
    located = (height > 0) & (width > 0)
    return float(np.median(height[located] / width[located])) if located.any() else 1.0


def cell_metres(scene: xr.DataArray) -> tuple[float, np.ndarray]:
    """The height of a scene's cells, and their width in each row, (rows,)."""
    if is_swath(scene):
        centres = to_vectors(*(scene[name].to_numpy().astype(float) for name in ("longitude", "latitude")))
        height = EARTH_RADIUS * float(np.nanmedian(np.linalg.norm(np.diff(centres, axis=1), axis=0)))
    elif scene.rio.crs is None:
        raise InputError(
            f"{label_of(scene)} has no coordinate reference system, so its cells have no size. "
            + Message("Give {--max-distance} as a bare number of cells.")
        )
    else:
        grid = Grid.of(scene)
        height = math.hypot(grid.transform.b, grid.transform.e) / cell_size_in(grid.crs, 1.0)
    return height, height / row_aspects(scene)
