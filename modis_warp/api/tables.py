"""Turn a result into a table, for zones or for points."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import PERIODS, PREDICTION, SAMPLES, STANDARD_ERROR, STATUS
from modis_warp.core.dates import are_dates
from modis_warp.core.directions import refuse_directions
from modis_warp.core.files import is_store
from modis_warp.core.georeference import is_swath
from modis_warp.core.messages import for_python
from modis_warp.core.wording import Message, listed
from modis_warp.errors import InputError
from modis_warp.grids.align import CellGeometry
from modis_warp.grids.coverage import Locator, Outline
from modis_warp.ingest.options import PathLike
from modis_warp.ingest.result_folders import dated_results
from modis_warp.ingest.results import open_result
from modis_warp.ingest.shapes.features import Feature, read_points, read_zones
from modis_warp.tabulation.periods import means_over
from modis_warp.tabulation.points import PointValues
from modis_warp.tabulation.zones import ZoneMeans

logger = logging.getLogger(__name__)

# The standard deviation of fewer samples is itself unsure by more than a sixth.
_ENOUGH_SAMPLES = 20
_NAMES_LISTED = 10


@for_python
def table(
    result: xr.Dataset | PathLike,
    *,
    zones: PathLike | None = None,
    points: PathLike | None = None,
    label: str | None = None,
    over: str | None = None,
) -> pd.DataFrame:
    """Give a fill's means over zones, or its values at points, for each date and band.

    Parameters
    ----------
    result
        What `fill` returned, or a file or a folder of dates that it wrote.
    zones
        A vector file of polygons, or ``"FILE:LAYER"``. Each mean is weighted by the area that the zone covers
        of each cell. Its standard error comes from the result's samples, and without any is an upper bound.
    points
        Instead, a vector file of points, or a CSV file with their latitude and longitude.
    label
        The field that names the zones or points. By default one is chosen that tells them apart.
    over
        Average the dates of each ``"month"``, ``"season"`` (DJF, MAM, JJA, SON) or ``"year"``, or ``"all"``
        of them. The standard error is found as for a zone.

    Returns
    -------
    pandas.DataFrame
        The columns are ``time``, ``zone`` or ``point``, and ``band``, as far as the result has dates and
        bands. Then come ``mean``, ``standard_error`` and ``observed_share`` for zones, or ``prediction``,
        ``standard_error`` and ``status`` for points. With `over`, ``period`` replaces ``time``, points get
        the columns of zones, and ``dates`` counts what was averaged.
    """
    if (zones is None) == (points is None):
        raise InputError(Message("Give either {--zones} or {--points}."))
    if over is not None and (over := str(over).lower()) not in PERIODS:
        raise InputError(f"There is no period {over!r}. Choose one of: {', '.join(PERIODS)}.")
    parts = parts_of(result)
    first = next(parts)
    if over:
        refuse_directions(first[PREDICTION], "a mean over time")
        if "time" not in first.dims or not are_dates(first["time"].to_numpy()):
            raise InputError(Message("The result has no dates to average. Leave out {--over}."))
    measure: Callable[[xr.Dataset], dict[str, np.ndarray]]
    if zones is not None:
        kind, (names, measure) = "zone", _zone_means(zones, label, first[PREDICTION])
    elif points is not None:
        names, features = read_points(str(points), label)
        values = point_values(names, features, first[PREDICTION], points)
        kind, measure = "point", values.as_means if over else values

    frames, samples = [], []
    for part in chain([first], parts):
        columns = measure(part)
        samples.append(len(drawn := columns.pop(SAMPLES, np.empty(0))))
        columns |= {f"sample {number}": each for number, each in enumerate(drawn) if over}
        frames.append(_frame(columns, part[PREDICTION], kind, names))
    if zones is not None or over:
        _explain_errors(samples)
    frame = pd.concat(frames, ignore_index=True)
    frame = frame.sort_values("time", kind="stable", ignore_index=True) if "time" in frame else frame
    if over:
        joint = frame[[f"sample {number}" for number in range(min(samples))]].to_numpy(float)
        keys = [kind, *(str(dim) for dim in first[PREDICTION].dims[1:-2])]
        frame = means_over(frame, keys, joint if min(samples) else None, over)
    # Two places may share a name, so until now they had their numbers.
    return frame.assign(**{kind: np.array(names, object)[frame[kind]]})


def parts_of(result: xr.Dataset | PathLike) -> Iterator[xr.Dataset]:
    """A result, or each date of a folder, as (time, ..., y, x)."""
    return map(_checked, _opened(result))


def _opened(result: xr.Dataset | PathLike) -> Iterator[xr.Dataset]:
    if not isinstance(result, str | os.PathLike):
        yield result
    elif Path(result).is_dir() and not is_store(Path(result)):
        yield from dated_results(Path(result))
    else:
        yield open_result(Path(result))


def _checked(result: xr.Dataset) -> xr.Dataset:
    """The result as (time, ..., y, x)."""
    if not isinstance(result, xr.Dataset) or not {PREDICTION, STANDARD_ERROR, STATUS} <= set(
        result.data_vars
    ):
        raise InputError("This is not a fill: it has no prediction and status. Give the result of `fill`.")
    result = to_yx(result)
    if is_swath(result):
        raise InputError(
            Message("A table needs a map grid, and this is a swath. Fill it with {--resolution}.")
        )
    if "time" in result.coords and not result["time"].ndim:
        result = result.expand_dims("time")
    return result.transpose(
        "time",
        *(dim for dim in result[PREDICTION].dims[:-2] if dim != "time"),
        ...,
        "y",
        "x",
        missing_dims="ignore",
    )


def _zone_means(source: PathLike, label: str | None, like: xr.DataArray) -> tuple[list[str], ZoneMeans]:
    refuse_directions(like, "a mean over a zone")
    (names, features), cells = read_zones(str(source), label), CellGeometry.of(like)
    outlines = [
        Outline(feature.polygons, locator)
        for feature, locator in zip(features, _locators(features, cells, source), strict=True)
    ]
    means = ZoneMeans(outlines, like)
    _report_misses(names, means.areas > 0, source)
    # Half a cell is allowed for, since a zone's outline is often what the grid was cropped to.
    size = np.array(cells.shape[::-1])
    beyond = [((each.least < -0.5) | (each.greatest > size + 0.5)).any() for each in outlines]
    if partial := _listed(names, np.array(beyond) & (means.areas > 0)):
        logger.warning(f"{source}: partly outside the grid, and averaged over the part inside: {partial}.")
    return names, means


def point_values(
    names: Sequence[str], features: Sequence[Feature], like: xr.DataArray, source: PathLike
) -> PointValues:
    """Find the points of `source` on the grid of `like`, and name those that miss it."""
    cells = CellGeometry.of(like)
    locators = _locators(features, cells, source)
    places = [locator.points(np.array(each.points)) for each, locator in zip(features, locators, strict=True)]
    values = PointValues(np.concatenate(places), cells.shape)
    _report_misses(names, values.inside, source)
    return values


def _locators(features: Sequence[Feature], cells: CellGeometry, source: PathLike) -> list[Locator]:
    """One for each feature. Coordinates without a CRS are degrees if they can be, and else the grid's own."""
    unnamed = None
    if cells.crs is not None and any(feature.crs is None for feature in features):
        parts = [part for each in features for part in (*each.points, *chain.from_iterable(each.polygons))]
        if (np.abs(np.vstack(parts)) <= [360, 90]).all():
            unnamed = pyproj.CRS("OGC:CRS84")
        meaning = "longitude and latitude" if unnamed else "in the CRS of the result"
        logger.info(f"{source} names no CRS, so its coordinates are taken to be {meaning}.")
    locator = cache(lambda crs: Locator(cells, crs))
    return [locator(feature.crs or unnamed) for feature in features]


