"""Put one raster on the grid of another."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from rasterio.enums import Resampling
from rasterio.warp import reproject

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import DOMAIN
from modis_warp.core.georeference import cell_centres, is_rotated, is_swath, transform_of
from modis_warp.core.limits import CHUNK_SIDE, LAZY_ABOVE_CELLS
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import pixel_widths

# Stands in for the CRS of two grids that are taken to share one.
_UNKNOWN_CRS = 'LOCAL_CS["unknown",UNIT["metre",1]]'


@dataclass(frozen=True)
class CellGeometry:
    """The places of a block of cells: a map grid, or a swath's positions."""

    shape: tuple[int, int]
    transform: Affine
    crs: Any
    positions: tuple[np.ndarray, np.ndarray] | None = None  # longitude and latitude

    @classmethod
    def of(cls, data: xr.DataArray) -> "CellGeometry":
        shape = data.sizes["y"], data.sizes["x"]
        if not is_swath(data):
            crs = data.rio.crs
            return cls(shape, transform_of(data), crs.to_wkt() if crs else None)
        longitude, latitude = (
            data[name].transpose("y", "x").to_numpy() for name in ("longitude", "latitude")
        )
        return cls(shape, Affine.identity(), "EPSG:4326", (longitude, latitude))

    def crop(self, rows: slice, columns: slice) -> "CellGeometry":
        """Return a window of these cells."""
        shape = len(range(self.shape[0])[rows]), len(range(self.shape[1])[columns])
        positions = self.positions and (self.positions[0][rows, columns], self.positions[1][rows, columns])
        return CellGeometry(
            shape, self.transform * Affine.translation(columns.start, rows.start), self.crs, positions
        )

    def centres(self, crs: Any, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y in `crs`, NaN off the Earth, of every centre or of at most `most` a side."""
        rows, columns = (np.linspace(0, n - 1, min(n, most or n)).round().astype(int) for n in self.shape)
        if self.positions is None:
            x, y = cell_centres(self.transform, rows, columns)
        else:
            x, y = (values[np.ix_(rows, columns)].astype(np.float64) for values in self.positions)
        if crs != self.crs:
            x, y = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True).transform(x, y)
        known = np.isfinite(x) & np.isfinite(y)
        return np.where(known, x, np.nan), np.where(known, y, np.nan)

    def indices_of(self, other: "CellGeometry", most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the fractional rows and columns of this grid at which the centres of `other` lie."""
        x, y = other.centres(self.crs, most)
        if is_geographic(self.crs):
            middle = (self.transform * (self.shape[1] / 2, self.shape[0] / 2))[0]
            x = (x - middle + 180) % 360 + middle - 180
        columns, rows = ~self.transform * (x, y)
        return rows, columns


def is_geographic(crs: Any) -> bool:
    """Say whether x is a longitude, which repeats every 360 degrees."""
    return crs is not None and pyproj.CRS.from_user_input(crs).is_geographic


def align(
    raster: xr.DataArray, like: xr.DataArray, *, resampling: str | Resampling = "bilinear"
) -> xr.DataArray:
    """Return `raster`, (..., y, x), on the cells of `like`, NaN where it has nothing.

    `resampling` is one of GDAL's, such as "nearest", "bilinear" or "average". Either array may be a swath.
    If one has no CRS, both are taken to share one, or else to match cell by cell. The result is Dask-backed
    if `raster` is, or if `like` is large.
    """
    method = Resampling[resampling] if isinstance(resampling, str) else resampling
    raster, like = to_yx(raster), to_yx(like)
    source, target = _comparable(
        CellGeometry.of(raster), CellGeometry.of(like), raster.attrs.get("source", "The raster")
    )
    values = raster.data.astype(np.result_type(raster.dtype, np.float32), copy=False)
    values, source = _turn_globe(values, source, target)
    if _same_cells(source, target):
        pass
    elif source.positions is not None:
        values = _from_swath(np.asarray(values), source, target)
    elif raster.chunks is not None or math.prod(target.shape) > LAZY_ABOVE_CELLS:
        values = _lazily(da.asarray(values), source, target, method)
    else:
        values = _resample(values, source, target, method)

    def on_grid(array: xr.DataArray, name: Any) -> bool:
        return name in (array.rio.grid_mapping, "y", "x") or bool({"y", "x"} & set(array[name].dims))

    coordinates = {name: c.variable for name, c in raster.coords.items() if not on_grid(raster, name)}
    coordinates |= {
        name: c.variable
        for name, c in like.coords.items()
        if on_grid(like, name) and name != DOMAIN and set(c.dims) <= {"y", "x"}
    }
    attributes = {name: value for name, value in raster.attrs.items() if name != "grid_mapping"}
    aligned = xr.DataArray(values, coordinates, raster.dims, attrs=attributes).rename(raster.name)
    if like.rio.grid_mapping in aligned.coords:
        aligned.encoding["grid_mapping"] = like.rio.grid_mapping
    return aligned


def _comparable(
    source: CellGeometry, target: CellGeometry, label: object
) -> tuple[CellGeometry, CellGeometry]:
    """Return both in known or shared coordinates; twice the same if they can only match cell by cell."""
    if source.crs and target.crs:
        return source, target
    if not (source.transform.is_identity or target.transform.is_identity):
        crs = source.crs or target.crs or _UNKNOWN_CRS
        shared = replace(source, crs=crs), replace(target, crs=crs)
        if crs == _UNKNOWN_CRS or _window(*shared) is not None:
            return shared
    if source.shape == target.shape:
        return target, target
    raise InputError(
        f"{label} has {source.shape[0]} x {source.shape[1]} cells and the scene has {target.shape[0]} x "
        f"{target.shape[1]}, and without a CRS on both they cannot be aligned. Give both a CRS, or one shape."
    )


def _turn_globe(values: Any, source: CellGeometry, target: CellGeometry) -> tuple[Any, CellGeometry]:
    """Roll a grid that circles the Earth until its seam lies opposite the middle of `target`."""
    columns = source.shape[1]
    circles = source.positions is None and math.isclose(abs(source.transform.a) * columns, 360, rel_tol=1e-6)
    if not circles or is_rotated(source.transform) or not is_geographic(source.crs):
        return values, source
    row, column = (size // 2 for size in target.shape)
    middle = source.indices_of(target.crop(slice(row, row + 1), slice(column, column + 1)))[1].item()
    shift = int(middle) - columns // 2 if math.isfinite(middle) else 0
    turned = replace(source, transform=source.transform * Affine.translation(shift, 0))
    return np.roll(values, -shift, axis=-1), turned


def _same_cells(source: CellGeometry, target: CellGeometry) -> bool:
    if source.shape != target.shape or (source.positions is None) != (target.positions is None):
        return False
    if source.positions is not None:
        return np.allclose(source.positions, target.positions, rtol=0, atol=1e-4, equal_nan=True)  # type: ignore[arg-type]
    same_crs = source.crs == target.crs or pyproj.CRS(source.crs).equals(target.crs, ignore_axis_order=True)
    corners: Any = np.array([0, source.shape[1], 0]), np.array([0, 0, source.shape[0]])
    return same_crs and np.allclose(
        ~source.transform * (target.transform * corners), corners, rtol=0, atol=0.01
    )


def _window(source: CellGeometry, target: CellGeometry) -> tuple[slice, slice] | None:
    """Return the part of `source` that `target` draws on, or None if they do not meet."""
    spans = []
    for indices, size in zip(source.indices_of(target, most=65), source.shape, strict=True):
        if np.isnan(indices).all():
            return None
        # Between the sampled centres, and round the outer ones, the target reaches a little further.
        steps = np.concatenate([np.abs(np.diff(indices, axis=axis)).ravel() for axis in (0, 1)])
        margin = size if np.isnan(indices).any() else 3 + 2 * steps.max(initial=0)
        spans.append(
            slice(int(max(np.nanmin(indices) - margin, 0)), int(min(np.nanmax(indices) + margin, size)))
        )
    return (spans[0], spans[1]) if all(span.start < span.stop for span in spans) else None


def _lazily(values: da.Array, source: CellGeometry, target: CellGeometry, method: Resampling) -> da.Array:
    """Resample block by block, each from only the window of the source that it needs."""
    finer = 1.0
    if (window := _window(source, target)) is not None:
        finer = math.sqrt(math.prod(span.stop - span.start for span in window) / math.prod(target.shape))
    side = max(int(CHUNK_SIDE / max(finer, 1)), 16)
    row_spans, column_spans = (
        [slice(start, start + side) for start in range(0, n, side)] for n in target.shape
    )
    blocks = []
    for rows, columns in itertools.product(row_spans, column_spans):
        part = target.crop(rows, columns)
        shape, window = (*values.shape[:-2], *part.shape), _window(source, part)
        if window is None:
            blocks.append(da.full(shape, np.nan, dtype=values.dtype, chunks=-1))
        else:
            task = dask.delayed(_resample, pure=True)(
                values[..., *window], source.crop(*window), part, method
            )
            blocks.append(da.from_delayed(task, shape, values.dtype))
    return da.block(
        [blocks[start : start + len(column_spans)] for start in range(0, len(blocks), len(column_spans))]
    )


def _resample(
    values: np.ndarray, source: CellGeometry, target: CellGeometry, method: Resampling
) -> np.ndarray:
    planes = values.reshape(-1, *source.shape)
    resample = _warp if target.positions is None else _sample
    return resample(planes, source, target, method).reshape(*values.shape[:-2], *target.shape)


def _warp(planes: np.ndarray, source: CellGeometry, target: CellGeometry, method: Resampling) -> np.ndarray:
    warped = np.full((len(planes), *target.shape), np.nan, planes.dtype)
    # GDAL does not see that longitudes 0 to 360 and -180 to 180 are the same places.
    for turn in (0, -360, 360) if is_geographic(source.crs) and is_geographic(target.crs) else (0,):
        moved = Affine.translation(turn, 0) * source.transform
        # One plane at a time, or GDAL would count a cell as missing only if it is missing in all.
        for plane, whole in zip(planes, warped, strict=True):
            part = np.full_like(whole, np.nan)
            reproject(
                plane,
                part,
                src_transform=_never_identity(moved),
                src_crs=source.crs,
                src_nodata=np.nan,
                dst_transform=_never_identity(target.transform),
                dst_crs=target.crs,
                dst_nodata=np.nan,
                resampling=method,
            )
            np.copyto(whole, part, where=np.isnan(whole))
    return warped


def _never_identity(transform: Affine) -> Affine:
    """GDAL takes unit cells at the origin for no georeferencing at all."""
    mistakable = np.allclose(np.abs(transform[:6]), Affine.identity()[:6], rtol=0, atol=1e-5)
    return transform * Affine.translation(3e-5, 0) if mistakable else transform


def _sample(planes: np.ndarray, source: CellGeometry, target: CellGeometry, method: Resampling) -> np.ndarray:
    """Read a grid at a swath's positions, averaging over a swath cell first if the grid is finer."""
    from scipy import ndimage  # slow to load, and only swaths need it

    rows, columns = source.indices_of(target)
    inside = (rows >= 0) & (rows < source.shape[0]) & (columns >= 0) & (columns < source.shape[1])
    sampled = np.full((len(planes), *target.shape), np.nan, planes.dtype)
    if method == Resampling.nearest:
        sampled[:, inside] = planes[:, rows[inside].astype(int), columns[inside].astype(int)]
        return sampled
    steps = np.hypot(np.diff(rows), np.diff(columns))[inside[:, 1:] & inside[:, :-1]]
    box = 2 * int(np.median(steps) / 2) + 1 if steps.size else 1
    at = [rows[inside] - 0.5, columns[inside] - 0.5]
    for plane, out in zip(planes, sampled, strict=True):
        known = np.isfinite(plane)
        total, weight = (
            ndimage.map_coordinates(
                ndimage.uniform_filter(part, box, np.float64), at, order=1, mode="nearest"
            )
            for part in (np.where(known, plane, 0), known.astype(np.float32))
        )
        out[inside] = np.where(weight > 0.25, total, np.nan) / np.maximum(weight, 0.25)
    return sampled


def _from_swath(values: np.ndarray, source: CellGeometry, target: CellGeometry) -> np.ndarray:
    """Give each cell the nearest swath pixel, if it lies within that pixel's reach."""
    from scipy.spatial import KDTree

    points, wanted = (_unit_vectors(*cells.centres("EPSG:4326")) for cells in (source, target))
    aligned = np.full((*values.shape[:-2], *target.shape), np.nan, values.dtype)
    located, asked = np.isfinite(points[..., 0]), np.isfinite(wanted[..., 0])
    if min(source.shape) < 2 or not located.any():
        return aligned
    down, across = (np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in (0, 1))
    reach = 0.6 * np.hypot(pixel_widths(down.T).T, pixel_widths(across))
    reach = np.nan_to_num(reach[located], nan=np.nanmedian(reach))
    distance, nearest = KDTree(points[located]).query(wanted[asked], distance_upper_bound=reach.max())
    nearest = np.minimum(nearest, reach.size - 1)
    aligned[..., asked] = np.where(distance <= reach[nearest], values[..., located][..., nearest], np.nan)
    return aligned


def _unit_vectors(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    east, north = np.radians(longitude), np.radians(latitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
