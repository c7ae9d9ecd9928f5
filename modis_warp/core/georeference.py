"""Where the cells of a scene or result lie. Readers and writers both go through here."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import rioxarray  # noqa: F401  (registers the .rio accessor)
import xarray as xr
from affine import Affine

from modis_warp.errors import InputError

Gridded = TypeVar("Gridded", xr.DataArray, xr.Dataset)


def is_swath(data: xr.DataArray | xr.Dataset) -> bool:
    """Say whether cells are placed by 2-D latitude and longitude, and not by a map grid."""
    located = all(name in data.coords and data[name].ndim == 2 for name in ("latitude", "longitude"))
    return located and (data.rio.crs is None or transform_of(data).is_identity)


def is_rotated(transform: Affine) -> bool:
    """Say whether rows and columns do not run along the axes of the map."""
    return transform.b != 0 or transform.d != 0


def even_step(centres: np.ndarray) -> float | None:
    """Return the spacing of two or more cell centres, or None if it varies by more than rounding explains."""
    exact = centres.astype(np.float64)
    step = (exact[-1] - exact[0]) / (exact.size - 1)
    rounding = 2 * float(np.spacing(np.float32(np.abs(exact).max()))) if centres.dtype == np.float32 else 0
    deviation = np.abs(exact - exact[0] - step * np.arange(exact.size)).max()
    return float(step) if step != 0 and deviation <= max(0.05 * abs(step), rounding) else None


def transform_of(data: xr.DataArray | xr.Dataset) -> Affine:
    """Return the map from (column, row) to the corner of a cell; the identity if nothing places the cells.

    The stored transform is exact, but goes stale when an array is cropped, flipped or thinned, so it counts
    only as far as the coordinates agree with it.
    """
    mapping = data.coords.get(data.rio.grid_mapping)
    text = None if mapping is None else mapping.attrs.get("GeoTransform")
    stored = Affine.identity() if text is None else Affine.from_gdal(*map(float, text.split()))
    if is_rotated(stored) and "row" in data.coords and "column" in data.coords:
        (across, left), (down, top) = (_axis(data[name] + 0.5, 1, 0) for name in ("column", "row"))
        return stored * Affine(across, 0, left, 0, down, top)
    if is_rotated(stored) or "x" not in data.coords or "y" not in data.coords:
        return stored
    width, left = _axis(data["x"], stored.a, stored.c)
    height, top = _axis(data["y"], stored.e, stored.f)
    return Affine(width, 0, left, 0, height, top)


def _axis(coordinate: xr.DataArray, step: float, edge: float) -> tuple[float, float]:
    centres = coordinate.to_numpy()
    if np.abs(edge + step * (np.arange(centres.size) + 0.5) - centres).max() <= 1e-6 * abs(step):
        return step, edge
    measured = even_step(centres) if centres.size > 1 else step
    if measured is None:
        raise InputError(
            f"The {coordinate.name} coordinates are not evenly spaced. Interpolate onto a regular grid first."
        )
    return measured, float(centres[0]) - measured / 2


def place(data: Gridded, transform: Affine, crs: Any) -> Gridded:
    """Return `data` with its transform, its CRS if any, and the x and y of cell centres.

    A rotated grid has no x for a column, so it gets `row` and `column` numbers, which follow any cropping.
    """
    if is_rotated(transform):
        axes: dict[str, Any] = {
            "row": ("y", np.arange(data.sizes["y"])),
            "column": ("x", np.arange(data.sizes["x"])),
        }
    else:
        axes = {
            "y": transform.f + transform.e * (np.arange(data.sizes["y"]) + 0.5),
            "x": transform.c + transform.a * (np.arange(data.sizes["x"]) + 0.5),
        }
    name = data.rio.grid_mapping
    described = data.coords[name].attrs if name in data.coords else {}
    if crs:
        described = _crs_attributes(crs.to_wkt() if hasattr(crs, "to_wkt") else crs)
    mapping = xr.Variable((), 0, described | {"GeoTransform": " ".join(map(str, transform.to_gdal()))})
    # The shallow copy lets rioxarray work in place, where it would otherwise copy every cell.
    return (
        data.assign_coords(axes | {name: mapping}).copy(deep=False).rio.write_grid_mapping(name, inplace=True)
    )


@lru_cache(maxsize=32)
def _crs_attributes(crs: Any) -> dict[str, Any]:
    """What rioxarray records of a CRS. Working it out is slow, and the files of a series share one."""
    return xr.DataArray(0).rio.write_crs(crs)["spatial_ref"].attrs


def cell_centres(transform: Affine, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the map x and y, each (len(rows), len(columns)), of the cells where `rows` meet `columns`."""
    column, row = np.meshgrid(columns + 0.5, rows + 0.5)
    return (
        transform.a * column + transform.b * row + transform.c,
        transform.d * column + transform.e * row + transform.f,
    )
