"""Whether the ground's fine detail shows on a date.

Fields and roads come back on every clear date, and cloud has none of them. So a run of overcast dates, which
agree with each other as a flood's do, is still told from the ground.
"""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.screening.anomalies import YEAR
from modis_warp.engine.series.screening.lattice import Lattice
from modis_warp.engine.series.smoothing import Smoother


class Contrast:
    """For `values` (bands, dates, rows, columns), which are zero where not `observed`.

    Their `days` are usually a `step` apart. Results are on the `lattice`.
    """

    def __init__(
        self,
        backend: Backend,
        values: Array,
        observed: Array,
        days: np.ndarray,
        step: float,
        lattice: Lattice,
    ) -> None:
        self._backend, self._observed, self._lattice, xp = backend, observed, lattice, backend.xp
        self._detail = xp.empty(values.shape, np.float32)

        def measure(dates: slice) -> tuple[Array, Array, Array]:
            own, weights = values[:, dates], observed[dates].astype(np.float32)
            smooth = Smoother(backend, weights, [tuning.CONTRAST_DETAIL])(own)
            squares = xp.square(xp.multiply(own - smooth, weights, out=self._detail[:, dates]))
            mean_squares = squares.sum(axis=(2, 3)) / xp.maximum(weights.sum(axis=(1, 2)), 1)
            return mean_squares, self._local(squares), self._local(weights)[None]

        mean_squares, energies, coverage = (
            xp.concatenate(parts, axis=1)
            for parts in zip(*backend.in_pieces(measure, observed.shape), strict=True)
        )
        usual = np.median(np.sqrt(backend.to_host(mean_squares)), axis=1) + 1e-6
        scales = backend.to_device(1 / usual.astype(np.float32))[:, None, None, None]
        self._detail *= scales
        self._energy = (energies * scales**2).sum(axis=0)
        self._coverage = coverage[0] / (self._local(observed.any(axis=0)) + 1e-6)
        self._products = xp.empty((2, *observed.shape), np.float32)
        apart = np.abs(np.subtract.outer(days, days))
        in_season = np.abs((apart + YEAR / 2) % YEAR - YEAR / 2)
        nearness = (
            np.exp(-np.minimum(apart / (tuning.CONTRAST_STEPS * step), 20))
            + tuning.SAME_SEASON_WEIGHT * (apart > YEAR / 2) * np.exp(-in_season / tuning.SEASON_DAYS)
            + tuning.CONTRAST_FAR_WEIGHT
        )
        self._nearness = backend.to_device((nearness * (1 - np.eye(len(days)))).astype(np.float32))

    def evidence(self, trust: Array) -> Array:
        """The log of the ratio of the likelihoods of spoiled and clear, given the `trust` in each node."""
        xp = self._backend.xp
        # The slope of a date's detail on that of the other dates is the share of the ground that shows.
        shared, expected = self._compare(trust)
        expected += 1e-6
        slope = shared / expected
        unexplained = xp.maximum(self._energy / expected - slope * slope, 0)

        trust = trust / (trust.sum() + 1e-6)
        usual = xp.maximum((slope * trust).sum(), 1e-3)
        # A mean absolute deviation, times this, is a Gaussian's standard deviation.
        scatter = 1.25 * (xp.abs(slope - usual) * trust).sum() / usual
        variance = scatter * scatter / xp.maximum(self._coverage, 0.02)
        noise = tuning.CONTRAST_NOISE * unexplained / (usual * usual) + 1e-6
        shown = xp.minimum(slope / usual, tuning.MOST_CONTRAST)

        def density(mixture: tuple[tuple[float, float, float, float], ...]) -> Array:
            total = 1e-6
            for share, mean, times, plus in mixture:
                own = times * variance + plus + noise
                exponent = xp.minimum(0.5 * (shown - mean) ** 2 / own, 30)
                total = total + share * xp.exp(-exponent) / xp.sqrt(own)
            return total

        ratio = density(tuning.SPOILED_CONTRAST) / density(tuning.CLEAR_CONTRAST)
        return xp.clip(xp.log(ratio), *tuning.CONTRAST_EVIDENCE)

    def _compare(self, trust: Array) -> Array:
        """Local means of a date's detail times that of the trusted other dates, and of the square of that."""
        backend, xp, (dates, height, width) = self._backend, self._backend.xp, self._observed.shape

        def multiply(rows: slice) -> None:
            observed = self._observed[:, rows].astype(np.float32)
            weights = self._lattice.on_grid(trust, rows) * observed
            scales = observed / (self._nearness @ weights.reshape(dates, -1) + 1e-6).reshape(weights.shape)
            shared, expected = 0.0, 0.0
            for detail in self._detail[:, :, rows]:
                others = (self._nearness @ (weights * detail).reshape(dates, -1)).reshape(
                    weights.shape
                ) * scales
                shared, expected = shared + detail * others, expected + others * others
            self._products[0, :, rows], self._products[1, :, rows] = shared, expected

        backend.in_pieces(multiply, (height, dates, width))
        means = backend.in_pieces(lambda own: self._local(self._products[:, own]), self._observed.shape)
        return xp.concatenate(means, axis=1)

    def _local(self, images: Array) -> Array:
        return self._lattice.blurred(images, tuning.CONTRAST_WINDOW)
