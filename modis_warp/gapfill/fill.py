"""Fill the gaps in a scene of any size and any number of layers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.conventions import LOWER_BOUND
from modis_warp.errors import InputError
from modis_warp.gapfill.blending import fill_tiles
from modis_warp.gapfill.blocks import WANTED, Recipe, fill_block
from modis_warp.gapfill.model_file import FittedModel
from modis_warp.gapfill.presets import check_settings
from modis_warp.gapfill.problem import Raster, pose
from modis_warp.gapfill.result import finish, in_layout_of, to_dataset
from modis_warp.gapfill.scenes import as_scene, label_of, row_aspects
from modis_warp.gapfill.scheduling import cluster_client, compute, compute_here
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles import MAX_TILE_SIZE, Tiling
from modis_warp.ingest.limits import check_grid
from modis_warp.progress import Progress, silent

Bounds = tuple[float | None, float | None]


def fill(
    scene: xr.DataArray,
    *,
    model: str | FittedModel = "auto",
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | None = None,
    region: Raster | None = None,
    max_distance: float | None = None,
    covariates: Raster | Sequence[Raster] = (),
    samples: int = 0,
    quantiles: Sequence[float] = (),
    bounds: Bounds | None = None,
    noise_free: bool = False,
    borrow: bool = False,
    tile_size: int | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Predict the missing cells of a raster, with their standard errors.

    Parameters
    ----------
    scene
        Rows and columns, and any other dimensions, such as band and time. NaN, infinity and the value of a
        ``_FillValue``, ``missing_value`` or ``nodata`` attribute are gaps. If it is backed by Dask, so is
        the result, and nothing is computed until it is needed.
    model
        A preset, an architecture, or a model from `fit` or `load_model`, which is then not fitted again.
    effort
        ``"fast"``, ``"normal"`` or ``"thorough"``.
    seed, device, precision
        The seed of every random choice, and where and how exactly to compute.
    mask
        Nonzero where cells are gaps although they hold a value, as under a cloud.
    region, max_distance
        Fill only inside this raster or GeoJSON, and only within so many cells of an observation.
    covariates
        Rasters that vary with the scene. They may be on other grids and have gaps of their own.
    samples, quantiles
        The number of conditional simulations, and the levels of the quantiles, to add to the result.
    bounds
        The least and the greatest value to predict; None is no limit. The default is the scene's own.
    noise_free
        Predict the process without its noise, in the observed cells too.
    borrow
        Let each layer use the other layers where they are clear.
    tile_size
        Cells a side of the overlapping tiles, each with its own model. By default large rasters are tiled.
    progress
        Called with the name of the work and the share that is finished.

    Returns
    -------
    xarray.Dataset
        ``prediction``, ``standard_error`` and ``status`` on the scene's grid, with ``quantiles`` and
        ``samples`` if asked for. Its attributes record the source, model, settings, seed and version.
    """
    original, scene = scene, as_scene(scene)
    lazy = scene.chunks is not None
    fitted = model if isinstance(model, FittedModel) else None
    settings = checked_settings(
        {
            "model": model.name if isinstance(model, FittedModel) else model,
            "effort": effort,
            "seed": seed,
            "device": device,
            "precision": precision,
            "samples": samples,
            "quantiles": quantiles,
            "bounds": (scene.attrs.get(LOWER_BOUND), None) if bounds is None else bounds,
            "noise_free": noise_free,
        }
    )
    if fitted is not None and (borrow or tile_size is not None):
        raise InputError("A fitted model covers one whole layer. Leave out --borrow and --tile-size.")
    if not lazy:
        check_grid((1 + samples + len(settings.quantiles), *scene.shape), label_of(scene), in_memory=True)

    tiling = Tiling.of(scene.shape, tile_size) if fitted is None else untiled(scene)
    choices: dict[str, Any] = {
        "mask": mask,
        "region": region,
        "max_distance": max_distance,
        "covariates": covariates,
        "borrow": borrow,
    }
    problem = pose(scene, tiling, noise_free=noise_free, **choices)
    recipe = Recipe(settings, row_aspects(scene), problem.covariate_count, fitted)

    if problem.inputs.npartitions == 1 and not lazy and not cluster_client():
        # One fit: it gets every core, and reports its own steps.
        (inputs,) = compute_here(problem.inputs)
        outputs = fill_block(inputs[0], inputs[0, WANTED] > 0, recipe, tiling.middle_row(0), progress)
        arrays = finish(inputs, outputs[None], problem.usable, recipe)
    else:
        arrays = finish(problem.inputs, fill_tiles(problem, recipe, tiling), problem.usable, recipe)
        if not lazy:
            arrays = dict(zip(arrays, compute(*arrays.values(), progress=progress), strict=True))
    return in_layout_of(to_dataset(arrays, scene, settings, choices | {"tile_size": tile_size}), original)


def untiled(scene: xr.DataArray) -> Tiling:
    """The whole scene as one tile, if one model can hold it."""
    rows, columns = scene.shape[-2:]
    if rows * columns > MAX_TILE_SIZE**2:
        raise InputError(
            f"{label_of(scene)} has {rows} x {columns} cells, and one fitted model covers at most "
            f"{MAX_TILE_SIZE} x {MAX_TILE_SIZE}. Crop it, or fill it without saving or loading a model."
        )
    return Tiling((rows,), (columns,), 0, None)


def checked_settings(keywords: Mapping[str, Any]) -> Settings:
    """Return the settings among some keywords of `fill`, refusing any that cannot work."""
    chosen = {field.name: keywords[field.name] for field in fields(Settings) if field.name in keywords}
    if not isinstance(chosen.get("model", ""), str):
        raise InputError(f"The model is {chosen['model']!r}. Give its name, or use load_model for a file.")
    try:
        chosen["quantiles"] = tuple(sorted({float(level) for level in np.ravel(chosen.get("quantiles", ()))}))
        low, high = (None, None) if chosen.get("bounds") is None else chosen["bounds"]
        chosen["bounds"] = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
    except (TypeError, ValueError) as error:
        raise InputError("Give the quantiles as numbers, and the bounds as two numbers or None.") from error
    settings = Settings(**chosen)
    # On a cluster it is the workers that need the device.
    check_settings(replace(settings, device="cpu") if cluster_client() else settings)
    return settings
