"""A few layers cannot tell where a cell is noisy, so each is also filled as a single image."""

from dataclasses import replace

import numpy as np

from modis_warp.engine.series.model import DateFill
from modis_warp.engine.series.stack import Stack
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.settings import Settings

_FEW_LAYERS = 5


def with_second_opinion(
    fill: DateFill,
    stack: Stack,
    known: np.ndarray,
    settings: Settings,
    seed: np.random.SeedSequence,
) -> DateFill:
    """The `fill`, pooled with a single image's if the band has few `known` dates."""
    if len(known) > _FEW_LAYERS or fill.date not in known:
        return fill
    band, wanted = stack.band(fill.band, with_others=True), fill.cells
    images = [*band.values[known[known != fill.date]], *(cube[fill.date] for cube in band.covariates)]
    covariates = np.array([image for image in images if np.isfinite(image).any()])
    layer = Layer(band.values[fill.date], wanted, band.aspect, covariates if len(covariates) else None)
    rng = np.random.default_rng(
        np.random.SeedSequence(seed.entropy, spawn_key=(fill.band, *seed.spawn_key, 0))
    )
    own_seed = int(rng.integers(2**31, size=len(band.values))[fill.date])
    alone = fill_layer(layer, replace(settings, seed=own_seed, quantiles=(), bounds=None))
    mean, standard_error = alone.mean[wanted], alone.standard_error[wanted]

    # Each fill is weighted by its precision. Both rest on the same data, so those are averaged, not added.
    variances = np.square([fill.standard_error, standard_error], dtype=float) + 1e-100
    share = variances[0] / variances.sum(axis=0)
    return fill._replace(
        mean=fill.mean + share * (mean - fill.mean),
        standard_error=standard_error * np.sqrt(2 * share),
        errors=(alone.samples[:, wanted] - mean) * np.sqrt(2 * share),
    )
