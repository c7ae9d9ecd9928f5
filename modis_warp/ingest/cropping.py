"""Cut what a reader returns down to the user's area, before any more of it is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.cluster import THREADS
from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.wording import Message
from modis_warp.grids.area import Area, Window, WindowOf
from modis_warp.grids.target_grid import Grid, parse_crs, parse_resolution
from modis_warp.ingest.meaning.fields import NOTES
from modis_warp.ingest.options import ReadOptions


@dataclass(frozen=True)
class Cropping:
    """The part of each file that a scene needs."""

    area: Area
    spare: float  # metres, so that the new cells at the area's edge are averaged whole
    lazy: bool

    @classmethod
    def of(cls, area: Area, options: ReadOptions, like: Grid | None) -> "Cropping":
        crs = like.crs if like else None if options.crs is None else parse_crs(options.crs)
        lazy = options.chunks is not None
        if crs is None:  # any new cells start at the window's own corner
            return cls(area, 0, lazy)
        cell = like.cell_metres() if like else parse_resolution(options.resolution or 1)
        return cls(area.squared_on(crs), 1.5 * cell, lazy)

    def focus(self, crs: Any, transform: Affine, shape: tuple[int, int]) -> Window | None:
        """A `Focus`. Of a file that lies elsewhere, next to nothing is wanted."""
        if not crs:
            return None
        grid = Grid(pyproj.CRS.from_user_input(crs), transform, shape)
        return self.area.window(grid, self.spare) or (slice(0, 1), slice(0, 1))

    def wanted_of(self, path: Path) -> WindowOf:
        """The same for a reader that returns only the window, and so must refuse such a file itself."""

        def wanted(grid: Grid) -> Window:
            if (window := self.area.window(grid, self.spare)) is None:
                raise self.area.missed(path.name, grid)
            return window

        return wanted

    def apply(self, image: xr.DataArray, path: Path) -> xr.DataArray:
        """Return the part of a reader's `image`, with its `Notes` brought up to date."""
        part, (rows, columns) = self.area.crop(image, self.spare)
        if not self.lazy and part.size <= LAZY_ABOVE_CELLS:
            # A copy, so that the whole image need not be kept.
            part = part.compute(scheduler=THREADS) if part.chunks else part.copy(data=part.data.copy())
        notes = part.encoding[NOTES] = image.encoding[NOTES]
        notes.uncropped = image.shape[-2:]
        notes.outside = {reason: cells[rows][:, columns] for reason, cells in notes.outside.items()}
        if part.chunks is None and np.isnan(part.data).all():
            notes.why_empty = Message(
                "{path} has no observed cells within {--bbox}. Widen it, or choose another file.", path=path
            )
        return part
