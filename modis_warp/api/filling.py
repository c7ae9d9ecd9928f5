"""Fill a scene, or fit a model to it."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from modis_warp.core.messages import for_python
from modis_warp.core.options import from_keywords
from modis_warp.core.progress import Progress, silent
from modis_warp.gapfill.fill import check_usable, fill_scene, fit_scene
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.result import in_layout_of
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.arrays import as_scene, only_variable
from modis_warp.ingest.datasets import chosen_bands
from modis_warp.ingest.naming.date_lists import read_dates
from modis_warp.ingest.options import Raster
from modis_warp.ingest.overlays import Overlays, align_overlays, split_distance
from modis_warp.ingest.series.arrays import along_time, without_unseen_cells
from modis_warp.ingest.series.twins import join_twins

Bounds = tuple[float | None, float | None]


@for_python
def fill(
    scene: xr.DataArray | xr.Dataset,
    *,
    band: str | int | Sequence[str | int] | None = None,
    quality: str | Sequence[str] | None = None,
    model: str | FittedModel = "auto",
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | Sequence[Raster] | None = None,
    region: Raster | Sequence[Raster] | None = None,
    max_distance: float | str | None = None,
    grow_gaps: int = 0,
    covariates: Raster | Sequence[Raster] = (),
    samples: int = 0,
    quantiles: Sequence[float] = (),
    bounds: Bounds | None = None,
    noise_free: bool = False,
    series: bool = False,
    date_format: str | None = None,
    clean: bool | None = None,
    cloud_effect: str | None = None,
    every: str | None = None,
    dates: Any = None,
    borrow: bool = False,
    tile_size: int | None = None,
    transform: str | None = None,
    progress: Progress = silent,
) -> xr.Dataset:
    """Predict the missing cells of a raster, with their standard errors.

    Parameters
    ----------
    scene
        Rows and columns, and any other dimensions, such as band and time. NaN, infinity and the value of a
        ``_FillValue``, ``missing_value`` or ``nodata`` attribute are gaps. If it is backed by Dask, so is
        the result, and nothing is computed until it is needed.
    band, quality
        As for `open_scene`, of a Dataset of bands and masks, or of an array with a dimension ``band``.
    model
        A preset, an architecture, or a model from `fit` or `load_model`, which is then not fitted again.
    effort
        ``"fast"``, ``"normal"`` or ``"thorough"``.
    seed, device, precision
        The seed of every random choice, and where and how exactly to compute.
    mask
        Nonzero where cells are gaps although they hold a value, as under a cloud: a raster, polygons,
        ``"FILE:VARIABLE"``, ``"land"``, ``"sea"`` or a rule such as ``"SCL.tif=8,9"``. All apply.
    region
        Fill only inside all of these, which take the forms of `mask`. ``"all"`` also fills the cells that
        the scene's ``in_domain`` leaves out, such as the sea in a land product.
    max_distance
        Fill only this near an observation: a number of cells, or a length such as ``"20km"``.
    grow_gaps
        Widen every gap by so many cells, since those at a cloud's edge are often spoiled.
    covariates
        Rasters that vary with the scene. They may be on other grids and have gaps of their own.
    samples, quantiles
        The number of conditional simulations, and the levels of the quantiles, to add to the result.
    bounds
        The least and the greatest value to predict; None is no limit. The default is the file's valid range.
    noise_free
        Predict the process without its noise, in the observed cells too.
    series
        Fill every date with the help of the others, as ``--series`` does, empty dates too. Masks and
        covariates are matched by date, and cells that a long series never observed are left empty. The
        result's dimension of dates is ``time``. A lazy stack is read once at the call, to count its cells.
        Layers of the same time, or seconds apart, become one.
    date_format
        How the names of a series' masks and covariates, or its own labels, spell dates. The default is the
        format that `open_series` was given.
    clean
        What becomes of a series' cells that look hazy, shadowed or cloudy. By default they do not steer the
        fill, and are returned as they were. True replaces them too, with status 3. False believes every cell.
    cloud_effect
        ``"lowers"`` or ``"raises"``: what cloud does to the values. By default the scene's names say.
    every, dates
        Give a series on other dates than its own: each ``"10d"``, ``"6h"``, ``"dekad"`` or ``"month"``, or
        on a list of dates, or on those in a text file. Each is an instant, and no mean over its period.
    borrow
        Let each layer use the others, be they bands or dates. A `series` always does.
    tile_size
        Cells a side of the overlapping tiles, each with its own model. By default large rasters are tiled.
    transform
        ``"log"`` fills a skewed, positive quantity in its logarithm. The result is in the scene's units.
    progress
        Called with the name of the work and the share that is finished.

    Returns
    -------
    xarray.Dataset
        ``prediction``, ``standard_error`` and ``status`` on the scene's grid, with ``quantiles`` and
        ``samples`` if asked for, and ``suspicion`` if a series was screened for spoiled cells. Its attributes
        record the source, model, settings, seed and version.
    """
    fitted = None
    if isinstance(model, FittedModel):
        fitted, model = model, model.name
    borrow, dates = borrow or series, read_dates(dates)
    max_distance, reach = split_distance(max_distance)
    settings, overlays = from_keywords(Settings, locals()), from_keywords(Overlays, locals())
    check_usable(settings)
    with overlays.while_reading():
        scene = chosen_bands(scene, band, quality)
    scene, values = scene_to_fill(scene, overlays, series=series, date_format=date_format)
    aligned = align_overlays(overlays, values, by_date=borrow, date_format=date_format)
    if series:
        values, aligned = join_twins(values, aligned)
    return in_layout_of(fill_scene(values, aligned, settings, fitted, progress), scene)


@for_python
def fit(
    scene: xr.DataArray | xr.Dataset,
    *,
    model: str = "auto",
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | Sequence[Raster] | None = None,
    region: Raster | Sequence[Raster] | None = None,
    max_distance: float | str | None = None,
    grow_gaps: int = 0,
    covariates: Raster | Sequence[Raster] = (),
    transform: str | None = None,
    progress: Progress = silent,
) -> FittedModel:
    """Fit one model to a scene of one layer. The arguments are those of `fill`.

    Pass the model back as ``fill(scene, model=fitted)``, with the same covariates. It fills any scene on
    the same grid.
    """
    max_distance, reach = split_distance(max_distance)
    settings, overlays = from_keywords(Settings, locals()), from_keywords(Overlays, locals())
    check_usable(settings)
    with overlays.while_reading():
        values = as_scene(scene)
    return fit_scene(values, align_overlays(overlays, values), settings, progress)


def scene_to_fill(
    given: xr.DataArray | xr.Dataset, overlays: Overlays, *, series: bool, date_format: str | None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the user's array, whose layout a result takes, and the same as a scene."""
    array = only_variable(given)
    if series and isinstance(array, xr.DataArray):
        array = along_time(array, date_format)
    with overlays.while_reading():
        return array, without_unseen_cells(as_scene(array)) if series else as_scene(array)
