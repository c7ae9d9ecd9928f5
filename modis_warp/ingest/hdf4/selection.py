"""What the readers of all HDF4 products share: the user's choices, and the labelled stack of layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.area import WindowOf
from modis_warp.ingest.bands import label_bands
from modis_warp.ingest.hdf4.file import Hdf4File
from modis_warp.ingest.meaning.fields import NOTES, Notes

ALL_BANDS = "all"


@dataclass(frozen=True)
class Selection:
    """What to read from a file. The meanings are those of `open_scene`."""

    bands: tuple[str, ...] = ()
    quantity: str | None = None
    geolocation: tuple[Path, ...] = ()
    nodata: float | None = None
    valid_range: Sequence[float] | None = None
    keep_uncertain: bool = False
    keep_empty: bool = False  # the default field is the same whether or not it has values
    wanted: WindowOf | None = None  # of a field on a map grid


@dataclass(frozen=True)
class Label:
    """What one layer is."""

    number: float
    name: str
    long_name: str
    units: str


def label_stack(
    file: Hdf4File, stack: np.ndarray, labels: Sequence[Label], bounds: dict[str, float], notes: Notes
) -> xr.DataArray:
    """Wrap `stack` (layers, rows, columns) as a scene without a place. One layer has no band dimension."""
    attributes: dict[str, Any] = {"source": file.path.name, **bounds}
    if file.platform:
        attributes["platform"] = file.platform
    image = xr.DataArray(
        stack, {"band": [label.number for label in labels]}, ("band", "y", "x"), attrs=attributes
    )
    image = label_bands(image, [label.name for label in labels], [label.units for label in labels])
    image.attrs["long_name"] = "; ".join(label.long_name for label in labels)
    if file.start_time is not None:
        image = image.assign_coords(time=file.start_time.astype("datetime64[ns]"))
    image.encoding[NOTES] = notes
    return image


def needs_no_geolocation(file: Hdf4File) -> InputError:
    """Return the refusal of a geolocation file for what is on a map already."""
    return InputError(
        Message("{path} is on a map grid, so {--geolocation} does not apply. Leave it out.", path=file.path)
    )
