"""Line a truth up with a fill cell for cell, and pick the cells to score."""

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from pyproj import Transformer

from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.core.wording import Message
from modis_warp.errors import InputError

# First column, first row, width and height, in cells: the order of GDAL's -srcwin.
Window = Sequence[int]

# Two grids are the same if their corners agree to this share of a cell, or their swaths to these degrees.
_CELL_TOLERANCE = 0.1
_DEGREE_TOLERANCE = 1e-3


def as_layers(data: xr.DataArray) -> np.ndarray:
    """The values as (layers, rows, columns), whatever the leading dimensions."""
    return data.to_numpy().reshape(-1, *data.shape[-2:])


def window_mask(window: Window | None, shape: tuple[int, ...]) -> np.ndarray:
    """True inside the window, on a grid whose last two sizes are those of `shape`."""
    rows, columns = shape[-2:]
    if window is None:
        return np.ones((rows, columns), dtype=bool)
    if len(window) != 4 or not all(isinstance(number, Integral) for number in window):
        raise InputError(f"The window is {window}. Give four whole numbers: column, row, width, height.")
    left, top, width, height = window
    if not (0 <= left < left + width <= columns and 0 <= top < top + height <= rows):
        raise InputError(
            f"The window {left} {top} {width} {height} does not lie within the {columns} columns and {rows} "
            "rows of the grid. Give its first column, first row, width and height, in cells, counting from 0."
        )
    inside = np.zeros((rows, columns), dtype=bool)
    inside[top : top + height, left : left + width] = True
    return inside


def truth_layers(truth: xr.DataArray, prediction: xr.DataArray) -> np.ndarray:
    """`truth` as (layers, rows, columns) in the order of `prediction`; refused if their cells differ."""
    remedy = Message("Read the truth onto the fill's grid: give {--like} the filled file.")
    if truth.shape[-2:] != prediction.shape[-2:]:
        sizes = (" x ".join(map(str, data.shape[-2:])) for data in (truth, prediction))
        raise InputError("The truth has {} cells and the fill has {}. ".format(*sizes) + remedy)
    if truth.size != prediction.size:
        counts = (math.prod(data.shape[:-2]) for data in (truth, prediction))
        raise InputError(
            "The truth has {} layer(s) and the fill has {}. ".format(*counts)
            + Message("Choose the same ones with {--band}.")
        )
    if set(truth.dims) == set(prediction.dims):
        truth = truth.transpose(*prediction.dims)
    if _is_placed(truth) and _is_placed(prediction):
        ours, theirs = transform_of(prediction), transform_of(truth)
        # The same grid may be stored south-up in one file and north-up in the other.
        flips = [
            slice(None, None, -1 if product < 0 else 1) for product in (ours.e * theirs.e, ours.a * theirs.a)
        ]
        truth = truth[..., flips[0], flips[1]]
        if not _same_place(truth, prediction):
            raise InputError(
                "The truth and the fill have the same size but lie in different places. " + remedy
            )
    return as_layers(truth)


def _is_placed(data: xr.DataArray) -> bool:
    return is_swath(data) or not transform_of(data).is_identity


def _same_place(first: xr.DataArray, second: xr.DataArray) -> bool:
    if is_swath(first) or is_swath(second):
        return (is_swath(first) and is_swath(second)) and not any(
            (np.abs((first[name].values - second[name].values + 180) % 360 - 180) > _DEGREE_TOLERANCE).any()
            for name in ("latitude", "longitude")
        )
    rows, columns = first.shape[-2:]
    corners = np.array([[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]], dtype=float)
    x, y, ones = np.array(transform_of(first)).reshape(3, 3) @ corners
    if first.rio.crs and second.rio.crs and first.rio.crs != second.rio.crs:
        # Formats spell one CRS in different ways, so compare places and not definitions.
        x, y = Transformer.from_crs(first.rio.crs, second.rio.crs, always_xy=True).transform(x, y)
    with np.errstate(invalid="ignore"):
        in_second = np.array(~transform_of(second)).reshape(3, 3) @ [x, y, ones]
    return np.allclose(in_second, corners, rtol=0, atol=_CELL_TOLERANCE)
