"""Cut a long series into stretches, each of which learns from its own dates and some on either side."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

# Dates with observations that one model holds. Composites get more, which reach the same season of other
# years.
WINDOW, LONG_WINDOW = 64, 192
_COMPOSITE_DAYS = 5
# The rest of a window is context.
_CORE_SHARE = 0.75


class Stretch(NamedTuple):
    window: np.ndarray  # (dates,): the indices, in order, of the dates that are read
    core: slice  # the part of the window that is filled


def days_of(scene: xr.DataArray) -> np.ndarray:
    """(dates,): the times of a scene, in days from the first. Plain numbers are taken for days."""
    times = scene["time"].to_numpy()
    if times.dtype.kind in "Mm":
        days = (times - times[0]) / np.timedelta64(1, "D")
    elif hasattr(times[0], "calendar"):
        days = np.array([(time - times[0]).total_seconds() / 86_400 for time in times])
    else:
        days = times.astype(float) if times.dtype.kind in "iuf" else np.full(len(times), np.nan)
    return days if np.isfinite(days).all() else np.arange(len(times), dtype=float)


def window_size(days: np.ndarray | None) -> int:
    """How many dates with observations one model holds."""
    composite = days is not None and len(days) > 1 and np.median(np.diff(np.sort(days))) >= _COMPOSITE_DAYS
    return LONG_WINDOW if composite else WINDOW


def cut_stretches(informed: np.ndarray, size: int) -> list[Stretch]:
    """Cover all dates with cores. A window has `size` of each band's `informed` dates (bands, dates).

    Context is counted in dates with observations, so a window reaches across any run of empty ones.
    """
    dates, known_by_band = informed.shape[1], [np.flatnonzero(band) for band in informed]
    short = informed.sum(axis=1).max() <= size and dates <= 1.5 * size
    stretches = []
    for core in np.array_split(np.arange(dates), 1 if short else math.ceil(dates / (_CORE_SHARE * size))):
        window = core
        for known in known_by_band:
            middle = np.searchsorted(known, [core[0], core[-1] + 1]).sum() // 2
            first = max(min(middle - size // 2, len(known) - size), 0)
            window = np.union1d(window, known[first : first + size])
        start = int(np.searchsorted(window, core[0]))
        stretches.append(Stretch(window, slice(start, start + len(core))))
    return stretches
