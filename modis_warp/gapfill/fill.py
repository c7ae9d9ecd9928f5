"""Fill the gaps in a scene of any size and any number of layers, or fit a model to one layer."""

import logging
import math
from dataclasses import replace
from typing import Any

import dask.array as da
import xarray as xr

from modis_warp.core.band_bounds import within_band_bounds
from modis_warp.core.cluster import cluster_client
from modis_warp.core.conventions import BAND_BOUNDS, DOMAIN, LOWER_BOUND, STORED_PACKING, UPPER_BOUND
from modis_warp.core.directions import fill_as_angles, refuse_directions, wraps_round
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.core.stored_numbers import physical_bounds
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.gapfill.logarithms import from_logs, suggest_logs, to_logs
from modis_warp.gapfill.models.layer import fit_layer
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.models.presets import check_settings, is_full_rank
from modis_warp.gapfill.result import to_dataset, variables_of
from modis_warp.gapfill.scheduling import compute, compute_here, rechunk, threads_per_task
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles import surroundings
from modis_warp.gapfill.tiles.blocks import LayerBlocks
from modis_warp.gapfill.tiles.channels import WANTED
from modis_warp.gapfill.tiles.globe import circles_the_globe
from modis_warp.gapfill.tiles.graph import fill_blocks, fill_one_block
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
    one_tile = is_one_tile(scene.shape) and not settings.tile_size and not circles_the_globe(scene)
    return one_layer and one_tile and not settings.borrow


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
        settings = _settings_of(fitted, settings)
        if STORED_PACKING in scene.attrs:
            fitted = fitted._for_packing(*scene.attrs[STORED_PACKING])
    elif settings.transform:
        refuse_directions(scene, "a logarithm")
    elif settings.clean or settings.every or settings.dates:
        refuse_directions(scene, "a series that is cleaned or given on other dates")
    elif wraps_round(scene):
        plain = replace(settings, bounds=None, clean=False)
        return fill_as_angles(scene, lambda parts: fill_scene(parts, overlays, plain, None, progress))
    if overlays.everywhere:
        scene = scene.drop_vars(DOMAIN, errors="ignore")
    if settings.clean and not (settings.borrow and scene.sizes.get("time", 1) > 1):
        raise InputError(
            Message("{--clean} judges a cell by its other dates. Give a series, with {--series}.")
        )
    # The user's own bounds outrank the range of what a band measures.
    physical = settings.bounds is None and not settings.transform
    if settings.bounds is None:
        settings = replace(settings, bounds=(scene.attrs.get(LOWER_BOUND), scene.attrs.get(UPPER_BOUND)))
    else:
        settings = replace(settings, bounds=physical_bounds(settings.bounds, scene.attrs))
        scene = scene.drop_vars(BAND_BOUNDS, errors="ignore")
    asked = AskedDates.of(scene, settings)
    if asked and (settings.max_distance or "max_distance" in overlays.names):
        raise InputError(Message("{--max-distance} would leave every new date empty. Leave it out."))
    if scene.chunks is None:
        planes = 1 + settings.samples + len(settings.quantiles)
        sizes = {**scene.sizes, "time": len(asked.times)} if asked else scene.sizes
        check_grid((planes, *sizes.values()), label_of(scene), in_memory=True)
    like = asked.scene_on_them(scene) if asked else scene

    if settings.transform:
        unbounded = replace(settings, bounds=(None, None))
        logs = _fill_arrays(to_logs(scene, overlays), overlays, unbounded, fitted, progress, physical, asked)
        arrays = from_logs(logs, like, settings)
    else:
        # The tiles of a larger image make the suggestion themselves.
        if scene.chunks is None and (settings.borrow or not _tiling_of(scene, settings, fitted).halo):
            suggest_logs(scene.data)
        arrays = _fill_arrays(scene, overlays, settings, fitted, progress, physical, asked)
    return within_band_bounds(to_dataset(arrays, like, settings, overlays.names))


