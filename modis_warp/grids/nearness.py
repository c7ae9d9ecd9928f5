"""Which cells lie near others, in cells or in metres."""

import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.georeference import is_swath
from modis_warp.core.labels import label_of
from modis_warp.errors import InputError
from modis_warp.grids.aspect import row_aspects
from modis_warp.grids.geolocation import EARTH_RADIUS, to_vectors
from modis_warp.grids.target_grid import Grid, cell_size_in

# Rows whose cells differ in width by less than this share are measured together.
_ALIKE = 0.02


def cell_metres(scene: xr.DataArray) -> tuple[float, np.ndarray]:
    """The height of a scene's cells, and their width in each row, (rows,)."""
    if is_swath(scene):
        centres = to_vectors(*(scene[name].to_numpy().astype(float) for name in ("longitude", "latitude")))
        height = EARTH_RADIUS * float(np.nanmedian(np.linalg.norm(np.diff(centres, axis=1), axis=0)))
    elif scene.rio.crs is None:
        raise InputError(
            f"{label_of(scene)} has no coordinate reference system, so its cells have no size. "
            "Give --max-distance as a bare number of cells."
        )
    else:
        grid = Grid.of(scene)
        height = math.hypot(grid.transform.b, grid.transform.e) / cell_size_in(grid.crs, 1.0)
    return height, height / row_aspects(scene)


def near(marked: Any, distance: float, height: float = 1.0, widths: np.ndarray | None = None) -> Any:
    """Return where (..., rows, columns), NumPy or Dask, is at most `distance` from a `marked` cell."""
    widths = np.ones(marked.shape[-2]) if widths is None else widths
    if not isinstance(marked, da.Array):
        return _near(marked, widths[:, None], distance, height)
    reaches = {marked.ndim - 2: distance / height, marked.ndim - 1: distance / widths.min()}
    depths = {
        axis: min(math.ceil(reach), marked.shape[axis]) if marked.numblocks[axis] > 1 else 0
        for axis, reach in reaches.items()
    }
    by_row = da.from_array(widths[:, None], (marked.chunks[-2], 1))
    of_cells = da.broadcast_to(by_row, marked.shape, marked.chunks)
    return da.map_overlap(
        _near, marked, of_cells, depth=depths, boundary="none", distance=distance, height=height, dtype=bool
    ).rechunk(marked.chunks)


def _near(marked: np.ndarray, widths: np.ndarray, distance: float, height: float) -> np.ndarray:
    from scipy.ndimage import distance_transform_edt

    found = np.zeros(marked.shape, bool)
    if not marked.size:
        return found
    widths = widths[(0,) * (widths.ndim - 2)][:, 0]
    changes = np.flatnonzero(np.diff(np.log(widths) // _ALIKE)) + 1
    halo = math.ceil(min(distance / height, len(widths)))
    for top, bottom in zip([0, *changes], [*changes, len(widths)], strict=True):
        start, sampling = max(top - halo, 0), (height, widths[top:bottom].mean())
        for layer in np.ndindex(marked.shape[:-2]):
            if (strip := marked[layer][start : bottom + halo]).any():
                away = distance_transform_edt(~strip, sampling)[top - start : bottom - start]
                found[layer][top:bottom] = away <= distance * (1 + 1e-9)
    return found
