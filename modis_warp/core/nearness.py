"""Find the cells that lie within a distance of others."""

import math
from typing import Any

import dask.array as da
import numpy as np

# Rows whose cells differ in width by less than this share are measured together.
_ALIKE = 0.02


def within(marked: Any, distance: float, height: float = 1.0, widths: np.ndarray | None = None) -> Any:
    """Return where (..., rows, columns) is at most `distance` from a `marked` cell of its own layer.

    The distance is in cells, or in the unit of the cells' `height` and of their `widths` (rows,). Given
    NumPy's array or Dask's, the result is of the same kind.
    """
    widths = np.ones(marked.shape[-2]) if widths is None else widths
    if not isinstance(marked, da.Array):
        return _within(marked, distance, height, widths)
    reaches = {marked.ndim - 2: distance / height, marked.ndim - 1: distance / widths.min()}
    depths = {
        axis: math.ceil(min(reach, marked.shape[axis])) if marked.numblocks[axis] > 1 else 0
        for axis, reach in reaches.items()
    }
    arrays = [marked]
    if np.ptp(widths):
        by_row = da.from_array(widths[:, None], (marked.chunks[-2], 1))
        arrays.append(da.broadcast_to(by_row, marked.shape, marked.chunks))
    sizes: dict[str, Any] = {"distance": distance, "height": height, "width": widths[0]}
    near = da.map_overlap(_within_block, *arrays, depth=depths, boundary="none", meta=marked._meta, **sizes)
    # Left to choose a method, Dask imports all of dask.distributed to look for a cluster.
    return near.rechunk(marked.chunks, method="tasks")


def _within_block(
    marked: np.ndarray, of_cells: np.ndarray | None = None, *, distance: float, height: float, width: float
) -> np.ndarray:
    """The cells of a block are all of one `width`, unless `of_cells` gives each its own."""
    if of_cells is None or not marked.size:
        return _within(marked, distance, height, np.full(marked.shape[-2], width))
    return _within(marked, distance, height, of_cells[(0,) * (of_cells.ndim - 2)][:, 0])


def _within(marked: np.ndarray, distance: float, height: float, widths: np.ndarray) -> np.ndarray:
    """A marked cell so many rows away covers a span of a cell's row. This is cheaper than all distances."""
    if not marked.size:
        return np.zeros(marked.shape, bool)
    rows, columns = marked.shape[-2:]
    whole = np.min_scalar_type(-3 * (rows + columns))
    down, across = np.arange(rows, dtype=whole)[:, None], np.arange(columns, dtype=whole)
    above = down - np.maximum.accumulate(np.where(marked, down, -rows), axis=-2)
    upwards = np.where(marked, down, 2 * rows)[..., ::-1, :]
    rows_away = np.minimum(above, np.minimum.accumulate(upwards, axis=-2)[..., ::-1, :] - down)

    left_over = (distance * (1 + 1e-9)) ** 2 - (height * np.arange(rows)) ** 2
    half = np.empty(marked.shape, whole)
    changes = np.flatnonzero(np.diff(np.log(widths) // _ALIKE)) + 1
    for top, bottom in zip([0, *changes], [*changes, rows], strict=True):
        # Half the span for each number of rows, or -1 for none. The last serves columns with no marked cell.
        spans = np.minimum(np.sqrt(np.abs(left_over)) / widths[top:bottom].mean(), columns)
        halves = np.append(np.where(left_over < 0, -1, spans), -1).astype(whole)
        half[..., top:bottom, :] = halves.take(rows_away[..., top:bottom, :], mode="clip")
    from_left = np.maximum.accumulate(across + half, axis=-1) >= across
    return from_left | (np.minimum.accumulate((across - half)[..., ::-1], axis=-1)[..., ::-1] <= across)
