"""Read and fill just enough of a long series to make some of its dates, to go with an earlier result."""

import json
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN, PREDICTION
from modis_warp.core.dates import TIME, as_datetime64, as_text
from modis_warp.core.georeference import transform_of
from modis_warp.core.progress import Progress
from modis_warp.errors import InputError, NoObservationsError, NoOverlapError
from modis_warp.gapfill.fill import fill_scene
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.gapfill.series.stretches import window_size
from modis_warp.gapfill.settings import MIN_OBSERVED
from modis_warp.ingest.naming.dates import dates_of_files
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.series.sources import Source
from modis_warp.ingest.series.stack import Series, read_series, sources_of
from modis_warp.jobs.fill import lazy_if_large
from modis_warp.jobs.job import Job, Opened

logger = logging.getLogger(__name__)

# An empty or doubted date is predicted from the fills of its neighbours, so this many of them are filled too.
_FILLED_AROUND = 12


@dataclass(frozen=True)
class Listing:
    """The sources of a series, none of which has been read, and the dates that their names suggest."""

    job: Job
    options: dict[Source, ReadOptions | InputError]
    times: np.ndarray  # (sources,); NaT where neither the name nor the header has one

    @classmethod
    def of(cls, inputs: Sequence[Path], job: Job) -> "Listing":
        assert job.series
        options = sources_of(inputs, job.reading, job.series, job.named_files(), job.overlays.rule_fields())
        try:
            named = dates_of_files([Path(source.name) for source in options], job.date_format)
        except InputError:  # an unclear name is no fault if the file's metadata have the date
            named = [None] * len(options)
        times = [
            s.start_time() if time is None or not s.files() else time
            for s, time in zip(options, named, strict=True)
        ]
        return cls(job, options, np.array(times, TIME))

    @cached_property
    def dates_of_files(self) -> dict[Path, np.datetime64]:
        return {path: time for s, time in zip(self.options, self.times, strict=True) for path in s.recorded()}

    def read_around(self, focus: np.ndarray, earlier: xr.Dataset, progress: Progress) -> Opened:
        """Read a window around each time of the `focus`, on the grid and domain of an `earlier` result."""
        dates = np.unique(self.times[~np.isnat(self.times)])
        size, like = _window_of(dates), None
        while True:
            chosen = np.isin(self.times, dates[around(dates, focus, size)]) | np.isnat(self.times).any()
            try:
                with self.job.overlays.while_reading():
                    series = self._read(chosen, like, progress)
            except (NoObservationsError, NoOverlapError):
                # These dates may all be empty, as in a polar night.
                if chosen.all():
                    raise
                size *= 2
                continue
            if like is None and not _same_grid(series.stack, earlier):
                like = _grid_of(earlier)
            elif chosen.all() or _informed(series.stack) >= _window_of(dates) / 2:
                break
            else:
                size *= 2
        if like is not None:
            logger.info("These dates lie on another grid, and are put on that of the earlier ones.")
        stack = series.stack.assign_coords({name: earlier[name].variable for name in ("y", "x")})
        if DOMAIN in earlier.coords:
            stack = stack.assign_coords({DOMAIN: (("y", "x"), earlier[DOMAIN].to_numpy().astype(bool))})
        return Opened(self.job, stack, series.options, series.files)

    def _read(self, chosen: np.ndarray, like: xr.DataArray | None, progress: Progress) -> Series:
        def placed(options: ReadOptions) -> ReadOptions:
            if like is None:
                return options
            return replace(options, like=like, resolution=None, crs=None, bbox=None, bbox_crs=None)

        assert self.job.series
        sources = {
            source: placed(options) if isinstance(options, ReadOptions) else options
            for (source, options), read in zip(self.options.items(), chosen, strict=True)
            if read
        }
        return read_series(sources, placed(self.job.reading), self.job.series, progress, finds_domain=False)


def around(dates: np.ndarray, focus: np.ndarray, size: int) -> np.ndarray:
    """Which of the ordered `dates` lie in a window of `size` about some time of the `focus`."""
    chosen = np.zeros(len(dates), bool)
    for middle in np.unique(np.searchsorted(dates, focus)):
        first = max(min(middle - size // 2, len(dates) - size), 0)
        chosen[first : first + size] = True
    return chosen


def fill_only(opened: Opened, times: np.ndarray, progress: Progress) -> xr.Dataset:
    """The result at these `times` alone: dates of the scene, or instants if the job asks for other dates."""
    job, scene = opened.job, opened.scene
    own, instants = as_datetime64(scene["time"].to_numpy()), as_datetime64(times)
    size = _window_of(own)
    # A file that is a cube may have brought far more dates than are needed. Empty dates do not count.
    size = size * len(own) // max(_informed(scene), 1)
    near = around(own, instants, size)
    scene, wanted = scene.isel(time=np.flatnonzero(near)), np.isin(own[near], instants)
    settings = job.settings
    if settings.samples:
        # Every update has its new date at the same place in its window, and would draw the same errors.
        entropy = [settings.seed, int(instants[0].astype(np.int64)) % 2**63]
        settings = replace(settings, seed=int(np.random.SeedSequence(entropy).generate_state(1)[0]))
    if asking := bool(settings.every or settings.dates):
        settings = replace(settings, every=None, dates=tuple(as_text(instants, "us")))
    opened = replace(opened, scene=scene, job=replace(job, settings=settings))
    overlays = opened.aligned_overlays()
    if not asking:
        predicted = around(own[near], instants, _FILLED_AROUND)
        region = np.broadcast_to(predicted.reshape(-1, *[1] * (scene.ndim - 1)), scene.shape)
        overlays = replace(overlays, region=region if overlays.region is None else region & overlays.region)
    result = fill_scene(lazy_if_large(opened), overlays, settings, None, progress)
    result = result if asking else result.isel(time=np.flatnonzero(wanted))
    given = {name: getattr(job.settings, name) for name in ("seed", "every", "dates")}
    recorded = json.dumps(json.loads(result.attrs["settings"]) | given, ensure_ascii=False)
    return result.assign_attrs(settings=recorded, seed=job.settings.seed)


def asked_of(opened: Opened, times: Collection[np.datetime64]) -> AskedDates:
    """These `times`, matched with the scene's own dates."""
    dates = tuple(as_text(np.array(times, TIME), "us"))
    asked = AskedDates.of(opened.scene, replace(opened.job.settings, every=None, dates=dates))
    assert asked
    return asked


def _window_of(dates: np.ndarray) -> int:
    return window_size((dates - dates[:1]) / np.timedelta64(1, "D"))


def _informed(stack: xr.DataArray) -> int:
    """How many dates have observations. Of a lazy stack that is not known without reading it again."""
    if stack.chunks is not None:
        return len(stack)
    return sum(np.isfinite(date).sum() >= MIN_OBSERVED for date in stack.to_numpy())


def _grid_of(result: xr.Dataset) -> xr.DataArray:
    prediction = result[PREDICTION]
    layer = prediction.isel(dict.fromkeys(prediction.dims[:-2], 0), drop=True)
    return layer.drop_vars([DOMAIN, "time"], errors="ignore")


def _same_grid(stack: xr.DataArray, result: xr.Dataset) -> bool:
    relative = ~transform_of(result) * transform_of(stack)
    in_place = np.allclose(relative[:6], (1, 0, 0, 0, 1, 0), rtol=0, atol=1e-5)
    return stack.shape[-2:] == result[PREDICTION].shape[-2:] and in_place and stack.rio.crs == result.rio.crs
