"""Take the units out of a stack, so that the model's constants suit any quantity."""

from dataclasses import replace

import numpy as np

from modis_warp.engine.series.stack import Stack


def standardise(stack: Stack, left_out: np.ndarray) -> tuple[Stack, np.ndarray, np.ndarray]:
    """The stack without units, and the centres and the spreads (bands, dates) that were taken out of it.

    The values that are `left_out` (dates, rows, columns) become gaps. The dates of a band share one centre
    and one spread. Layers without days may differ in their units, so each has its own. The result is in
    single precision, which is enough once the level is taken out.
    """
    pooled = stack.days is not None
    values, centres, spreads = _standardise_cubes(stack.values, left_out, pooled=pooled)
    covariates = _standardise_cubes(stack.covariates, np.zeros_like(left_out), pooled=pooled)[0]
    return replace(stack, values=values, covariates=covariates), centres, spreads


def _standardise_cubes(
    cubes: np.ndarray, left_out: np.ndarray, *, pooled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `cubes` (..., dates, rows, columns): the same standardised, their centres and their spreads."""
    standardised = np.empty(cubes.shape, np.float32)
    centres, spreads = np.empty((2, *cubes.shape[:-2]))
    for cube in np.ndindex(cubes.shape[:-3]):
        centres[cube], spreads[cube] = _centres_and_spreads(cubes[cube], left_out, pooled=pooled)
    for image in np.ndindex(cubes.shape[:-2]):
        standardised[image] = (cubes[image] - float(centres[image])) / (float(spreads[image]) or 1.0)
        standardised[image][left_out[image[-1]]] = np.nan
    return standardised, centres, spreads


def _centres_and_spreads(
    cube: np.ndarray, left_out: np.ndarray, *, pooled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation (dates,) of each date, or, if `pooled`, of all dates together."""
    counts, centres, variances = np.zeros((3, len(cube)))
    for date, image in enumerate(cube):
        if (values := image[np.isfinite(image) & ~left_out[date]].astype(float)).size:
            counts[date], centres[date] = values.size, values.mean()
            values -= centres[date]
            variances[date] = values @ values / values.size
    if pooled and counts.any():
        centre = np.average(centres, weights=counts)
        variances[:] = np.average(variances + (centres - centre) ** 2, weights=counts)
        centres[:] = centre
    return centres, np.sqrt(variances)
