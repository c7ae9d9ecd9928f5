"""Values of a result at points."""

import numpy as np
import xarray as xr

from modis_warp.core.conventions import PREDICTION, SAMPLES, STANDARD_ERROR, STATUS, Status
from modis_warp.tabulation.zones import sample_count


class PointValues:
    """For the cells that hold the `places` (points, 2), which are (column, row) on a grid of this `shape`."""

    def __init__(self, places: np.ndarray, shape: tuple[int, int]) -> None:
        size = np.array(shape[::-1])
        self.inside = np.asarray(((places >= 0) & (places <= size)).all(axis=1))
        # A point on the grid's last edge belongs to the cell before it.
        columns, rows = np.minimum(np.where(self.inside[:, None], places, 0).astype(int), size - 1).T
        self._cells = {"x": xr.Variable("point", columns), "y": xr.Variable("point", rows)}

    def __call__(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        """The table's columns, each (..., points)."""
        outside = {PREDICTION: np.nan, STANDARD_ERROR: np.nan, STATUS: int(Status.EMPTY)}
        found = result[list(outside)].isel(self._cells).transpose(..., "point").compute()
        return {name: np.where(self.inside, found[name].to_numpy(), value) for name, value in outside.items()}

    def as_means(self, result: xr.Dataset) -> dict[str, np.ndarray]:
        """The columns that zones have (see `ZoneMeans`), for a mean over time."""
        found = self(result)
        observed = (found[STATUS] == Status.OBSERVED).astype(float)
        columns = {
            "mean": found[PREDICTION],
            STANDARD_ERROR: found[STANDARD_ERROR],
            "observed_share": observed,
        }
        if sample_count(result):
            columns[SAMPLES] = result[SAMPLES].isel(self._cells).transpose("sample", ..., "point").to_numpy()
        return columns
