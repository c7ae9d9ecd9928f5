"""What a cell's other dates say of it, scale by scale.

Fields and roads look alike from date to date, where weather does not. So each image is cut into scales of
detail, and each scale learns its own covariance over dates. The whole images get one too, which suits a
series whose scales all move together. A regression for each date weighs these parts afterwards.
"""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.histories import leave_date_out
from modis_warp.engine.series.smoothing import Smoother, blur


class Background(NamedTuple):
    parts: Array  # (parts, dates, rows, columns), without the dates' levels: the scales, then the whole
    variance: Array  # (dates, rows, columns), of the last part

    @property
    def usual_weights(self) -> np.ndarray:
        """(parts,): the mixture that a date's regression starts from."""
        return np.r_[np.full(len(self.parts) - 1, 1 - tuning.WHOLE_IMAGE_WEIGHT), tuning.WHOLE_IMAGE_WEIGHT]


def estimate_background(
    backend: Backend, cube: Array, observed: np.ndarray, days: np.ndarray | None, rng: np.random.Generator
) -> Background:
    """From a single-precision `cube`, which is NaN where it is not `observed`."""
    xp, shape = backend.xp, cube.shape
    ever = np.asarray(observed.any(axis=0))
    cells, seen = backend.to_device(np.flatnonzero(ever)), backend.to_device(ever)

    prior_cells = tuning.STATIONARY_CELLS_WITHOUT_DAYS if days is None else tuning.STATIONARY_CELLS

    def predict(images: Array, width: float) -> tuple[Array, Array]:
        histories = images.reshape(len(cube), -1).take(cells, axis=1)
        mean, variance = leave_date_out(
            backend, histories, days, prior_cells * (1 + tuning.PATCH_AREA * width**2), rng
        )
        grids = xp.zeros((2, len(cube), ever.size), np.float32)
        grids[1] = xp.nanvar(histories) + variance.max(axis=1, keepdims=True)
        grids[0][:, cells], grids[1][:, cells] = mean, variance
        mean = grids[0].reshape(shape)
        if width:
            mean = Smoother(backend, seen, _widening(tuning.RESMOOTHING * width, ever))(mean)
        return mean, grids[1].reshape(shape)

    levels, pattern = levels_and_pattern(backend, cube)
    rest = cube - levels
    parts = xp.empty((len(tuning.SCALE_WIDTHS) + 2, *shape), np.float32)
    parts[-1], variance = predict(rest, 0.0)
    if not ever.all():
        parts[-1] = xp.where(seen, parts[-1], Smoother(backend, seen, _widening(1.0, ever))(parts[-1]))
    # The pattern is smoothed apart, over all cells, so that a cloud's edge does not cut through it.
    anomalies, present = rest - pattern, xp.isfinite(rest)
    for index, (finer, width) in enumerate(
        zip((0.0, *tuning.SCALE_WIDTHS), tuning.SCALE_WIDTHS, strict=False)
    ):
        coarser = Smoother(backend, present, [width])(anomalies) + Smoother(backend, seen, [width])(pattern)
        parts[index] = predict(rest - coarser, finer)[0]
        rest = xp.where(present, coarser, np.nan)
    reached = blur(backend, present, tuning.SCALE_WIDTHS[-1]) > tuning.BROAD_COVERAGE * blur(
        backend, seen, tuning.SCALE_WIDTHS[-1]
    )
    rest = xp.where(reached | present, coarser, np.nan)
    parts[-2] = predict(rest, tuning.SCALE_WIDTHS[-1])[0]
    return Background(parts, variance)


def _widening(width: float, ever: np.ndarray) -> list[float]:
    """Wider windows are needed only to reach cells that no date observed."""
    return [width] if ever.all() else [width, 4 * width, 16 * width]


def levels_and_pattern(backend: Backend, cube: Array) -> tuple[Array, Array]:
    """Each date's level (dates, 1, 1) and their common pattern (rows, columns), by backfitting."""
    xp = backend.xp
    present = xp.isfinite(cube)
    weights, values = present.astype(np.float32), xp.where(present, cube, 0)
    flat = weights.reshape(len(cube), -1)
    date_counts, cell_counts = weights.sum(axis=(1, 2)), weights.sum(axis=0)
    date_sums, cell_sums = values.sum(axis=(1, 2)), values.sum(axis=0)
    pattern = xp.zeros(cube.shape[1:], np.float32)
    for _ in range(10):
        levels = (date_sums - flat @ pattern.ravel()) / xp.maximum(date_counts, 1)
        pattern = (cell_sums - (levels @ flat).reshape(pattern.shape)) / (cell_counts + 0.1)

    # A date's smooth anomaly would otherwise print the outline of its clouds on the pattern.
    values = values - levels[:, None, None]
    within_dates = Smoother(backend, present, [tuning.PATTERN_WIDTH])
    across_cells = Smoother(backend, cell_counts > 0, [tuning.PATTERN_WIDTH])
    for _ in range(3):
        sums = ((values - within_dates(values - pattern)) * weights).sum(axis=0)
        # A cell that was seldom observed is drawn towards those around it.
        around = across_cells(sums / (cell_counts + 0.3))
        pattern = (sums + 0.5 * around) / (cell_counts + 0.5)
    return levels[:, None, None], pattern
