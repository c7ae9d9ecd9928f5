"""The chance that each observed cell of a stack is spoiled.

A cell's log odds start from the masked cloud around it and from the ground's contrast there. Its own history
adds evidence, and so do its neighbours' and its whole date's, since clouds are larger than cells. What clear
dates and clouds look like is learned in turns with those odds, on every few cells.
"""

import math
from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.screening.anomalies import (
    ThickCloud,
    mapped,
    moments_of,
    season_terms,
    seasonal_anomalies,
    weather_anomalies,
    whitening,
)
from modis_warp.engine.series.screening.chain import Chain, Persistence, fit_persistence, lags_of, logistic
from modis_warp.engine.series.screening.contrast import Contrast
from modis_warp.engine.series.smoothing import Smoother

_NEWTON_STEPS = 4


@dataclass(frozen=True)
class CloudEffect:
    """What cloud does to a stack's quantities."""

    directions: tuple[int, ...]  # for each band: 1 if cloud raises it, -1 if it lowers it, 0 if neither
    # The quantity has weather of its own, as temperature has, so a whole date may differ from the next.
    weather: bool = False
    # The quantity's noise grows with its value, as leaf area's does, so it is judged in its logarithm.
    skewed: bool = False


def screen(backend: Backend, values: np.ndarray, days: np.ndarray, effect: CloudEffect) -> np.ndarray:
    """(dates, rows, columns): the chance that each cell of `values` (bands, dates, rows, columns) is spoiled.

    Bands share their clouds. The chance is 0 where no band has a value, and in a series too short to judge.
    """
    present = np.isfinite(values)
    suspicion, counts = np.zeros(values.shape[1:], np.float32), present.sum(axis=(1, 2, 3))
    telling = np.flatnonzero(effect.directions)
    if not telling.size:
        return suspicion
    # A band with gaps of its own, such as a dead detector's, would blind the others there.
    telling = telling[counts[telling] >= tuning.LEAST_BAND_COVERAGE * counts[telling].max()]
    telling = telling[np.unique(np.linspace(0, len(telling) - 1, tuning.MOST_BANDS).round().astype(int))]
    dates = np.flatnonzero(present[telling].all(axis=0).any(axis=(1, 2)))
    if len(np.unique(days[dates])) < tuning.LEAST_SCREENED_DATES:
        return suspicion
    oriented = np.stack(
        [_oriented(values[band, dates], effect.directions[band], effect.skewed) for band in telling]
    )
    odds = _Screen(backend, oriented, days[dates], weather=effect.weather).log_odds()
    suspicion[dates] = backend.to_host(logistic(backend.xp, odds))
    return suspicion * present.any(axis=0)


