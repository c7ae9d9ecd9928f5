"""Put one raster on another grid, or several on one."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine

from modis_warp.core.conventions import DOMAIN, LOWER_BOUND, UPPER_BOUND, bounds_attributes
from modis_warp.core.limits import check_grid
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.grids.align import align
from modis_warp.grids.geolocation import EARTH_RADIUS, spread_indices, to_degrees
from modis_warp.grids.target_grid import Grid, cell_size_in, equal_area_crs, parse_crs, parse_resolution

log = logging.getLogger(__name__)

_COUNTS = ("flagged_pixels", "saturated_pixels")
_ONE_PASS = np.timedelta64(1, "h")
_MOSTLY = 0.3  # neighbouring tiles and scenes overlap by less than this
_ROUNDING = 1e-3  # cells; neighbouring tiles agree on their corners only to so many digits


def merge_labels(images: Sequence[xr.DataArray]) -> xr.DataArray:
    """Return the labels of a mosaic, as an array without y and x. Refuses images of different things."""
    labels = [_labels_of(image) for image in images]
    first, sources = labels[0], [str(label.attrs.get("source", "an array")) for label in labels]
    for label, source in zip(labels[1:], sources[1:], strict=True):
        if _contents(label) != _contents(first):
            raise InputError(
                f"{sources[0]} holds {_contents(first)}, but {source} holds {_contents(label)}, so they "
                "cannot form one mosaic. "
                + Message("Choose the same {--band} in each, or open them one at a time.")
            )
    merged = first.assign_attrs(source=", ".join(sources))
    if any(label.attrs.get("platform") != first.attrs.get("platform") for label in labels):
        merged.attrs.pop("platform", None)
    ranges = [(i.attrs.get(LOWER_BOUND, -math.inf), i.attrs.get(UPPER_BOUND, math.inf)) for i in images]
    merged.attrs = {name: v for name, v in merged.attrs.items() if name not in (LOWER_BOUND, UPPER_BOUND)}
    merged.attrs |= bounds_attributes(ranges)
    for name in set(_COUNTS) & set(first.attrs):
        merged.attrs[name] = sum(label.attrs.get(name, 0) for label in labels)
    if len(labels) > 1 and all(
        "time" in label.coords and label["time"].dtype.kind == "M" for label in labels
    ):
        times = np.array([label["time"].values.reshape(first["time"].shape) for label in labels])
        merged = merged.assign_coords(time=first["time"].variable.copy(data=times.min(axis=0)))
    return merged


def warn_of_dates(images: Sequence[xr.DataArray], overlap: float) -> None:
    """Warn if the files of a mosaic are, or may be, of different times. They share `overlap` of its cells."""
    times = [i["time"].values.min() for i in images if "time" in i.coords and i["time"].dtype.kind == "M"]
    hours = np.ptp(times) / _ONE_PASS if len(times) == len(images) else None
    remedy = Message("To keep each date apart, use {--series}.")
    if hours is not None and (hours > 1 or (hours > 0 and overlap > _MOSTLY)):
        apart = f"{hours / 24:,.0f} days" if hours > 48 else f"{hours:,.1f} hours"
        log.warning(
            f"The files of this mosaic were observed up to {apart} apart. Where they overlap, in "
            f"{overlap:.0%} of the cells, they are averaged, and their seams may show. " + remedy
        )
    elif hours is None and overlap > _MOSTLY:
        log.warning(
            f"The files of this mosaic overlap in {overlap:.0%} of the cells, and are averaged there, as if "
            f"they were of one date. " + remedy
        )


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
    grid = like or grid_around(grids, resolution, crs)
    check_grid((*labels.shape, *grid.shape), f"{source}, regridded", in_memory=True)
    # A lazy array lends its grid to `align` without taking memory.
    template = grid.label(xr.DataArray(da.empty(grid.shape, dtype=np.uint8), dims=("y", "x")))

    sums = np.zeros((*labels.shape, *grid.shape), np.result_type(*(raster.dtype for raster in rasters)))
    counts = np.zeros(sums.shape, np.uint16)
    footprints, domain = np.zeros(grid.shape, np.uint16), np.zeros(grid.shape, bool)
    for raster, own in zip(rasters, grids, strict=True):
        # Like a swath's, finer cells take the cell they lie in: interpolating would invent observations.
        resampling = "average" if own.cell_metres() < 0.9 * grid.cell_metres() else "nearest"
        values = align(raster, template, resampling=resampling).values
        valid = np.isfinite(values)
        np.add(sums, values, out=sums, where=valid)
        counts += valid
        inside = raster[DOMAIN].values if DOMAIN in raster.coords else np.ones(own.shape, bool)
        footprint = own.label(xr.DataArray(inside.astype(np.float32), dims=("y", "x")))
        shares = align(footprint, template, resampling=resampling).values
        footprints += np.isfinite(shares)
        domain |= (shares >= 0.5) | valid.reshape(-1, *grid.shape).any(axis=0)
    if not footprints.any():
        raise no_overlap_error(source)
    warn_of_dates(rasters, np.count_nonzero(footprints > 1) / np.count_nonzero(footprints))
    with np.errstate(invalid="ignore"):
        return grid.label(as_scene(np.divide(sums, counts, out=sums), domain, labels))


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
    return NoOverlapError(
        f"{source} does not overlap the grid asked for. " + Message("Check {--bbox}, {--like} or {--crs}.")
    )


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


def grid_around(grids: Sequence[Grid], resolution: float | str | None, crs: Any) -> Grid:
    """Return a grid that holds all these. What is not asked for follows the first."""
    first = grids[0]
    target = first.crs if crs is None else parse_crs(crs)
    metres = first.cell_metres() if resolution is None else parse_resolution(resolution)
    if crs is None and target.is_projected and _lie_across_the_cut(grids):
        target = equal_area_crs(np.concatenate([_sample(grid) for grid in grids], axis=1))
        log.warning(
            Message(
                "These files meet at 180 degrees, where their own map is cut, so the mosaic is on an "
                "equal-area map centred on them. {--crs} chooses another."
            )
        )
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
    corners = np.array(
        [~lattice.transform * corner for grid in _in_one_turn(grids) for corner in grid.corners]
    )
    left, top = np.floor(corners.min(axis=0) + _ROUNDING).astype(int).tolist()
    right, bottom = (math.ceil(edge - _ROUNDING) for edge in corners.max(axis=0))
    return lattice.window(slice(top, max(bottom, top + 1)), slice(left, max(right, left + 1)))


def _in_one_turn(grids: Sequence[Grid]) -> Sequence[Grid]:
    """Move grids in degrees by whole turns, if that brings them closer together, as across 180 degrees."""
    if not grids[0].crs.is_geographic:
        return grids
    edges = np.array([[end(x for x, _ in grid.corners) for end in (min, max)] for grid in grids])
    # Each grid is tried as the westernmost. Staying as they are comes first, and so wins a tie.
    choices = [
        np.zeros(len(grids)),
        *(-360 * np.floor((edges[:, 0] - west) / 360 + 1e-9) for west in edges[:, 0]),
    ]
    turns = min(choices, key=lambda turns: round(float(np.ptp(edges + turns[:, None])), 6))
    moved = zip(grids, turns.tolist(), strict=True)
    return [replace(grid, transform=Affine.translation(turn, 0) * grid.transform) for grid, turn in moved]


def _lie_across_the_cut(grids: Sequence[Grid]) -> bool:
    """Say whether grids in one projection are neighbours on the globe, but at opposite ends of the map."""
    crs = grids[0].crs
    width = np.ptp([x for grid in grids for x, _ in grid.corners]) / cell_size_in(crs, 1.0)
    if len(grids) == 1 or width < 1e7 or any(not grid.crs.equals(crs) for grid in grids):
        return False
    positions = np.concatenate([_sample(grid) for grid in grids], axis=1)
    return bool(positions.size and EARTH_RADIUS * np.linalg.norm(np.ptp(positions, axis=1)) < width / 3)


def _sample(grid: Grid) -> np.ndarray:
    rows, columns = np.meshgrid(*(spread_indices(length + 1, 200) for length in grid.shape))
    shown = grid.shows(rows, columns)
    return grid.vectors(rows[shown], columns[shown])
