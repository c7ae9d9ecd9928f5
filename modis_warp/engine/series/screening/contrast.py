"""Whether the ground's fine detail shows on a date.

Fields and roads come back on every clear date, and cloud has none of them. So a run of overcast dates, which
agree with each other as a flood's do, is still told from the ground.
"""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.screening.anomalies import YEAR
from modis_warp.engine.series.smoothing import Smoother, blur


class Contrast:
    """For `values` (bands, dates, rows, columns), NaN where not `observed`.

    Their `days` are usually a `step` apart. Results are for every `stride`-th row and column.
    """

    def __init__(
        self, backend: Backend, values: Array, observed: Array, days: np.ndarray, step: float, stride: int
    ) -> None:
        self._backend, self._observed, self._stride, xp = backend, observed, stride, backend.xp
        detail = xp.where(observed, values - Smoother(backend, observed, [tuning.CONTRAST_DETAIL])(values), 0)
        counts = backend.to_host(observed.sum(axis=(1, 2)))
        roughness = np.sqrt(backend.to_host((detail * detail).sum(axis=(2, 3))) / np.maximum(counts, 1))
        usual = np.median(roughness, axis=1) + 1e-6
        self._detail = detail / backend.to_device(usual.astype(np.float32))[:, None, None, None]
        apart = np.abs(np.subtract.outer(days, days))
        in_season = np.abs((apart + YEAR / 2) % YEAR - YEAR / 2)
        nearness = (
            np.exp(-np.minimum(apart / (tuning.CONTRAST_STEPS * step), 20))
            + tuning.SAME_SEASON_WEIGHT * (apart > YEAR / 2) * np.exp(-in_season / tuning.SEASON_DAYS)
            + tuning.CONTRAST_FAR_WEIGHT
        )
        self._nearness = backend.to_device((nearness * (1 - np.eye(len(days)))).astype(np.float32))
        self._energy = self._local((self._detail * self._detail).sum(axis=0))
        self._coverage = self._local(observed) / (self._local(observed.any(axis=0)) + 1e-6)

    def evidence(self, trust: Array) -> Array:
        """The log of the ratio of the likelihoods of spoiled and clear: (dates, rows, columns).

        `trust` is the chance that each cell is observed and clear, on the whole grid.
        """
        xp, dates = self._backend.xp, len(trust)
        weights = self._nearness @ trust.reshape(dates, -1) + 1e-6
        shared, expected = 0.0, 0.0
        for detail in self._detail:
            others = (self._nearness @ (trust * detail).reshape(dates, -1) / weights).reshape(trust.shape)
            shared, expected = shared + detail * others, expected + others * others * self._observed
        # The slope of a date's detail on that of the other dates is the share of the ground that shows.
        expected = self._local(expected) + 1e-6
        slope = self._local(shared) / expected
        unexplained = xp.maximum(self._energy / expected - slope * slope, 0)

        trust = trust[:, :: self._stride, :: self._stride]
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

    def _local(self, images: Array) -> Array:
        return blur(self._backend, images, tuning.CONTRAST_WINDOW)[..., :: self._stride, :: self._stride]