def _oriented(cube: np.ndarray, direction: int, skewed: bool) -> np.ndarray:
    """A band without units, which cloud raises. Its scale is that of the clearer half of its values."""
    sample = cube[np.isfinite(cube)]
    sample = sample[:: len(sample) // 100_000 + 1].astype(float)
    if skewed:
        least = tuning.LOG_OFFSET * np.abs(sample).mean() + 1e-30
        cube, sample = (np.log(np.maximum(each, 0) + least) for each in (cube, sample))
    centre = np.median(sample)
    spread = sample[direction * sample <= direction * centre].std() + 0.01 * sample.std()
    return (direction * (cube - centre) / (spread or 1.0)).astype(np.float32)


class _Screen:
    """For oriented `values` on the host. Arrays of the *lattice* have every few rows and columns."""

    def __init__(self, backend: Backend, values: np.ndarray, days: np.ndarray, *, weather: bool) -> None:
        self._backend, self._weather, xp = backend, weather, backend.xp
        observed = np.isfinite(values).all(axis=0)
        ever = observed.any(axis=0)
        self._stride = _stride_for(observed)
        self._observed = backend.to_device(observed)
        self._values = xp.where(self._observed, backend.to_device(values), 0)
        self._lags, self._step = lags_of(days), float(np.median(np.diff(np.unique(days))))
        self._season = None if weather else season_terms(days)
        self._contrast = None
        if weather:
            self._masking = xp.zeros(observed.shape, np.float32)
            return
        masked = backend.to_device(~observed & ever)
        nearby = Smoother(backend, backend.to_device(ever), [tuning.MASK_WIDTH])(masked)
        on_date = masked.sum(axis=(1, 2), keepdims=True).astype(np.float32) / int(ever.sum())
        self._masking = tuning.ODDS_OF_MASK_NEARBY * xp.sqrt(
            xp.maximum(nearby, 0)
        ) + tuning.ODDS_OF_MASK_ON_DATE * xp.sqrt(on_date)
        self._contrast = Contrast(backend, self._values, self._observed, days, self._step, self._stride)

    def log_odds(self) -> Array:
        """(dates, rows, columns), by expectation-maximisation on the lattice and one pass over all cells."""
        backend, xp = self._backend, self._backend.xp
        values, observed, masking = map(self._on_lattice, (self._values, self._observed, self._masking))
        clear_odds, mask_slope = tuning.WEATHER_ODDS if self._weather else tuning.CLEAR_ODDS, 1.0
        dates, count = len(observed), float(backend.to_host(observed.sum())) + 1
        around, afar = (
            Smoother(backend, observed, [width / self._stride]) for width in tuning.POOLING_WIDTHS
        )
        trust = self._first_trust(values, observed, clear_odds + masking)
        persistence = Persistence(tuning.FIRST_CORRELATION, tuning.FIRST_REACH * self._step, 0.6)
        towards_cloud, changes = np.ones(len(values)), None
        pooled = from_contrast = xp.zeros(observed.shape, np.float32)

        for turn in range(tuning.SCREENING_ROUNDS):
            if self._contrast and turn % 2 == 0:
                evidence = self._contrast.evidence(self._on_grid(trust) * self._observed)
                from_contrast = evidence + tuning.CONTRAST_AFAR * afar(evidence)
            anomalies = self._anomalies(values, trust, observed, self._stride)
            moments = moments_of(backend, anomalies, trust)
            moments += np.diag(np.maximum(tuning.LEAST_ANOMALY**2 - np.diag(moments), 0))
            whiten = whitening(moments if changes is None else changes, moments, towards_cloud)
            white = mapped(backend, whiten, anomalies)
            along = white[0].reshape(observed.shape)
            far_out = (1 - trust) * observed * logistic(xp, 2 * (along - tuning.THICK_FROM))
            thick = ThickCloud(backend, values, far_out)
            thick_share = tuning.THICK_GAIN * float(backend.to_host(far_out.sum())) / count
            thick_share = 0.0 if self._weather else min(thick_share, tuning.MOST_THICK_SHARE)

            prior = _bounded(xp, clear_odds + mask_slope * masking + from_contrast + pooled)
            odds, pairs = Chain(backend, self._lags, persistence, thick_share).weigh(
                white,
                observed.reshape(dates, -1),
                prior.reshape(dates, -1),
                thick.density(values, whiten),
                learn=True,
            )
            assert pairs is not None
            odds = odds.reshape(observed.shape)
            spoiled = logistic(xp, odds) * observed
            trust = (1 - spoiled) * observed

            # Half of the old is kept, since neighbours that answer each other in full would oscillate.
            latest = self._pool(odds - prior, observed, around, afar)
            pooled = latest if turn == 0 else (pooled + latest) / 2
            if not self._weather:
                clear_odds, mask_slope = self._learn_prior(spoiled, observed, masking)
            persistence = fit_persistence(pairs, self._lags, self._step)
            colour = np.linalg.inv(whiten)
            changes = colour @ pairs.changes @ colour.T
            weights = spoiled * (along > 0) / (1 + xp.abs(along))
            towards_cloud = np.maximum(backend.to_host((anomalies * weights).sum(axis=(1, 2, 3))), 0) + 1e-3

        everywhere = Smoother(backend, xp.ones(self._observed.shape[1:], np.float32), [self._stride / 2])
        prior = _bounded(
            xp, clear_odds + mask_slope * self._masking + everywhere(self._on_grid(from_contrast + pooled))
        )
        trust = self._on_grid(logistic(xp, -odds)) * self._observed
        odds, _ = Chain(backend, self._lags, persistence, thick_share).weigh(
            mapped(backend, whiten, self._anomalies(self._values, trust, self._observed, 1)),
            self._observed.reshape(dates, -1),
            prior.reshape(dates, -1),
            thick.density(self._values, whiten),
            learn=False,
        )
        return odds.reshape(prior.shape)

    def _first_trust(self, values: Array, observed: Array, from_mask: Array) -> Array:
        """Where most dates may be overcast, only the clearest of each cell's values are trusted at first."""
        backend, xp = self._backend, self._backend.xp
        trust = logistic(xp, -from_mask) * observed
        if self._contrast is None:
            return trust
        dates, reach = len(observed), tuning.ENVELOPE_DATES
        cloudiness = xp.where(observed, values.sum(axis=0), np.float32(np.inf))
        clearer = xp.zeros(observed.shape, np.float32)
        for apart in range(1, min(reach + 1, dates)):
            clearer[apart:] += cloudiness[:-apart] < cloudiness[apart:]
            clearer[:-apart] += cloudiness[apart:] < cloudiness[:-apart]
        on_envelope = (clearer < tuning.ENVELOPE_RANK).astype(np.float32)
        of_envelope = trust * xp.maximum(on_envelope, tuning.OFF_ENVELOPE_TRUST)
        evidence = self._contrast.evidence(self._on_grid(of_envelope) * self._observed)
        # In a series with little cloud left, an envelope would distrust every winter and every flood.
        overcast = float(backend.to_host(((evidence > 1) & observed).sum() / (observed.sum() + 1)))
        of_others = min(tuning.OFF_ENVELOPE_TRUST + math.exp(-((overcast / tuning.OVERCAST_SHARE) ** 2)), 1)
        return logistic(xp, -(from_mask + evidence)) * observed * xp.maximum(on_envelope, of_others)

    def _anomalies(self, values: Array, trust: Array, observed: Array, stride: int) -> Array:
        # A cell that is distrusted on every date still needs a mean.
        weights = trust + np.float32(1e-4) * observed
        if self._season is None:
            return weather_anomalies(self._backend, values, weights, tuning.WEATHER_WIDTH / stride) * observed
        return seasonal_anomalies(self._backend, values, weights, self._season) * observed

    def _pool(self, evidence: Array, observed: Array, around: Smoother, afar: Smoother) -> Array:
        """What the `evidence` of the other cells' histories adds to a cell's log odds."""
        evidence = self._backend.xp.clip(evidence, -tuning.MOST_EVIDENCE, tuning.MOST_EVIDENCE)
        counts = observed.sum(axis=(1, 2), keepdims=True).astype(np.float32)
        on_date = evidence.sum(axis=(1, 2), keepdims=True) / (counts + 1)
        near, far, whole = tuning.WEATHER_POOLING if self._weather else tuning.POOLING
        return near * around(evidence) + far * afar(evidence) + whole * on_date

    def _learn_prior(self, spoiled: Array, observed: Array, masking: Array) -> tuple[float, float]:
        """The log odds far from masked cloud, and the slope on the `masking`, that suit this series.

        They come from a logistic regression of the chances that cells are `spoiled`. So where gaps have no
        haze around them, as in a good composite, the cells beside them are soon trusted.
        """
        backend, xp, usual = self._backend, self._backend.xp, np.array([tuning.CLEAR_ODDS, 1.0])
        weights, coefficients = observed / (observed.sum().astype(np.float32) + 1), usual
        ridge = tuning.PRIOR_RIDGE
        for _ in range(_NEWTON_STEPS):
            chance = logistic(xp, float(coefficients[0]) + float(coefficients[1]) * masking)
            misfit, curvature = (spoiled - chance) * weights, chance * (1 - chance) * weights
            sums = misfit, misfit * masking, curvature, curvature * masking, curvature * masking * masking
            *slope, own, across, other = backend.to_host(xp.stack([each.sum() for each in sums]))
            hessian = np.array([[own, across], [across, other]]) + ridge * np.eye(2)
            step = np.linalg.solve(hessian, np.array(slope) - ridge * (coefficients - usual))
            coefficients = coefficients + np.clip(step, -1, 1)
        return float(coefficients[0]), max(float(coefficients[1]), 0.0)

    def _on_lattice(self, images: Array) -> Array:
        return self._backend.xp.ascontiguousarray(images[..., :: self._stride, :: self._stride])

    def _on_grid(self, images: Array) -> Array:
        """Each cell of the whole grid takes the value of the nearest cell of the lattice."""
        for axis in (1, 2):
            nearest = (np.arange(self._observed.shape[axis]) + (self._stride - 1) // 2) // self._stride
            images = images.take(
                self._backend.to_device(np.minimum(nearest, images.shape[axis] - 1)), axis=axis
            )
        return images


def _stride_for(observed: np.ndarray) -> int:
    """The lattice takes every so many rows and columns. It must not fall into regular stripes of gaps."""
    most = np.clip(round(math.sqrt(observed.any(axis=0).sum() / tuning.LATTICE_CELLS)), 1, tuning.MOST_STRIDE)
    share = observed.mean()
    return next(stride for stride in range(most, 0, -1) if observed[:, ::stride, ::stride].mean() > share / 2)


def _bounded(xp: Array, log_odds: Array) -> Array:
    return xp.clip(log_odds, -tuning.MOST_PRIOR_ODDS, tuning.MOST_PRIOR_ODDS)
