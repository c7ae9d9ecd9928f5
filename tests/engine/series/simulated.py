"""Simulated series."""

import numpy as np
from scipy.ndimage import gaussian_filter


def smooth(rng, shape, width):
    field = gaussian_filter(rng.standard_normal(shape), [0] * (len(shape) - 2) + [width] * 2, mode="wrap")
    return field / field.std()


def series(dates=10, rows=30, columns=36, seed=0, gaps=0.3, noise=0.1):
    """Rough ground under smooth weather that persists: the values with cloud gaps, and the truth."""
    rng = np.random.default_rng(seed)
    weather = smooth(rng, (dates, rows, columns), 4) + rng.standard_normal((dates, 1, 1))
    for date in range(1, dates):
        weather[date] = 0.9 * weather[date - 1] + np.sqrt(1 - 0.9**2) * weather[date]
    ground = smooth(rng, (rows, columns), 0.6) * (2 + 0.5 * np.sin(np.arange(dates) / 4))[:, None, None]
    truth = 290 + ground + weather + noise * rng.standard_normal(weather.shape)
    clouds = smooth(rng, truth.shape, 3)
    return np.where(clouds < np.quantile(clouds, gaps), np.nan, truth), truth
