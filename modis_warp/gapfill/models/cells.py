"""A layer of a raster, and the same seen as points for the engine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modis_warp.errors import InputError
from modis_warp.gapfill.models.covariates import Subset, covered
from modis_warp.gapfill.settings import MIN_OBSERVED

# With fewer observations of its own, a layer's model covers its surroundings too.
_ENOUGH_OF_ITS_OWN = 5 * MIN_OBSERVED


class Points(NamedTuple):
    coordinates: np.ndarray  # (count, 2)
    values: np.ndarray  # (count,)
    covariates: np.ndarray  # (count, covariates)


@dataclass(frozen=True)
class Layer:
    values: np.ndarray  # (rows, columns), NaN where missing
    wanted: np.ndarray  # (rows, columns), true at the cells to predict
    aspect: float = 1.0  # a cell's height on the ground over its width
    covariates: np.ndarray | None = None  # (count, rows, columns), NaN where missing
    # Observations beyond the layer's edges, at (column, row) counted from its first cell.
    surroundings: Points | None = None
    # Columns on either side that lie outside the grid of a fitted model, repeating the far side of the globe.
    margin: int = 0


class Cells:
    """A layer's cells, row by row, and then its surroundings. Masks over them have shape (cells,)."""

    def __init__(self, layer: Layer, *, reaches_outside: bool) -> None:
        """`reaches_outside` says whether the model can use observations beyond the box that it covers."""
        self.layer, (rows, columns) = layer, layer.values.shape
        self.shape = rows, columns - 2 * layer.margin
        self.values, self.wanted = layer.values.ravel(), layer.wanted.ravel()
        grids = np.empty((0, rows, columns)) if layer.covariates is None else layer.covariates
        self.covariates = grids.reshape(len(grids), rows * columns)
        self._outside = np.empty((0, 2))
        corners = np.array([[0, 0], [columns - 1, rows - 1]])
        has_enough = np.isfinite(self.values).sum() >= _ENOUGH_OF_ITS_OWN
        if layer.surroundings is not None and (reaches_outside or not has_enough):
            self._outside, values, covariates = layer.surroundings
            self.values = np.append(self.values, values)
            self.wanted = np.pad(self.wanted, (0, len(values)))
            self.covariates = np.hstack([self.covariates, covariates.T])
            corners = corners if has_enough else np.vstack([corners, self._outside])
        low, high = self._on_ground(np.array([corners.min(axis=0) - 0.5, corners.max(axis=0) + 0.5]))
        self.outline = low[0], high[0], low[1], high[1]

        self.present, self.observed = np.isfinite(self.covariates), np.isfinite(self.values)
        if (count := int(self.observed.sum())) < MIN_OBSERVED:
            raise InputError(
                f"Only {count} cells are observed, and a fit needs {MIN_OBSERVED}. "
                "Use a larger area, or mask fewer cells."
            )

    def _on_ground(self, places: np.ndarray) -> np.ndarray:
        """Turn `places` (count, 2) from columns and rows into ground distances, in place."""
        places[:, 0] -= self.layer.margin
        places[:, 1] *= self.layer.aspect
        return places

    def grid(self, mask: np.ndarray) -> np.ndarray:
        """The layer's own part of a mask, (rows, columns)."""
        return mask[: self.layer.values.size].reshape(self.layer.values.shape)

    def mask(self, grid: np.ndarray) -> np.ndarray:
        """The inverse of `grid`, false in the surroundings."""
        return np.pad(grid.ravel(), (0, len(self._outside)))

    def usable(self, subset: Subset) -> np.ndarray:
        """The observed cells that have these covariates."""
        return self.observed & covered(self.present, subset)

    def points(self, mask: np.ndarray, subset: Subset) -> Points:
        # Made axis by axis, which is several times faster here and in the engine.
        cells, size = np.flatnonzero(mask), self.layer.values.size
        own, places = np.searchsorted(cells, size), np.empty((2, len(cells)))
        columns = self.layer.values.shape[1]
        places[1, :own] = rows = cells[:own] // columns
        places[0, :own] = cells[:own] - rows * columns
        places[:, own:] = self._outside[cells[own:] - size].T
        covariates = self.covariates[list(subset)].take(cells, axis=1)
        return Points(self._on_ground(places.T), self.values.take(cells), covariates.T)
