"""Measure how good a fill is."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from modis_warp.api.filling import scene_to_fill
from modis_warp.api.stations import score_at_stations
from modis_warp.core.messages import for_python
from modis_warp.core.options import from_keywords
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.compare import Evaluation, compare_models
from modis_warp.evaluation.grids import Window
from modis_warp.evaluation.scoring import score_result
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.options import PathLike, Raster
from modis_warp.ingest.overlays import Overlays, align_overlays
from modis_warp.ingest.results import open_result
from modis_warp.ingest.series.twins import join_twins


@for_python
def evaluate(
    scene: xr.DataArray | xr.Dataset,
    *,
    models: str | Sequence[str] = ("auto",),
    holdout: str | None = None,
    fraction: float | None = None,
    gap_size: int | None = None,
    observed: int | None = None,
    threshold: float | None = None,
    event: str = "below",
    window: Window | None = None,
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | Sequence[Raster] | None = None,
    region: Raster | Sequence[Raster] | None = None,
    grow_gaps: int = 0,
    covariates: Raster | Sequence[Raster] = (),
    borrow: bool = False,
    series: bool = False,
    date_format: str | None = None,
    clean: bool | None = None,
    cloud_effect: str | None = None,
    transform: str | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Hide known cells, fill them with each model and with GDAL's fillnodata, and rank the models by CRPS.

    Parameters
    ----------
    scene
        A raster or a stack. It may have gaps of its own, which are neither fitted nor scored.
    models
        Presets, or architectures such as ``"sdsp:axial+rbf1+moebius:400"``. All see the same cells.
    holdout, fraction, gap_size
        Hide this fraction (0.2) of the known cells under the scene's ``"own"`` gaps, moved; as
        ``"clouds"``, ``"blocks"`` or ``"stripes"`` about `gap_size` cells across; or at ``"random"``. The
        default is its own gaps if it has enough, and otherwise clouds.
    observed
        Instead, keep this many cells at random and hide all others, as the paper does with 4,000.
    threshold, event, window
        As for `score`. The threshold is by default the median of the true values that are scored.
    region
        Hide and score cells only here. It takes the forms that it does in `fill`.
    series
        Take `scene` for a series of dates, and fill it as `fill` then does. The default hold-out
        is then the clouds of its other dates. Some dates are hidden whole too, and scored apart under
        ``whole_dates``. The baselines are linear interpolation in time and a Whittaker smoother. Where
        clear dates allow it, a second fill is scored in the real gaps, under ``summary["real_clouds"]``.
    clean, cloud_effect
        As for `fill`, in a series.
    effort, seed, device, precision, mask, grow_gaps, covariates, date_format, borrow, transform, progress
        As for `fill`. The seed also chooses the hidden cells.

    Returns
    -------
    Evaluation
        Its ``scores``, ``results`` and ``fitted`` hold the scores, fills and fits by model, and
        ``gapped`` is the scene that they saw. Its ``summary`` is what ``evaluate --json`` prints.

    Notes
    -----
    The summary has ``models``, best first, each with the keys of `score` and its ``rank``, ``model`` and
    ``seconds``. It also has ``baseline``, ``failed``, ``holdout``, ``window``, ``settings``, ``source``,
    ``modis_warp_version`` and ``format_version``.

    For a series, each model's own scores leave out the dates hidden whole, which are under ``whole_dates``,
    and the suspect cells, which ``with_suspect`` includes. ``smoother`` has the Whittaker smoother's scores,
    and each band's ``stiffness`` and ``envelope``. ``real_clouds`` has the cloudy ``dates``, the
    ``withheld_dates`` and a list of ``bands``, each with its ``cells``, ``reference_error``, ``models`` and
    ``baselines``. A model there has the verdict's ``accurate`` and ``intervals_hold``. If that check could
    not be made, ``obstacle`` is ``"weather"``, ``"changeable"``, ``"no_cloudy_dates"`` or
    ``"no_clear_dates"``.
    """
    settings, overlays = from_keywords(Settings, locals()), from_keywords(Overlays, locals())
    trial, scoring = from_keywords(Trial, locals()), from_keywords(Scoring, locals())
    _, values = scene_to_fill(scene, overlays, series=series, date_format=date_format)
    values = values.transpose("time", ...) if series else values
    aligned = align_overlays(overlays, values, by_date=series or borrow, date_format=date_format)
    if series:
        values, aligned = join_twins(values, aligned)
    return compare_models(values, aligned, settings, trial, scoring, progress)


@for_python
def score(
    result: xr.Dataset | PathLike,
    truth: xr.DataArray | xr.Dataset | pd.DataFrame | PathLike,
    *,
    column: str | None = None,
    threshold: float | None = None,
    event: str = "below",
    window: Window | None = None,
) -> dict[str, Any]:
    """Score the filled and replaced cells of `result` where `truth` is known, and never those observed.

    Parameters
    ----------
    result, truth
        A fill, and the true values on the same grid. Each prediction is taken as Gaussian. A result without
        ``standard_error`` gets None for the scores that need it. The truth may instead be a table of
        stations, with their places, dates and measured values: a ``DataFrame``, or a CSV or vector file.
        The fill may be given as its file, or for stations as a folder of dates.
    column
        The table's column of measurements, if it has several of numbers.
    threshold, event
        Add the threat score of the event that the value is ``"below"`` or ``"above"`` the threshold.
    window
        Score only these cells: (first column, first row, width, height).

    Returns
    -------
    dict
        Ready for JSON: ``cells``, ``mape``, ``rmspe``, ``crps``, ``interval_score``, ``coverage`` and
        ``by_distance``; ``threat`` with a threshold; ``layers``, each scored alone, for a stack. Stations
        give ``bias``, ``stations`` and ``observed`` in place of ``by_distance``.
    """
    scoring = from_keywords(Scoring, locals())
    if isinstance(truth, str | os.PathLike | pd.DataFrame):
        return score_at_stations(result, truth, column, scoring)
    if column is not None:
        raise InputError(Message("{--column} is for a table of stations. Leave it out."))
    if isinstance(result, str | os.PathLike):
        result = open_result(Path(result))
    return score_result(result, as_scene(truth), scoring)
