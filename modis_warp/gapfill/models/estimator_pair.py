"""The model for one set of covariates: a main estimator, and a second opinion for deep gaps.

Where observations are dense, the likelihood is all about adjacent cells, and says little of the distances
that a cloud spans. So a *wide* estimator learns its covariance from a thinned copy of the observations. Both
predict from all of them, and the wide one counts for more the deeper a cell lies in a gap.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.processes.neighbours import nearest
from modis_warp.gapfill.models.presets import THINNING, ModelParts, build
from modis_warp.gapfill.settings import Settings

# The wide estimator's weight rises from 0 at the first depth towards its most, over the second.
# Depths are in typical distances between neighbouring observations.
_SHALLOW, _RISE, _MOST_WEIGHT = 1.5, 4.0, 0.8
# Below this mean weight it is not worth a fit.
_LEAST_MEAN_WEIGHT = 0.03
_SPACING_SAMPLE = 2000


class Points(NamedTuple):
    coordinates: np.ndarray  # (count, 2)
    values: np.ndarray  # (count,)
    covariates: np.ndarray  # (count, covariates)


@dataclass(frozen=True)
class EstimatorPair:
    main: WarpedProcess
    wide: WarpedProcess | None = None

    @classmethod
    def fit(
        cls,
        parts: ModelParts,
        settings: Settings,
        region: tuple[float, ...],
        observed: Points,
        depths: Callable[[], np.ndarray],
        progress: Progress = silent,
    ) -> "EstimatorPair":
        """Fit to the `observed` points, for targets at these `gap_depths` or, with none, for any."""
        main = build(parts, settings, region).fit(*observed, progress=progress)
        if parts.wide is None or (len(depths()) and _wide_weights(depths()).mean() < _LEAST_MEAN_WEIGHT):
            return cls(main)
        count = len(observed.values)
        kept = np.sort(np.random.default_rng(settings.seed).permutation(count)[: count // THINNING])
        coordinates, values, covariates = (part[kept] for part in observed)
        wide = build(parts.wide, settings, region)
        wide.fit(
            coordinates, values, covariates, progress=lambda _, done: progress("Fitting deep gaps", done)
        )
        return cls(main, wide)

    def predict(
        self,
        settings: Settings,
        observed: Points,
        targets: np.ndarray,
        covariates: np.ndarray,
        depths: Callable[[], np.ndarray],
        progress: Progress = silent,
    ) -> tuple[Prediction, np.ndarray]:
        """The distribution at the `targets`, given the `observed` points, and samples (samples, targets)."""
        noise = not settings.noise_free
        main = _conditioned(self.main, settings, observed)
        near, samples = main._forecast(targets, covariates, settings.samples, noise=noise, progress=progress)
        if self.wide is None:
            return near, samples
        weights = _wide_weights(depths())
        deep = weights > 0
        far = _conditioned(self.wide, settings, observed).predict(
            targets[deep], covariates[deep], noise=noise
        )
        mean, variance = near.mean, near.standard_error**2
        mean[deep] += weights[deep] * (far.mean - mean[deep])
        variance[deep] += weights[deep] * (far.standard_error**2 - variance[deep])
        stretch = np.sqrt(variance[deep]) / near.standard_error[deep]
        samples[:, deep] = mean[deep] + (samples[:, deep] - near.mean[deep]) * stretch
        return Prediction(mean[None], np.sqrt(variance)[None]), samples


def _conditioned(fitted: WarpedProcess, settings: Settings, observed: Points) -> WarpedProcess:
    # A copy, because other threads may be filling other layers with the same model.
    estimator = copy(fitted)
    estimator.seed, estimator.device, estimator.precision = settings.seed, settings.device, settings.precision
    return estimator.condition(*observed)


def gap_depths(observed: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Each target's distance from the nearest observation, in typical distances between observations."""
    sample = observed[:: max(1, len(observed) // _SPACING_SAMPLE)]
    distances = nearest(observed, np.vstack([targets, sample]), 2)[0].astype(float)
    # An observation's nearest is itself.
    return distances[: len(targets), 0] / np.median(distances[len(targets) :, 1])


def _wide_weights(depth: np.ndarray) -> np.ndarray:
    return -_MOST_WEIGHT * np.expm1(-np.maximum(depth - _SHALLOW, 0) / _RISE)
