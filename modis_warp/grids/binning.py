"""Average swath pixels into the cells of a grid.

A cell takes the mean of the valid pixels whose centres fall in it. A cell that no centre falls in, as where
pixels are wider than cells, takes the pixel that it lies in. Work goes strip by strip, so that the positions
of all the pixels are never in memory together.
"""

import numpy as np

from modis_warp.grids.geolocation import Geolocation, pixel_widths, to_degrees
from modis_warp.grids.target_grid import Grid

_STRIP_ROWS = 120  # whole scans of every product
_PATCH_COLUMNS = 192
_FEW = 6
# Pixels whose diagonal is shorter than this many cells put a centre in every cell that they cover.
_DENSE_DIAGONAL = 0.7
# Ties further apart than this many cells may straddle a cut in the map, or lie where it bends sharply.
_SMOOTH_STEP = 3.0
# How far from its centre a pixel may be the nearest, in diagonals: a half, and some more for mountains.
_REACH = 0.75


class Bins:
    """Running means on a grid, for any number of swaths that have the same layers."""

    def __init__(self, grid: Grid, layers: int) -> None:
        self.grid = grid
        cells = grid.shape[0] * grid.shape[1]
        # On a large grid each cell sums few pixels, so single precision is enough.
        self._sums = np.zeros((layers, cells), np.float64 if cells < 2_000_000 else np.float32)
        self._counts = np.zeros((layers, cells), np.uint32)
        self._covered = np.zeros(cells, bool)
        self._shared = np.zeros(cells, bool)  # covered by more than one swath
        self._swaths_near = np.zeros(cells, np.uint16)  # how many have a pixel within reach of the cell
        # Of the swath being added. Zeros that are never touched take no memory.
        self._has_centre = np.zeros(cells, bool)
        self._nearest_values = np.zeros((layers, cells), np.float32)
        self._closeness = np.zeros(cells, np.float32)  # 1 / distance to the nearest pixel so far
        self._in_pixel = np.zeros(cells, bool)

    def add(self, values: np.ndarray, geolocation: Geolocation) -> None:
        """Add a swath of `values` (layers, rows, columns), NaN where missing."""
        height, width = geolocation.shape
        for top in range(0, height, _STRIP_ROWS):
            # A short last strip borrows rows from above, so that its pixels have a known size.
            rows = np.arange(max(min(top, height - _FEW), 0), min(top + _STRIP_ROWS, height))
            cells = self._locate(geolocation, rows)
            self._add_centres(values[:, top : top + _STRIP_ROWS], cells[:, top - rows[0] :])
            for left in range(0, width, _PATCH_COLUMNS):
                columns = np.arange(max(min(left, width - _FEW), 0), min(left + _PATCH_COLUMNS, width))
                empty = self._cells_without_centre(cells[:, :, columns[0] : columns[-1] + 1])
                if empty.size:
                    self._add_nearest(values, geolocation, rows, columns, empty)

        self._shared |= self._covered & (self._has_centre | self._in_pixel)
        self._count_nearest(self._in_pixel & ~self._has_centre)
        self._covered |= self._has_centre
        self._swaths_near += self._closeness > 0
        for state in (self._has_centre, self._closeness, self._in_pixel):
            state.fill(0)

    def overlap(self) -> float:
        """The share of the covered cells that more than one swath covers."""
        return int(self._shared.sum()) / max(int(self._covered.sum()), 1)

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means (layers, y, x), and which cells (y, x) the swaths cover. Call it once."""
        # Consecutive granules can leave a sliver between them, as consecutive scans do.
        self._count_nearest((self._swaths_near > 1) & ~self._covered)
        with np.errstate(invalid="ignore"):
            means = np.divide(self._sums, self._counts, out=self._sums).astype(np.float32, copy=False)
        return means.reshape(-1, *self.grid.shape), self._covered.reshape(self.grid.shape)

    def _count_nearest(self, chosen: np.ndarray) -> None:
        """Let the `chosen` cells count their nearest pixel as if its centre fell in them."""
        valid = chosen & np.isfinite(self._nearest_values)
        np.add(self._sums, self._nearest_values, out=self._sums, where=valid)
        self._counts += valid
        self._covered |= chosen

    def _locate(self, geolocation: Geolocation, rows: np.ndarray) -> np.ndarray:
        """Return the (row, column) of each pixel of a strip in cell units, shape (2, rows, columns)."""
        columns = np.arange(geolocation.shape[1])
        ties = self.grid.locate(*geolocation.ties_for(rows))
        # Projecting is the costly step. Where the map is smooth, the ties alone need it.
        if geolocation.step == 1 or _longest_step(ties) < _SMOOTH_STEP:
            return geolocation.interpolate(ties, rows, columns)
        return self.grid.locate(*to_degrees(geolocation.vectors(rows, columns)))

    def _add_centres(self, values: np.ndarray, cells: np.ndarray) -> None:
        height, width = self.grid.shape
        row, column = cells
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        index = row[inside].astype(np.intp) * width + column[inside].astype(np.intp)
        self._has_centre[index] = True
        for sums, counts, layer in zip(self._sums, self._counts, values, strict=True):
            pixels = layer[inside]
            valid = np.isfinite(pixels)
            targets = index[valid]
            # Matching types keep NumPy on its fast path.
            np.add.at(sums, targets, pixels[valid].astype(sums.dtype, copy=False))
            np.add.at(counts, targets, counts.dtype.type(1))

    def _cells_without_centre(self, cells: np.ndarray) -> np.ndarray:
        """Return the flat indices of such cells near a patch of pixels, if its pixels are wide enough."""
        # A few rows tell the size of the pixels, unless their positions are unknown.
        few_rows = cells[:, :8]
        diagonal = _pixel_diagonals(few_rows if np.isfinite(few_rows).all() else cells).max()
        if diagonal < _DENSE_DIAGONAL:
            return np.empty(0, np.intp)
        ranges = []
        for position, length in zip(cells, self.grid.shape, strict=True):
            first = np.clip(np.nanmin(position) - diagonal, 0, length)
            last = np.clip(np.nanmax(position) + diagonal + 1, 0, length)
            ranges.append(np.arange(int(first), int(last)))
        index = (ranges[0][:, None] * self.grid.shape[1] + ranges[1]).ravel()
        index = index[~self._has_centre[index]]
        if len(ranges[1]) > self.grid.shape[1] / 2:
            # The patch may lie across a cut in the map, beyond which some projections repeat the world.
            rows, columns = np.divmod(index, self.grid.shape[1])
            index = index[self.grid.shows(rows + 0.5, columns + 0.5)]
        return index

    def _add_nearest(
        self,
        values: np.ndarray,
        geolocation: Geolocation,
        rows: np.ndarray,
        columns: np.ndarray,
        index: np.ndarray,
    ) -> None:
        """Offer the cells at `index` their nearest pixel in a patch. Distances are taken on the sphere."""
        from scipy.spatial import cKDTree  # slow to load, and rasters do without it

        pixels = geolocation.vectors(rows, columns)
        reach = _REACH * _pixel_diagonals(pixels)
        cell_rows, cell_columns = np.divmod(index, self.grid.shape[1])
        centres = self.grid.vectors(cell_rows + 0.5, cell_columns + 0.5)
        on_globe = np.isfinite(centres[0])
        index, centres = index[on_globe], centres[:, on_globe]

        known_rows, known_columns = np.nonzero(np.isfinite(pixels[0]))
        tree = cKDTree(pixels[:, known_rows, known_columns].T, balanced_tree=False, compact_nodes=False)
        distance, nearest = tree.query(centres.T, distance_upper_bound=reach.max())
        closeness = (1 / (distance + 1e-12)).astype(np.float32)
        won = closeness > self._closeness[index]
        index, centres, nearest = index[won], centres[:, won], nearest[won]
        row, column = known_rows[nearest], known_columns[nearest]

        in_pixel = distance[won] <= reach[column]
        # The swath ends half a pixel beyond its outermost centres.
        for at_border, inward in (
            (rows[row] == 0, (1, 0)),
            (rows[row] == geolocation.shape[0] - 1, (-1, 0)),
            (columns[column] == 0, (0, 1)),
            (columns[column] == geolocation.shape[1] - 1, (0, -1)),
        ):
            border = pixels[:, row[at_border], column[at_border]]
            inner_row = np.clip(row[at_border] + inward[0], 0, len(rows) - 1)
            inner_column = np.clip(column[at_border] + inward[1], 0, len(columns) - 1)
            outward = border - pixels[:, inner_row, inner_column]
            beyond = ((centres[:, at_border] - border - outward / 2) * outward).sum(axis=0) > 0
            in_pixel[at_border] &= ~beyond
        self._closeness[index] = closeness[won]
        self._in_pixel[index] = in_pixel
        self._nearest_values[:, index] = values[:, rows[row], columns[column]]


def _longest_step(cells: np.ndarray) -> float:
    """The largest change between neighbours in `cells` (2, rows, columns)."""
    steps = (np.abs(np.diff(cells, axis=axis)) for axis in (1, 2))
    return max(float(np.fmax.reduce(step, axis=None, initial=0)) for step in steps)


def _pixel_diagonals(points: np.ndarray) -> np.ndarray:
    """Return the typical diagonal of the pixels in each column of `points` (coordinates, rows, columns).

    Medians pass over the jump from one scan to the next, and over a cut in the map.
    """
    along, across = (_median_length(np.diff(points, axis=axis)) for axis in (1, 2))
    return np.hypot(along, pixel_widths(across) if across.size else 0)


def _median_length(steps: np.ndarray) -> np.ndarray:
    """The upper median down each column of the lengths of `steps`; 0 where none is known."""
    lengths = np.sort(np.sqrt((steps * steps).sum(axis=0)), axis=0)  # NaN sorts last
    if not len(lengths):
        return np.zeros(lengths.shape[1])
    middle = np.isfinite(lengths).sum(axis=0, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(lengths, middle, axis=0)[0])
