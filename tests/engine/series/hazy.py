"""Simulated farmland, and what haze, cloud and real change do to it."""

import numpy as np

from tests.engine.series.simulated import smooth


def farmland(dates=24, side=36, seed=0):
    """The days, and the NDVI of the ground (dates, rows, columns), which greens and fades."""
    rng = np.random.default_rng(seed)
    fields = rng.uniform(0.4, 0.6, (side // 4, side // 4)).repeat(4, 0).repeat(4, 1)
    season = 0.2 * np.sin(np.pi * np.arange(dates) / dates) ** 2
    return 5.0 * np.arange(dates), fields + 0.02 * smooth(rng, (side, side), 0.6) + season[:, None, None]


def clouds(shape, dates, seed=0, radius=9):
    """Opacity from 0 to 1: a round cloud with a soft edge on each of the `dates`."""
    rng, opacity, places = np.random.default_rng(seed), np.zeros(shape), np.indices(shape[1:])
    for date in dates:
        centre = rng.uniform(0.2, 0.8, 2) * shape[1:]
        opacity[date] = np.exp(-((places - centre[:, None, None]) ** 2).sum(axis=0) / radius**2)
    return opacity


def seen_through(ground, opacity, masked_above=0.7, seed=0, cloud=0.0, noise=0.01):
    """What a sensor gives, after a mask that finds only the thicker cloud."""
    values = (
        ground + opacity * (cloud - ground) + noise * np.random.default_rng(seed).normal(size=ground.shape)
    )
    return np.where(opacity > masked_above, np.nan, values)


def red_and_nir(ndvi):
    """Reflectances (2, ...) that have this NDVI."""
    red = 0.13 - 0.12 * ndvi
    return np.stack([red, red * (1 + ndvi) / (1 - ndvi)])
