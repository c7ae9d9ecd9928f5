"""Put one raster on another grid, or several on one."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.grids.align import align
from modis_warp.grids.geolocation import spread_indices, to_degrees
from modis_warp.grids.target_grid import Grid, cell_size_in, parse_crs, parse_resolution

log = logging.getLogger(__name__)

_COUNTS = ("flagged_pixels", "saturated_pixels")
_ONE_PASS = np.timedelta64(1, "h")
_ROUNDING = 1e-3  # cells; neighbouring tiles agree on their corners only to so many digits


def merge_labels(images: Sequence[xr.DataArray]) -> xr.DataArray:
    """Return the labels of a mosaic, as an array without y and x. Refuses images of different things."""
    labels = [_labels_of(image) for image in images]
    first, sources = labels[0], [str(label.attrs.get("source", "an array")) for label in labels]
    for label, source in zip(labels[1:], sources[1:], strict=True):
        if _contents(label) != _contents(first):
            raise InputError(
                f"{sources[0]} holds {_contents(first)}, but {source} holds {_contents(label)}, so they "
                "cannot form one mosaic. Choose the same --band in each, or open them one at a time."
            )
    merged = first.assign_attrs(source=", ".join(sources))
    if any(label.attrs.get("platform") != first.attrs.get("platform") for label in labels):
        merged.attrs.pop("platform", None)
    for name in set(_COUNTS) & set(first.attrs):
        merged.attrs[name] = sum(label.attrs.get(name, 0) for label in labels)
    if len(labels) > 1 and all(
        "time" in label.coords and label["time"].dtype.kind == "M" for label in labels
    ):
        times = np.array([label["time"].values for label in labels])
        if (spread := np.ptp(times, axis=0).max()) > _ONE_PASS:
            log.warning(
                f"The files of this mosaic were observed up to {spread / _ONE_PASS:,.1f} hours apart. Where "
                "they overlap they are averaged, and their seams may show."
            )
        merged = merged.assign_coords(time=first["time"].variable.copy(data=times.min(axis=0)))
    return merged


def regrid_rasters(
    rasters: Sequence[xr.DataArray],
    *,
    resolution: float | str | None = None,
    crs: Any = None,
    like: Grid | None = None,
) -> xr.DataArray:
    """Average georeferenced `rasters` onto one grid. What is not asked for follows the first of them."""
    labels = merge_labels(rasters)
    source = labels.attrs["source"]
    grids = [Grid.of(raster) for raster in rasters]
    grid = like or _grid_around(grids, resolution, crs)
    check_grid((*labels.shape, *grid.shape), f"{source}, regridded", in_memory=True)
    # A lazy array lends its grid to `align` without taking memory.
    template = grid.label(xr.DataArray(da.empty(grid.shape, dtype=np.uint8), dims=("y", "x")))

    sums = np.zeros((*labels.shape, *grid.shape), np.result_type(*(raster.dtype for raster in rasters)))
    counts = np.zeros(sums.shape, np.uint16)
    covered = np.zeros(grid.shape, bool)
    for raster, own in zip(rasters, grids, strict=True):
        # Like a swath's, finer cells take the cell they lie in: interpolating would invent observations.
        resampling = "average" if own.cell_metres() < 0.9 * grid.cell_metres() else "nearest"
        values = align(raster, template, resampling=resampling).values
        valid = np.isfinite(values)
        np.add(sums, values, out=sums, where=valid)
        counts += valid
        inside = raster[DOMAIN].values if DOMAIN in raster.coords else np.ones(own.shape, bool)
        footprint = own.label(xr.DataArray(inside.astype(np.float32), dims=("y", "x")))
        covered |= align(footprint, template, resampling="nearest").values > 0
        covered |= valid.reshape(-1, *grid.shape).any(axis=0)
    if not covered.any():
        raise no_overlap_error(source)
    with np.errstate(invalid="ignore"):
        return grid.label(as_scene(np.divide(sums, counts, out=sums), covered, labels))


def as_scene(values: np.ndarray, covered: np.ndarray, labels: xr.DataArray) -> xr.DataArray:
    """Join `values` (layers, y, x), the cells that the inputs cover, and what `merge_labels` returned."""
    scene = xr.DataArray(
        values.reshape(*labels.shape, *covered.shape),
        dims=(*labels.dims, "y", "x"),
        coords=labels.coords,
        attrs=labels.attrs,
        name=labels.name,
    )
    return scene.assign_coords({DOMAIN: (("y", "x"), covered)})


def no_overlap_error(source: str) -> InputError:
    """Return the refusal of a grid that misses the data."""
    return InputError(f"{source} does not overlap the grid asked for. Check --like or --crs.")


def _labels_of(image: xr.DataArray) -> xr.DataArray:
    coordinates = {
        name: coordinate.variable
        for name, coordinate in image.coords.items()
        if not {"y", "x"} & set(coordinate.dims) and name != image.rio.grid_mapping
    }
    attributes = {name: value for name, value in image.attrs.items() if name != "grid_mapping"}
    return xr.DataArray(np.zeros(image.shape[:-2]), coordinates, image.dims[:-2], image.name, attributes)


def _contents(labels: xr.DataArray) -> str:
    """Say what must agree across a mosaic. Only the names in MODIS files are reliable enough to compare."""
    name = labels.attrs.get("long_name") if "platform" in labels.attrs else "values"
    units = f" in {labels.attrs['units']}" if labels.attrs.get("units", "1") != "1" else ""
    layers = "".join(f" ({size} along {dimension})" for dimension, size in labels.sizes.items())
    return f"{name}{units}{layers}"


def _grid_around(grids: Sequence[Grid], resolution: float | str | None, crs: Any) -> Grid:
    first = grids[0]
    target = first.crs if crs is None else parse_crs(crs)
    metres = first.cell_metres() if resolution is None else parse_resolution(resolution)
    if any(not grid.crs.equals(target, ignore_axis_order=True) for grid in grids):
        positions = np.concatenate([_sample(grid) for grid in grids], axis=1)
        latitude, area = to_degrees(positions)[1], target.area_of_use
        if area is not None and positions.size and np.ptp(latitude) > 170:
            # A global raster reaches poles that polar and Mercator maps send to infinity.
            positions = positions[:, (latitude >= area.south) & (latitude <= area.north)]
        return Grid.around(positions, target, metres)

    # In one CRS, keep the first raster's corner and axes, so that cells are copied or merged whole.
    lattice = first
    if resolution is not None:
        size, transform = cell_size_in(target, metres), first.transform
        width, height = math.hypot(transform.a, transform.d), math.hypot(transform.b, transform.e)
        lattice = Grid(target, transform * transform.scale(size / width, size / height), first.shape)
    corners = np.array([~lattice.transform * corner for grid in grids for corner in grid.corners])
    left, top = np.floor(corners.min(axis=0) + _ROUNDING).astype(int).tolist()
    right, bottom = (math.ceil(edge - _ROUNDING) for edge in corners.max(axis=0))
    return lattice.window(slice(top, max(bottom, top + 1)), slice(left, max(right, left + 1)))


def _sample(grid: Grid) -> np.ndarray:
    rows, columns = np.meshgrid(*(spread_indices(length + 1, 200) for length in grid.shape))
    shown = grid.shows(rows, columns)
    return grid.vectors(rows[shown], columns[shown])