def _settings_of(fitted: FittedModel, settings: Settings) -> Settings:
    if settings.borrow or settings.tile_size is not None:
        raise InputError(
            Message("A fitted model covers one whole layer. Leave out {--borrow} and {--tile-size}.")
        )
    if settings.transform not in (None, fitted.transform):
        raise InputError(
            Message("The model was fitted without {--transform}. Leave that out here too, or fit anew.")
        )
    return replace(settings, model=fitted.name, transform=fitted.transform)


def _fill_arrays(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    fitted: FittedModel | None,
    progress: Progress,
    physical: bool,
    asked: AskedDates | None,
) -> dict[str, Any]:
    """The result's arrays, which end in (layers, rows, columns), and are lazy if the scene is."""
    if settings.borrow and math.prod(scene.shape[:-2]) > 1:
        # A single image does not wait for this import.
        from modis_warp.gapfill.series.fill import fill_together

        finished, screened = fill_together(
            scene, overlays, settings, progress, physical=physical, asked=asked
        )
    else:
        finished, screened = _fill_apart(scene, overlays, settings, fitted, progress), False
    arrays = variables_of(finished, settings, screened=screened)
    if scene.chunks is None and isinstance(finished, da.Array):
        return dict(zip(arrays, compute(*arrays.values(), progress=progress), strict=True))
    return arrays


def _fill_apart(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    fitted: FittedModel | None,
    progress: Progress,
) -> Any:
    """The finished channels (see `tiles.channels`) of layers that are each filled alone."""
    if settings.borrow:
        logger.warning(
            f"{label_of(scene)} has one layer, and none to borrow from. "
            + Message("Read more with {--band all}.")
        )
    elif (dates := scene.sizes.get("time", 1)) > 1:
        logger.warning(
            f"{label_of(scene)} has {dates:,} dates, and each is filled on its own. "
            + Message("{--series} uses the other dates too, and is usually far more accurate.")
        )

    tiling = _tiling_of(scene, settings, fitted)
    problem = assemble_problem(scene, overlays, settings, tiling)
    model = LayerBlocks(settings, row_aspects(scene), fitted, 0 if fitted is None else tiling.halo)
    if problem.inputs.npartitions == 1 and not (tiling.wraps or scene.chunks or cluster_client()):
        return fill_one_block(model, problem.inputs, tiling, (problem.usable, None), progress)
    usable = rechunk(da.asarray(problem.usable), 1)
    samples = surroundings.sample_layers(problem.first_pass, tiling) if tiling.halo else None
    threads = threads_per_task(problem.inputs.npartitions)
    return fill_blocks(model, problem.inputs, tiling, (usable, samples), threads)


def fit_scene(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress = silent
) -> FittedModel:
    """Fit one model to a scene of one layer."""
    refuse_directions(scene, "one fitted model")
    if (layers := math.prod(scene.shape[:-2])) > 1:
        raise InputError(f"{label_of(scene)} has {layers} layers, and a model is fitted to one. Choose one.")
    scene = to_logs(scene, overlays) if settings.transform else scene
    tiling = _untiled(scene)
    problem = assemble_problem(scene, overlays, replace(settings, noise_free=False), tiling)
    (inputs,) = compute_here(problem.inputs[0])
    layer = LayerBlocks(settings, row_aspects(scene)).layer(inputs, inputs[WANTED] > 0, tiling.middle_row(0))
    return fit_layer(layer, settings, progress)


def _tiling_of(scene: xr.DataArray, settings: Settings, fitted: FittedModel | None) -> Tiling:
    if fitted is None:
        return Tiling.of(scene.shape, settings.tile_size, wraps=circles_the_globe(scene))
    return _untiled(scene, wraps=circles_the_globe(scene) and is_full_rank(fitted.name))


def _untiled(scene: xr.DataArray, *, wraps: bool = False) -> Tiling:
    """The whole scene as one tile, if one model can hold it."""
    rows, columns = scene.shape[-2:]
    if rows * columns > MAX_TILE_SIZE**2:
        raise InputError(
            f"{label_of(scene)} has {rows} x {columns} cells, and one fitted model covers at most "
            f"{MAX_TILE_SIZE} x {MAX_TILE_SIZE}. Crop it, or fill it without saving or loading a model."
        )
    return Tiling.whole(scene.shape, wraps=wraps)
