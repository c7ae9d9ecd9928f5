"""Fit a model to one layer, to look at it, save it, or fill with it later."""

import math
from collections.abc import Sequence

import xarray as xr

from modis_warp.errors import InputError
from modis_warp.gapfill.blocks import WANTED, Recipe, to_layer
from modis_warp.gapfill.fill import untiled
from modis_warp.gapfill.layer import fit_layer
from modis_warp.gapfill.model_file import FittedModel
from modis_warp.gapfill.presets import check_settings
from modis_warp.gapfill.problem import Raster, pose
from modis_warp.gapfill.scenes import as_scene, label_of, row_aspects
from modis_warp.gapfill.scheduling import compute_here
from modis_warp.gapfill.settings import Settings
from modis_warp.progress import Progress, silent


def fit(
    scene: xr.DataArray,
    *,
    model: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | None = None,
    region: Raster | None = None,
    max_distance: float | None = None,
    covariates: Raster | Sequence[Raster] = (),
    progress: Progress = silent,
) -> FittedModel:
    """Fit one model to a scene of one layer. The arguments are those of `fill`.

    Pass the model back as ``fill(scene, model=fitted)``, with the same covariates. It fills any scene on
    the same grid.
    """
    scene = as_scene(scene)
    if (layers := math.prod(scene.shape[:-2])) > 1:
        raise InputError(f"{label_of(scene)} has {layers} layers, and a model is fitted to one. Choose one.")
    settings = Settings(model=model, effort=effort, seed=seed, device=device, precision=precision)
    check_settings(settings)
    tiling = untiled(scene)
    problem = pose(
        scene,
        tiling,
        mask=mask,
        region=region,
        max_distance=max_distance,
        covariates=covariates,
        noise_free=False,
    )
    (inputs,) = compute_here(problem.inputs[0])
    recipe = Recipe(settings, row_aspects(scene), problem.covariate_count)
    return fit_layer(to_layer(inputs, inputs[WANTED] > 0, recipe, tiling.middle_row(0)), settings, progress)
