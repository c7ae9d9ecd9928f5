"""Simulated layers for the tests of the models."""

import numpy as np
from scipy.ndimage import gaussian_filter

from modis_warp.gapfill.models.cells import Layer


def texture(seed, shape=(40, 50)):
    """A Gaussian random field of variance about 1, with structure at two scales and a little noise."""
    rng = np.random.default_rng(seed)
    parts = [gaussian_filter(rng.normal(size=shape), sigma, mode="wrap") for sigma in (5, 1.2, 0)]
    return sum(weight * part / part.std() for weight, part in zip((0.85, 0.5, 0.1), parts, strict=True))


def gapped(truth, covariates=None):
    """`truth` less one block and a fifth of the other cells."""
    hidden = np.random.default_rng(9).random(truth.shape) < 0.2
    hidden[10:20, 15:27] = True
    return Layer(np.where(hidden, np.nan, truth), hidden, covariates=covariates)


def rmse(fill, truth, cells):
    return np.sqrt(np.mean((fill.mean - truth)[cells] ** 2))


def coverage(fill, truth, cells):
    return np.mean((np.abs(fill.mean - truth) < 1.96 * fill.standard_error)[cells])
