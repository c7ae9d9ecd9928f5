"""What a clear value is expected to be, and the coordinates in which its departure is measured."""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.screening.chain import student
from modis_warp.engine.series.smoothing import Smoother

YEAR = 365.25
_BACKFITS = 3


def season_terms(days: np.ndarray) -> np.ndarray:
    """(dates, terms): a constant, and a yearly cycle or, for a series that is too short for one, a parabola.

    The terms are orthogonal, and their mean square is 1.
    """
    if np.ptp(days) > tuning.LEAST_CYCLE_DAYS:
        angles = 2 * np.pi / YEAR * days[:, None] * np.arange(1, tuning.HARMONICS + 1)
        terms = np.column_stack([wave(angle) for angle in angles.T for wave in (np.cos, np.sin)])
    else:
        terms = np.vander((days - days.mean()) / np.ptp(days), 3)[:, :-1]
    axes, lengths, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
    # Dates that fall on a few days of the year cannot tell all the terms apart.
    told = axes[:, lengths > tuning.LEAST_TERM * np.sqrt(len(days))]
    return np.column_stack([np.ones(len(days)), np.sqrt(len(days)) * told])


def seasonal_course(backend: Backend, values: Array, trust: Array, season: np.ndarray) -> Array:
    """(bands, dates, 1, 1): the scene's seasonal course in `values` (bands, dates, rows, columns).

    It is a regression on the terms of the `season` beside each cell's mean, weighted by `trust` (dates, rows,
    columns). A course for each cell did no better, and took more harvests for cloud.
    """
    flat = trust.reshape(len(trust), -1)
    counts = backend.to_host(flat.sum(axis=1)).astype(float) + 1e-9
    weighted = season.T * (counts / counts.max())
    ridge = tuning.SEASON_RIDGE * np.eye(len(weighted))
    smoother = season @ np.linalg.solve(weighted @ season + ridge, weighted) / counts
    # Centring the cells is linear, so the backfitting needs only these sums over them.
    sums = backend.to_host((trust * centred(values, trust)).sum(axis=(2, 3))).astype(float)
    overlaps = np.diag(counts) - backend.to_host((flat / (flat.sum(axis=0) + 1e-9)) @ flat.T)
    course = np.zeros(sums.shape)
    for _ in range(_BACKFITS):
        course += (sums - course @ overlaps) @ smoother.T
    return backend.to_device(course[..., None, None].astype(np.float32))


def weather_field(backend: Backend, values: Array, trust: Array, width: float) -> Array:
    """The same where each date has a broad field of its own, which is smooth at this `width`."""
    broad, field = Smoother(backend, trust, [width, 4 * width]), 0.0
    for _ in range(_BACKFITS):
        field = broad(centred(values - field, trust) + field)
    return field


def centred(values: Array, trust: Array) -> Array:
    """Less each cell's mean over the dates."""
    return values - (trust * values).sum(axis=1, keepdims=True) / (trust.sum(axis=0) + 1e-9)


def moments_of(backend: Backend, vectors: Array, weights: Array) -> np.ndarray:
    """(bands, bands), on the host: the mean products of `vectors` (bands, ...) under the `weights`."""
    flat, weights = vectors.reshape(len(vectors), -1), weights.ravel()
    return backend.to_host((flat * (weights / (weights.sum() + 1e-9))) @ flat.T).astype(float)


def whitening(changes: np.ndarray, moments: np.ndarray, towards_cloud: np.ndarray) -> np.ndarray:
    """(bands, bands): the map that makes the `changes` between clear dates uncorrelated and alike.

    Its first row measures a step `towards_cloud`. Anomalies with these `moments` get a mean variance of 1.
    """
    bands, shrinkage = len(changes), tuning.BAND_SHRINKAGE
    changes = changes / (np.trace(changes) + 1e-30)
    covariance = (1 - shrinkage) * changes + np.diag(shrinkage * np.diag(changes) + 1e-6)
    covariance *= np.trace(np.linalg.solve(covariance, moments)) / bands + 1e-8
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    rotation, length = np.linalg.qr((root @ towards_cloud)[:, None], "complete")
    return np.copysign(1, length[0, 0]) * rotation.T @ root


def mapped(backend: Backend, matrix: np.ndarray, vectors: Array) -> Array:
    """`matrix` times each of the `vectors` (bands, dates, rows, columns), as (bands, dates, cells)."""
    flat, matrix = vectors.reshape(len(vectors), -1), backend.to_device(matrix.astype(np.float32))
    # NumPy's matrix product is slow for a single band.
    product = matrix @ flat if len(flat) > 1 else matrix * flat
    return product.reshape(*vectors.shape[:2], -1)


class ThickCloud:
    """What cloud looks like where no ground shows through, learned from the `values` under the `weights`."""

    def __init__(self, backend: Backend, values: Array, weights: Array) -> None:
        self._backend = backend
        self._mean = (values * weights).sum(axis=(1, 2, 3), keepdims=True) / (weights.sum() + 1e-9)
        self._covariance = moments_of(backend, values - self._mean, weights)

    def density(self, values: Array, whiten: np.ndarray) -> Array:
        """(dates, cells), in the coordinates of `whiten`."""
        scale = tuning.THICK_SCALE * whiten @ self._covariance @ whiten.T
        root = np.linalg.cholesky(scale + tuning.LEAST_THICK_VARIANCE * np.eye(len(whiten)))
        standard = mapped(self._backend, np.linalg.solve(root, whiten), values - self._mean)
        squares = (standard * standard).sum(axis=0)
        return student(self._backend.xp, squares, len(root), tuning.THICK_FREEDOM) / float(
            np.diag(root).prod()
        )