def _report_misses(names: Sequence[str], inside: np.ndarray, source: PathLike) -> None:
    if not inside.any():
        raise InputError(
            f"Nothing in {source} lies on the result's grid. Check its area and its CRS, and that latitude "
            "and longitude are not swapped."
        )
    if missed := _listed(names, ~inside):
        logger.warning(f"{source}: outside the grid, and so without values: {missed}.")


def _listed(names: Sequence[str], which: np.ndarray) -> str:
    return listed([names[index] for index in np.flatnonzero(which).tolist()], _NAMES_LISTED)


def _explain_errors(samples: Sequence[int]) -> None:
    """`samples` counts those of each part of the result."""
    if not min(samples):
        which = "Some dates have" if max(samples) else "The result has"
        logger.warning(
            f"{which} no samples, so the standard error of a mean is an upper bound, as if all its filled "
            + Message("cells erred together. Fill with {--samples 50} for the error itself.")
        )
    elif min(samples) < _ENOUGH_SAMPLES:
        logger.warning(
            f"The standard errors come from only {min(samples)} samples, and are rough. "
            + Message("Fill with {--samples 50}.")
        )


def _frame(columns: dict[str, np.ndarray], like: xr.DataArray, kind: str, names: list[str]) -> pd.DataFrame:
    """Rows for the `columns`, each of which has the layers of `like` and then an axis of places."""
    layers = like.dims[:-2]
    labels = {dim: like[dim].to_numpy() for dim in layers} | {kind: np.arange(len(names))}
    order = [dim for dim in layers if dim == "time"] + [kind] + [dim for dim in layers if dim != "time"]
    data = xr.Dataset({name: ((*layers, kind), values) for name, values in columns.items()}, labels)
    return data.to_dataframe(order).reset_index()
