"""Try a fill's own settings on hidden cells, so that its report can say how good it is."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.messages import gathering
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress
from modis_warp.errors import FitError, InputError
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.compare import DeeperGaps, compare_models
from modis_warp.gapfill.settings import Settings
from modis_warp.output.verdict import Check

# A larger scene is tried in a window, so that the report costs about as much as one tile.
_MOST_SIDE, _LEAST_SIDE = 640, 128
_MOST_CELLS = 4_000_000
_PLACES_A_SIDE = 5
_LAYERS_SEEN = 4


def check_fill(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress, *, series: bool
) -> Check:
    """Hide cells as `evaluate` would, and score the model of the `settings` on them."""
    progress("Checking the fill", 0)
    rows, columns = _window(scene, overlays)

    def cut(array: Any) -> Any:
        return None if array is None else array[..., rows, columns]

    covariates = [cut(covariate) for covariate in overlays.covariates]
    part = replace(overlays, masked=cut(overlays.masked), region=cut(overlays.region), covariates=covariates)
    plain = replace(settings, samples=0, quantiles=(), noise_free=False, max_distance=None)
    try:
        # The fill itself has already warned of whatever is wrong with the input.
        with gathering() as notes:
            summary = compare_models(
                cut(scene),
                part,
                plain,
                Trial(settings.model, series=series),
                Scoring(),
                lambda _, finished: progress("Checking the fill", finished),
            ).summary
    except (InputError, FitError) as error:
        return Check(None, f"The fill could not be checked on hidden cells: {error}")
    remarks = [note.text for note in notes if isinstance(note.said, DeeperGaps)]
    if cut(scene).shape != scene.shape:
        remarks.append(
            f"Only rows {rows.start} to {rows.stop - 1} and columns {columns.start} to {columns.stop - 1} "
            "were tried; modis-warp evaluate tries them all."
        )
    return Check(summary, " ".join(remarks))


def _window(scene: xr.DataArray, overlays: AlignedOverlays) -> tuple[slice, slice]:
    """Of some windows spread over the scene, the one with most known cells in the region."""
    layers = math.prod(scene.shape[:-2])
    side = int(np.clip(math.sqrt(_MOST_CELLS / layers), _LEAST_SIDE, _MOST_SIDE))
    height, width = scene.shape[-2:]
    if height * width <= side**2:
        return slice(0, height), slice(0, width)
    seen = np.isfinite(scene.data[:: len(scene) // _LAYERS_SEEN + 1] if scene.ndim > 2 else scene.data)
    if overlays.region is not None:
        seen = seen & overlays.region[(0,) * (overlays.region.ndim - 2)]
    downs, acrosses = (
        [slice(start, min(start + side, size)) for start in starts]
        for size in (height, width)
        if (starts := np.unique(np.linspace(0, max(size - side, 0), _PLACES_A_SIDE).astype(int)).tolist())
    )
    windows = [(down, across) for down in downs for across in acrosses]
    return max(windows, key=lambda window: int(seen[(..., *window)].sum()))
