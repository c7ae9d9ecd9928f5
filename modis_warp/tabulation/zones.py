"""Means of a result over zones, weighted by the area that each covers of each cell."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from modis_warp.core.conventions import PREDICTION, SAMPLES, STANDARD_ERROR, STATUS, Status
from modis_warp.grids.align import CellGeometry, is_geographic
from modis_warp.grids.coverage import Outline


def sample_count(result: xr.Dataset) -> int:
    """How many samples there are to take an error from. A single one has no spread."""
    count = result.sizes["sample"] if SAMPLES in result else 0
    return count if count > 1 else 0


class ZoneMeans:
    """For results on the grid of `like`, (..., y, x). They are summed in blocks, as `like` is chunked."""

    def __init__(self, outlines: Sequence[Outline], like: xr.DataArray) -> None:
        cells, self._count = CellGeometry.of(like), len(outlines)
        sizes = [like.chunksizes.get(dim, like.sizes[dim]) for dim in "yx"]
        bands = [[slice(*ends) for ends in pairwise([0, *np.cumsum(axis).tolist()])] for axis in sizes]
        blocks = [
            (rows, columns, _areas(outlines, cells, rows, columns)) for rows, columns in product(*bands)
        ]
        # One block is kept even if no zone meets the grid, so that there is something to sum.
        self._blocks = [block for block in blocks if block[2].nnz] or blocks[:1]

    @property
    def areas(self) -> np.ndarray:
        """(zones,): how much of the grid each covers, in cells."""
        return np.sum([areas.sum(axis=1) for _, _, areas in self._blocks], axis=0)

    def __call__(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        """The table's columns, each (..., zones), and any samples of the mean, (samples, ..., zones).

        Cells without a value count in none of them.
        """
        prediction, status = result[PREDICTION].data, result[STATUS].data
        known = np.isfinite(prediction)
        spread = result[SAMPLES].transpose("sample", ...) if sample_count(result) else result[STANDARD_ERROR]
        planes = (known, prediction, status == int(Status.OBSERVED), spread.data)
        area, *sums = dask.compute(*(self._sum(np.where(known, plane, False)) for plane in planes))
        mean, observed, error = (total / np.where(area > 0, area, np.nan) for total in sums)
        columns = {"mean": mean, "standard_error": error, "observed_share": observed}
        if sample_count(result):
            # The samples of a zone that is all observed are equal, which rounding would hide.
            columns |= {"standard_error": (error - error[0]).std(axis=0, ddof=1), SAMPLES: error}
        return columns

    def _sum(self, array: Any) -> Any:
        """(..., y, x), NumPy's or Dask's, as its weighted sums (..., zones)."""
        total = 0
        for rows, columns, areas in self._blocks:
            block = array[..., rows, columns]
            if isinstance(block, da.Array):
                block = block.rechunk({-2: -1, -1: -1}, method="tasks")
                chunks = (*block.chunks[:-2], (self._count,))
                sums = block.map_blocks(
                    _weighted,
                    areas,
                    drop_axis=block.ndim - 1,
                    chunks=chunks,
                    dtype=float,
                    meta=np.empty((0,) * len(chunks)),
                )
            else:
                sums = _weighted(block, areas)
            total = total + sums
        return total


def _weighted(block: np.ndarray, areas: sparse.csr_array) -> np.ndarray:
    # Layer by layer, since SciPy would copy all of them into double precision at once.
    sums = [areas @ layer for layer in block.reshape(-1, areas.shape[1])]
    return np.reshape(sums, (*block.shape[:-2], areas.shape[0]))


def _areas(outlines: Sequence[Outline], cells: CellGeometry, rows: slice, columns: slice) -> sparse.csr_array:
    """(zones, cells of the window): the area that each zone covers of each cell."""
    window, in_degrees = cells.crop(rows, columns), is_geographic(cells.crs)
    indices, areas = [], []
    for outline in outlines:
        down, across, shares = outline.coverage(rows, columns)
        if in_degrees:
            shares = shares * np.abs(np.cos(np.radians((window.transform * (across + 0.5, down + 0.5))[1])))
        indices.append(down * window.shape[1] + across)
        areas.append(shares)
    ends = np.cumsum([0, *map(len, areas)])
    shape = len(outlines), window.shape[0] * window.shape[1]
    return sparse.csr_array((np.concatenate(areas), np.concatenate(indices), ends), shape)
