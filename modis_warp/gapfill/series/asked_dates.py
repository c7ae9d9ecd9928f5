"""The dates on which a result is wanted, where those are not the series' own. Each is an instant."""

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr

from modis_warp.core.dates import TIME
from modis_warp.core.labels import label_of
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.gapfill.settings import MAX_DATES, Settings

logger = logging.getLogger(__name__)

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class AskedDates:
    """Arrays are (asked dates,), in the order of time."""

    times: np.ndarray
    nearest: np.ndarray  # the index of the scene's nearest date
    is_own: np.ndarray  # whether it is that date itself, and so has its observations

    @classmethod
    def of(cls, scene: xr.DataArray, settings: Settings) -> "AskedDates | None":
        """Those that the `settings` ask of a series, or None if they ask for its own."""
        if not (settings.every or settings.dates):
            return None
        if not settings.borrow or scene.sizes.get("time", 1) < 2 or scene["time"].dtype.kind != "M":
            raise InputError(
                Message("{--every} and {--dates} need a series of ordinary dates. Give one, with {--series}.")
            )
        own = scene["time"].to_numpy().astype(TIME)
        times = (
            regular_dates(settings.every, own.min(), own.max())
            if settings.every
            else np.array(settings.dates, TIME)
        )
        if not 0 < len(times) <= MAX_DATES:
            raise InputError(
                f"That step gives {len(times):,} dates for {label_of(scene)}, where 1 to {MAX_DATES:,} can "
                "be made. Choose another."
            )
        # A day means that day's pass, whatever its hour, if no day has two.
        days = own.astype("M8[D]")
        if len(np.unique(days)) == len(days) and (times == times.astype("M8[D]")).all():
            own = days.astype(TIME)
        order = np.argsort(own, kind="stable")
        between = own[order][:-1] + np.diff(own[order]) // 2
        nearest = order[np.searchsorted(between, times)]
        return cls(times, nearest, own[nearest] == times)

    def scene_on_them(self, scene: xr.DataArray) -> xr.DataArray:
        """The scene's nearest dates, under these times. Only its own dates hold true values."""
        labels = [name for name, label in scene.coords.items() if "time" in label.dims]
        # xarray interpolates wrongly between times of two resolutions, so the scene's is kept if it will do.
        alike = self.times.astype(scene["time"].dtype)
        times = alike if (alike.astype(TIME) == self.times).all() else self.times
        label = xr.Variable("time", times, {"long_name": "instant of the prediction"})
        return scene.drop_vars(labels).isel(time=self.nearest).assign_coords(time=label)

    def days_after(self, start: np.datetime64) -> np.ndarray:
        return (self.times - start) / _DAY

    def mention_forecasts(self, observed: np.ndarray, label: str) -> None:
        """Tell the user of those that lie beyond the times `observed`."""
        first, last = (end.astype("M8[D]") for end in (observed.min(), observed.max()))
        for beyond, side, end in (
            (self.times >= last + _DAY, "after the last", last),
            (self.times < first, "before the first", first),
        ):
            if beyond.any():
                logger.warning(
                    f"{label}: {beyond.sum():,} of the dates lie {side} observation, of {end}. Each is a "
                    "forecast, whose error grows with its distance."
                )


def regular_dates(
    step: str, first: np.datetime64, last: np.datetime64, through: np.datetime64 | None = None
) -> np.ndarray:
    """The instants of a `step` (see `Settings`) from the day of the `first` date to the `last`.

    Steps of days or hours are counted from that day's midnight, or so that they pass `through` a time.
    """
    start = first.astype("M8[D]")
    if step in ("month", "dekad"):
        months = np.arange(first.astype("M8[M]"), last.astype("M8[M]") + 1).astype("M8[D]")
        times = (months[:, None] + _DAY * np.array([0, 10, 20] if step == "dekad" else [0])).ravel()
    else:
        length = np.timedelta64(int(step[:-1]) * (24 if step.endswith("d") else 1), "h")
        origin = start if through is None else start + (through - start) % length
        times = origin + length * np.arange(min((last - origin) // length + 1, 2 * MAX_DATES))
        start = start if step.endswith("d") else first.astype("M8[h]")
    return times[(times >= start) & (times <= last)].astype(TIME)
