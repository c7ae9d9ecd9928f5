"""What a cell's other dates say of it, scale by scale.

Fields and roads look alike from date to date, where weather does not. So each image is cut into scales of
detail, and each scale learns its own covariance over dates. The whole images may get one too, which
suits a series whose scales all move together. A regression for each date weighs these parts afterwards.

The broadest scale lives on a lattice, and the middle one may. Both are smoothed again, which hides the edges
of other dates' clouds.
"""

import operator
from functools import reduce

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import lattice_shape
from modis_warp.engine.series import tuning
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.histories import leave_date_out
from modis_warp.engine.series.smoothing import Smoother, enlarge, step_for

FINE, MIDDLE, BROAD, WHOLE = range(4)


class Background:
    """Of a single-precision `cube` with NaN in its gaps. `ever` (rows, columns) is on the host.

    Attributes
    ----------
    usual_weights : (parts,), the mixture that a date's regression starts from.
    variance : (dates, rows, columns), of the whole images' part if there is one, and else of the finest.
    """

    def __init__(
        self,
        backend: Backend,
        cube: Array,
        ever: np.ndarray,
        days: np.ndarray | None,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._backend, xp = backend, backend.xp
        # Layers without days are mostly bands, whose scales do move together.
        with_whole, of_whole = effort.whole_images or days is None, tuning.WHOLE_IMAGE_WEIGHT
        self.usual_weights = np.r_[np.full(WHOLE, 1 - of_whole), of_whole] if with_whole else np.ones(WHOLE)
        levels, pattern = levels_and_pattern(backend, cube, effort.pattern_rounds)
        self._steps = 1, effort.middle_step, step_for(tuning.SCALE_WIDTHS[1]), 1
        self._parts = _cut_into_scales(
            backend, cube, backend.to_device(ever), levels, pattern, effort.middle_step
        )
        if with_whole:
            self._parts.append(cube - levels)

        prior_cells = tuning.STATIONARY_CELLS_WITHOUT_DAYS if days is None else tuning.STATIONARY_CELLS
        self.variance = xp.empty(cube.shape, np.float32)
        widths = 0.0, *tuning.SCALE_WIDTHS, 0.0
        for part, (images, step, width) in enumerate(zip(self._parts, self._steps, widths, strict=False)):
            seen = ever if step == 1 else backend.to_host(xp.isfinite(images).any(axis=0))
            prior = prior_cells * (1 + tuning.PATCH_AREA * width**2) / step**2
            variance = self.variance if part == (WHOLE if with_whole else FINE) else None
            # The images become their predictions, which spares a copy of the cube.
            leave_date_out(backend, images, variance, seen, days, prior, effort, rng)
            if part != FINE:
                # Interpolating from a lattice smooths too, with a variance of a sixth of its step's square.
                rest = (tuning.RESMOOTHING * width / step) ** 2 - (step > 1) / 6
                _smooth_again(backend, images, seen, max(rest, 0.0) ** 0.5)

    def parts(self, date: int) -> list[Array]:
        """The images (rows, columns) of a date, without its level."""
        pairs = zip(self._parts, self._steps, strict=False)
        return [enlarge(self._backend, part[date], step, self.variance.shape) for part, step in pairs]


def _cut_into_scales(
    backend: Backend, cube: Array, seen: Array, levels: Array, pattern: Array, middle_step: int
) -> list[Array]:
    """A cube for each scale, without the dates' `levels`, on its own lattice and NaN where it is unknown."""
    xp, shape = backend.xp, cube.shape[1:]
    # The pattern is smoothed apart, over all cells, so that a cloud's edge does not cut through it.
    of_pattern = [Smoother(backend, seen, [width]) for width in tuning.SCALE_WIDTHS]
    smooth_pattern, broad_pattern = (smoother.means(pattern)[0] for smoother in of_pattern)
    nodes = (..., slice(None, None, middle_step), slice(None, None, middle_step))
    shapes = shape, pattern[nodes].shape, lattice_shape(shape, of_pattern[1].step)
    fine, middle, broad = scales = [xp.empty((len(cube), *each), np.float32) for each in shapes]

    def cut(dates: slice) -> None:
        rest = cube[dates] - levels[dates]
        present, anomalies = xp.isfinite(rest).astype(np.float32), rest - pattern
        near, far = (Smoother(backend, present, [width]) for width in tuning.SCALE_WIDTHS)
        smooth, broadest = near(anomalies) + smooth_pattern, far.means(anomalies)[0] + broad_pattern
        xp.subtract(rest, smooth, out=fine[dates])
        between = smooth[nodes] - enlarge(backend, broadest, of_pattern[1].step // middle_step, middle.shape)
        middle[dates] = xp.where(present[nodes] > 0, between, np.nan)
        # A date whose cells are all scattered is judged by its best window.
        best = far.coverage.max(axis=(1, 2), keepdims=True) * of_pattern[1].coverage
        reached = far.coverage > tuning.BROAD_COVERAGE * best + tuning.LEAST_BROAD_COVERAGE
        broad[dates] = xp.where(reached, broadest, np.nan)

    backend.in_pieces(cut, cube.shape)
    return scales


def _smooth_again(backend: Backend, images: Array, seen: np.ndarray, width: float) -> None:
    """In place. Cells that no date has `seen` get the values around them, even if the `width` is zero."""
    if not width and seen.all():
        return
    on_device, wider = backend.to_device(seen), () if seen.all() else tuning.UNSEEN_WIDTHS
    smoother = Smoother(backend, on_device, [width or 1.0, *wider])

    def smooth(dates: slice) -> None:
        smoothed = smoother(images[dates])
        images[dates] = smoothed if width else backend.xp.where(on_device, images[dates], smoothed)

    backend.in_pieces(smooth, images.shape)


def levels_and_pattern(backend: Backend, cube: Array, rounds: int) -> tuple[Array, Array]:
    """Each date's level (dates, 1, 1) and their common pattern (rows, columns), by backfitting."""
    xp = backend.xp
    sample = _sample_for_levels(backend, cube.reshape(len(cube), -1))
    sampled = xp.isfinite(sample)
    weights, values = sampled.astype(np.float32), xp.where(sampled, sample, 0)
    of_dates, of_cells = weights.sum(axis=1), weights.sum(axis=0) + 0.1
    date_sums, cell_sums = values.sum(axis=1), values.sum(axis=0)
    of_sample = xp.zeros(sample.shape[1], np.float32)
    for _ in range(10):
        levels = (date_sums - weights @ of_sample) / xp.maximum(of_dates, 1)
        of_sample = (cell_sums - levels @ weights) / of_cells
    levels = levels[:, None, None]

    def departures(dates: slice) -> Array:
        """(2, rows, columns): the counts, and the sums without each date's level."""
        present = xp.isfinite(cube[dates])
        sums = xp.where(present, cube[dates] - levels[dates], 0).sum(axis=0)
        return xp.stack([present.sum(axis=0, dtype=np.float32), sums])

    def smooth_anomalies(dates: slice) -> Array:
        """(rows, columns): their sum where they were observed."""
        present = xp.isfinite(cube[dates]).astype(np.float32)
        smooth = Smoother(backend, present, [tuning.PATTERN_WIDTH])(cube[dates] - levels[dates] - pattern)
        return (smooth * present).sum(axis=0)

    counts, totals = reduce(operator.iadd, backend.each_piece(departures, cube.shape))
    pattern, across_cells = totals / (counts + 0.1), Smoother(backend, counts > 0, [tuning.PATTERN_WIDTH])
    for _ in range(rounds):
        # A date's smooth anomaly would otherwise print the outline of its clouds on the pattern.
        sums = totals - reduce(operator.iadd, backend.each_piece(smooth_anomalies, cube.shape))
        # A cell that was seldom observed is drawn towards those around it.
        pattern = (sums + 0.5 * across_cells(sums / (counts + 0.3))) / (counts + 0.5)
    return levels, pattern


def _sample_for_levels(backend: Backend, images: Array) -> Array:
    """Some cells of `images` (dates, cells). The levels are few, so these will do if every date has a few."""
    xp, step = backend.xp, images.shape[1] // tuning.SAMPLED_CELLS | 1
    samples = [images[:, ::step]]
    counts = backend.to_host(xp.isfinite(samples[0]).sum(axis=1))
    for date in np.flatnonzero(counts < tuning.LEAST_LEVEL_CELLS).tolist() if step > 1 else ():
        cells = backend.kernels.flatnonzero(xp.isfinite(images[date]))
        samples.append(images.take(cells[:: len(cells) // tuning.LEAST_LEVEL_CELLS or 1], axis=1))
    return xp.concatenate(samples, axis=1)
