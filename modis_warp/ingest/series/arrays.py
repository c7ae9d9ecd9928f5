"""Take an array for a series, as `read_series` takes a file that holds a cube."""

import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import DOMAIN
from modis_warp.core.labels import label_of
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.provenance import Provenance
from modis_warp.ingest.series.domain import ObservationCounts, find_domain
from modis_warp.ingest.series.times import own_dates


def along_time(array: xr.DataArray, date_format: str | None) -> xr.DataArray:
    """Return the array with its dates, however they were named or spelt, as the dimension ``time``."""
    dim, dates = own_dates(to_yx(array), date_format)
    if dim is None:
        raise InputError(
            f"{label_of(array)} is no series: it has no dimension of dates. "
            + Message("Stack its dates with open_series, or use {--borrow} for layers that have none.")
        )
    if dim != "time":
        array = array.drop_vars("time", errors="ignore").rename({dim: "time"})
    return array if array["time"].dtype.kind == "M" else array.assign_coords(time=dates)


def without_unseen_cells(stack: xr.DataArray) -> xr.DataArray:
    """Leave out of a scene's domain the cells that a long series never observed, unless that was done."""
    if DOMAIN in stack.coords or Provenance.of(stack).is_dated:
        return stack
    by_date, everywhere = stack.transpose("time", ...), np.ones(stack.shape[-2:], bool)
    domain = find_domain(by_date, ObservationCounts.of(by_date.data), everywhere, marked=False)
    return stack if domain.all() else stack.assign_coords({DOMAIN: (("y", "x"), domain)})
