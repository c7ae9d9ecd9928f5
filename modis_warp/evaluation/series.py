"""What to hide from a series: the clouds of its other dates, and some dates whole."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.axes import is_series
from modis_warp.core.dates import as_datetime64
from modis_warp.core.labels import label_of
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.wording import Message
from modis_warp.engine.gaps import choose_donor
from modis_warp.errors import InputError
from modis_warp.evaluation.holdout import Holdout
from modis_warp.gapfill.settings import MIN_OBSERVED

logger = logging.getLogger(__name__)

_WHOLE_SHARE = 0.1  # of the dates that show something
# An evaluation is held in memory several times over, so of a larger series it takes a stretch.
_MOST_CELLS = 32_000_000
_LEAST_DATES = 12


def stretch_to_evaluate(
    scene: xr.DataArray, overlays: AlignedOverlays
) -> tuple[xr.DataArray, AlignedOverlays]:
    """Return the series, or its middle dates if it is large, with their overlays."""
    if not is_series(scene) or scene.dims[0] != "time" or len(scene) < 3:
        raise InputError(
            f"{label_of(scene)} is no series of three or more dates. "
            + Message("Give more files, or leave out {--series}.")
        )
    if (np.diff(as_datetime64(scene["time"])) <= np.timedelta64(0)).any():
        raise InputError(f"The dates of {label_of(scene)} are not in order. Sort them, as open_series does.")
    count = max(_MOST_CELLS // math.prod(scene.shape[1:]), _LEAST_DATES)
    if count >= len(scene):
        return scene, overlays
    logger.info(f"Of the {len(scene):,} dates of {label_of(scene)}, the middle {count:,} are evaluated.")
    dates = slice((len(scene) - count) // 2, (len(scene) + count) // 2)

    def cut(array: Any) -> Any:
        return array[dates] if array is not None and array.ndim == scene.ndim else array

    covariates = [cut(covariate) for covariate in overlays.covariates]
    return scene[dates], replace(
        overlays, masked=cut(overlays.masked), region=cut(overlays.region), covariates=covariates
    )


def hide_in_series(plan: Holdout, known: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells to hide among `known` (dates, rows, columns), and which dates are hidden whole."""
    generator = np.random.default_rng(seed)
    whole = _whole_dates(known.sum(axis=(1, 2)) >= MIN_OBSERVED, generator)
    rest = known & ~whole[:, None, None]
    hidden = (
        _borrowed_clouds(plan, known, rest, generator) if plan.pattern == "own" else plan.hide(rest, seed)
    )
    # A cell that keeps no date is one that the baseline cannot fill, and a series would leave empty.
    rows, columns = np.nonzero(rest.any(axis=0) & ~(rest & ~hidden).any(axis=0))
    hidden[rest[:, rows, columns].argmax(axis=0), rows, columns] = False
    hidden[whole] = known[whole] & rest.any(axis=0)
    if not hidden[~whole].any():
        raise InputError("too few cells are known on several dates to hide some. Give more dates.")
    return hidden, whole & hidden.any(axis=(1, 2))


def _whole_dates(shown: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Choose dates between others, one from each of several equal runs, and never two in a row."""
    inner, whole = np.flatnonzero(shown)[1:-1], np.zeros(shown.size, bool)
    if inner.size:
        runs = np.array_split(inner, max(round(_WHOLE_SHARE * inner.size), 1))
        whole[[generator.choice(run[:-1] if len(runs) > 1 else run) for run in runs]] = True
    return whole


def _borrowed_clouds(
    plan: Holdout, known: np.ndarray, rest: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Lay another date's gaps over about every second date, until the plan's fraction is hidden.

    The dates between keep their cells, so that the series does not become much cloudier than it is.
    """
    assert plan.fraction is not None
    counts, hidden = rest.sum(axis=(1, 2)), np.zeros(rest.shape, bool)
    aim = min(2 * plan.fraction, (1 + plan.fraction) / 2)
    lent = np.zeros(len(known))
    left = plan.fraction * counts.sum()
    simulated = replace(plan, pattern="clouds", fraction=aim)
    for date in generator.permutation(np.flatnonzero(counts * (1 - aim) > 2 * MIN_OBSERVED)):
        if left <= 0:
            break
        if (donor := choose_donor(rest[date], known, aim, lent, generator)) is not None:
            hidden[date] = rest[date] & ~known[donor]
            lent[donor] += 1
        elif round(aim * counts[date]):  # the series has no cloud to lend
            hidden[date] = simulated.hide(rest[date][None], int(generator.integers(2**32)))[0]
        left -= hidden[date].sum()
    return hidden
