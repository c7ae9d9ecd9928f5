"""Fill the gaps in a scene of any size and any number of layers, or fit a model to one layer."""

import logging
import math
from dataclasses import replace

import xarray as xr

from modis_warp.core.band_bounds import within_band_bounds
from modis_warp.core.conventions import BAND_BOUNDS, DOMAIN, LOWER_BOUND, UPPER_BOUND
from modis_warp.core.directions import fill_as_angles, refuse_directions, wraps_round
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError
from modis_warp.gapfill.models.layer import fit_layer
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.models.presets import check_settings
from modis_warp.gapfill.result import finish, to_dataset
from modis_warp.gapfill.scheduling import cluster_client, compute, compute_here
from modis_warp.gapfill.series.fill import fill_together
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.blending import fill_tiles
from modis_warp.gapfill.tiles.blocks import WANTED, BlockPlan, fill_block, to_layer
from modis_warp.gapfill.tiles.problem import assemble_problem
from modis_warp.gapfill.tiles.tiling import MAX_TILE_SIZE, Tiling, check_tile_size, is_one_tile
from modis_warp.grids.aspect import row_aspects

logger = logging.getLogger(__name__)


def check_usable(settings: Settings) -> None:
    """Refuse settings that would fail for any scene, before one is read."""
    # On a cluster it is the workers that need the device.
    check_settings(replace(settings, device="cpu") if cluster_client() else settings)
    check_tile_size(settings.tile_size)


def is_one_fit(scene: xr.DataArray, settings: Settings) -> bool:
    """Say whether filling with the model of `fit_scene` is what `fill_scene` would do by itself."""
    one_layer = math.prod(scene.shape[:-2]) == 1 and not wraps_round(scene)
    return one_layer and is_one_tile(scene.shape) and not (settings.tile_size or settings.borrow)


def fill_scene(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    fitted: FittedModel | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Return the result (see `conventions`), lazy if the scene is. A `fitted` model is not fitted again."""
    if fitted is not None:
        refuse_directions(scene, "a fitted model")
    elif wraps_round(scene):
        plain = replace(settings, bounds=None)
        return fill_as_angles(scene, lambda parts: fill_scene(parts, overlays, plain, None, progress))
    if settings.bounds is not None:
        scene = scene.drop_vars(BAND_BOUNDS, errors="ignore")
    lazy = scene.chunks is not None
    if overlays.everywhere:
        scene = scene.drop_vars(DOMAIN, errors="ignore")
    if settings.bounds is None:
        settings = replace(settings, bounds=(scene.attrs.get(LOWER_BOUND), scene.attrs.get(UPPER_BOUND)))
    if fitted is not None:
        if settings.borrow or settings.tile_size is not None:
            raise InputError("A fitted model covers one whole layer. Leave out --borrow and --tile-size.")
        settings = replace(settings, model=fitted.name)
    if not lazy:
        planes = 1 + settings.samples + len(settings.quantiles)
        check_grid((planes, *scene.shape), label_of(scene), in_memory=True)

    if settings.borrow and math.prod(scene.shape[:-2]) > 1:
        return to_dataset(fill_together(scene, overlays, settings, progress), scene, settings, overlays.names)
    if settings.borrow:
        logger.warning(
            f"{label_of(scene)} has one layer, and none to borrow from. Read more with --band all."
        )
    elif (dates := scene.sizes.get("time", 1)) > 1:
        logger.warning(
            f"{label_of(scene)} has {dates:,} dates, and each is filled on its own. --series (borrow=True in "
            "Python) uses the other dates too, and is usually far more accurate."
        )

    tiling = Tiling.of(scene.shape, settings.tile_size) if fitted is None else _untiled(scene)
    problem = assemble_problem(scene, overlays, settings, tiling)
    plan = BlockPlan(settings, row_aspects(scene), fitted)

    if problem.inputs.npartitions == 1 and not lazy and not cluster_client():
        # One fit: it gets every core, and reports its own steps.
        (inputs,) = compute_here(problem.inputs)
        outputs = fill_block(inputs[0], inputs[0, WANTED] > 0, plan, tiling.middle_row(0), progress)
        arrays = finish(inputs, outputs[None], problem.usable, plan)
    else:
        arrays = finish(problem.inputs, fill_tiles(problem, plan, tiling), problem.usable, plan)
        if not lazy:
            arrays = dict(zip(arrays, compute(*arrays.values(), progress=progress), strict=True))
    return within_band_bounds(to_dataset(arrays, scene, settings, overlays.names))


def fit_scene(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress = silent
) -> FittedModel:
    """Fit one model to a scene of one layer."""
    refuse_directions(scene, "one fitted model")
    if (layers := math.prod(scene.shape[:-2])) > 1:
        raise InputError(f"{label_of(scene)} has {layers} layers, and a model is fitted to one. Choose one.")
    tiling = _untiled(scene)
    problem = assemble_problem(scene, overlays, replace(settings, noise_free=False), tiling)
    (inputs,) = compute_here(problem.inputs[0])
    plan = BlockPlan(settings, row_aspects(scene))
    return fit_layer(to_layer(inputs, inputs[WANTED] > 0, plan, tiling.middle_row(0)), settings, progress)


def _untiled(scene: xr.DataArray) -> Tiling:
    """The whole scene as one tile, if one model can hold it."""
    rows, columns = scene.shape[-2:]
    if rows * columns > MAX_TILE_SIZE**2:
        raise InputError(
            f"{label_of(scene)} has {rows} x {columns} cells, and one fitted model covers at most "
            f"{MAX_TILE_SIZE} x {MAX_TILE_SIZE}. Crop it, or fill it without saving or loading a model."
        )
    return Tiling((rows,), (columns,), 0, None)
