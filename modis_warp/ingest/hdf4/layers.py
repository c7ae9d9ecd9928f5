"""What the readers of all HDF4 products share: the user's choices, and the labelled stack of layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import LOWER_BOUND
from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.bands import label_bands
from modis_warp.ingest.hdf4.file import Hdf4File, open_hdf4
from modis_warp.ingest.hdf4.product_fields import find_planes
from modis_warp.ingest.meaning import screening

ALL_BANDS = "all"
# Key of a scene's `encoding`, present if it holds no value at all: what to tell the user.
WHY_EMPTY = "why_empty"


@dataclass(frozen=True)
class Selection:
    """What to read from a file. The meanings are those of `open_scene`."""

    bands: tuple[str, ...] = ()
    quantity: str | None = None
    geolocation: tuple[Path, ...] = ()
    nodata: float | None = None
    valid_range: Sequence[float] | None = None
    quality: str | None = None
    keep_uncertain: bool = False


@dataclass(frozen=True)
class Label:
    """What one layer is."""

    number: float
    name: str
    long_name: str
    units: str
    non_negative: bool


def empty_stack(file: Hdf4File, shapes: Sequence[tuple[int, ...]], dtype: Any = np.float32) -> np.ndarray:
    """Allocate (layers, rows, columns) for images of these `shapes`, if they agree and are within limits."""
    if len(set(shapes)) > 1:
        sizes = " and ".join(f"{rows} x {columns}" for rows, columns in sorted(set(shapes)))
        raise InputError(f"{file.path}: these bands have different sizes, {sizes}. Open them one at a time.")
    shape = (len(shapes), *shapes[0])
    check_grid(shape, file.path, in_memory=True)
    return np.empty(shape, dtype)


def apply_user_rules(file: Hdf4File, stack: np.ndarray, selection: Selection, companion: Path | None) -> None:
    """Blank, in place, what the user's valid range and quality rule reject.

    The quality field may be in the `companion` MOD03, as the land and sea mask is.
    """
    stack[screening.outside_range(stack, selection.valid_range)] = np.nan
    if selection.quality is None:
        return
    rule = screening.parse_quality(selection.quality)
    if companion is not None and rule.field not in file.fields:
        with open_hdf4(companion) as other:
            if rule.field in other.fields:
                stack[:, _rejected(other, rule, stack.shape[1:])] = np.nan
                return
    stack[:, _rejected(file, rule, stack.shape[1:])] = np.nan


def label_stack(file: Hdf4File, stack: np.ndarray, labels: Sequence[Label]) -> xr.DataArray:
    """Wrap `stack` (layers, rows, columns) as a scene without a place. One layer has no band dimension."""
    attributes: dict[str, Any] = {"source": file.path.name}
    if all(label.non_negative for label in labels):
        attributes[LOWER_BOUND] = 0.0
    if file.platform:
        attributes["platform"] = file.platform
    image = xr.DataArray(
        stack, {"band": [label.number for label in labels]}, ("band", "y", "x"), attrs=attributes
    )
    image = label_bands(image, [label.name for label in labels], [label.units for label in labels])
    image.attrs["long_name"] = "; ".join(label.long_name for label in labels)
    if file.start_time is not None:
        image = image.assign_coords(time=file.start_time.astype("datetime64[ns]"))
    return image


def _rejected(file: Hdf4File, rule: screening.QualityRule, shape: tuple[int, ...]) -> np.ndarray:
    # Of a field with several bytes a pixel, the first is meant unless the rule says NAME[2].
    plane = find_planes(file, rule.field)[0]
    factor, remainder = divmod(shape[0], plane.shape[0] or shape[0] + 1)
    if remainder or not 0 <= shape[1] - factor * plane.shape[1] < max(factor, 1):
        raise InputError(
            f"{file.path}: the quality field {plane.name} has the shape {plane.shape}, which does not divide "
            f"the band's {shape}. Name a quality field on the same grid, or on a coarser one."
        )
    rows, columns = (
        np.minimum(np.arange(n) // factor, m - 1) for n, m in zip(shape, plane.shape, strict=True)
    )
    return rule.rejects(plane.read(file))[np.ix_(rows, columns)]
