"""Put swaths on a map grid, or average them in blocks of their own rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.area import Area
from modis_warp.grids.binning import Bins
from modis_warp.grids.geolocation import EARTH_RADIUS, Geolocation, to_degrees
from modis_warp.grids.mosaic import as_scene, merge_labels, no_overlap_error, warn_of_dates
from modis_warp.grids.target_grid import Grid, equal_area_crs, parse_crs, parse_resolution

DEFAULT_RESOLUTION = 10_000.0  # metres
# The grid is laid round a sample of the pixels with this much to spare, and trimmed afterwards.
_MARGIN = 0.03
# Blocks at the edge of a MODIS scan are four times as wide as the typical one, and none is more.
_SCATTERED = 6


@dataclass(frozen=True)
class Swath:
    """An image in the instrument's own rows and columns, and where it lies."""

    image: xr.DataArray  # (..., y, x) physical values, NaN where missing
    geolocation: Geolocation

    @classmethod
    def from_coordinates(cls, image: xr.DataArray) -> "Swath":
        """The swath of an image that has 2-D ``latitude`` and ``longitude`` coordinates."""
        longitude, latitude = (image[name].transpose("y", "x").values for name in ("longitude", "latitude"))
        check_grid(image.shape, label_of(image), in_memory=True)
        return cls(image, Geolocation.for_pixels(longitude, latitude))

    def layers(self, *, with_domain: bool = False) -> np.ndarray:
        """The values, (layers, rows, columns). A last layer, `with_domain`, is 1 where a NaN is a gap."""
        layers = self.image.values.reshape(-1, *self.geolocation.shape)
        if not with_domain:
            return layers
        domain = np.broadcast_to(self.image.coords.get(DOMAIN, True), self.geolocation.shape)
        return np.concatenate([layers, domain[None]], dtype=layers.dtype)


def regrid_swaths(
    swaths: Sequence[Swath],
    *,
    resolution: float | str | None = None,
    crs: Any = None,
    like: Grid | None = None,
    swath_blocks: bool = False,
    area: Area | None = None,
) -> xr.DataArray:
    """Average `swaths` into one scene. The default grid has 10 km equal-area cells and is centred on them."""
    labels = merge_labels([swath.image for swath in swaths])
    metres = DEFAULT_RESOLUTION if resolution is None else parse_resolution(resolution)
    if swath_blocks:
        return _average_blocks(swaths, labels, metres)

    source = labels.attrs["source"]
    # Centred on the user's area, the granules of all dates share one map.
    grid = like or _grid_around(swaths, crs or (area and area.centred_crs()), metres, source)
    if area and like is None:
        if (window := area.window(grid)) is None:
            raise area.missed(source)
        grid = grid.window(*window)
    check_grid((*labels.shape, *grid.shape), f"{source}, regridded", in_memory=True)
    with_domain = any(DOMAIN in swath.image.coords for swath in swaths)
    bins = Bins(grid, labels.size + with_domain)
    for swath in swaths:
        bins.add(swath.layers(with_domain=with_domain), swath.geolocation)
    warn_of_dates([swath.image for swath in swaths], bins.overlap())
    means, covered = bins.finish()
    if not covered.any():
        raise area.missed(source) if area else no_overlap_error(source)
    if like is None:
        rows, columns = _extent(covered, axis=1), _extent(covered, axis=0)
        grid, means, covered = grid.window(rows, columns), means[:, rows, columns], covered[rows, columns]
    return grid.label(as_scene(*_split_domain(means, covered, with_domain), labels))


def _split_domain(means: np.ndarray, covered: np.ndarray, with_domain: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the domain: the cells that are observed, or at least half within it."""
    if not with_domain:
        return means, covered
    return means[:-1], covered & ((means[-1] >= 0.5) | np.isfinite(means[:-1]).any(axis=0))


def _grid_around(swaths: Sequence[Swath], crs: Any, metres: float, source: str) -> Grid:
    positions = np.concatenate([swath.geolocation.sample() for swath in swaths], axis=1)
    if not positions.size:
        raise InputError(f"{source} has no valid latitudes and longitudes. Choose another file.")
    # Move each sample by about a pixel in every direction, since pixels reach beyond their centres.
    reach = 3 * max(swath.geolocation.pixel_size() for swath in swaths) / EARTH_RADIUS
    shifts = reach * np.concatenate([np.eye(3), -np.eye(3)], axis=1)
    outline = (positions[:, :, None] + shifts[:, None, :]).reshape(3, -1)
    return Grid.around(outline, equal_area_crs(positions) if crs is None else parse_crs(crs), metres, _MARGIN)


def _extent(covered: np.ndarray, axis: int) -> slice:
    first, last = np.flatnonzero(covered.any(axis=axis))[[0, -1]]
    return slice(int(first), int(last) + 1)


def _average_blocks(swaths: Sequence[Swath], labels: xr.DataArray, metres: float) -> xr.DataArray:
    """Average square blocks of pixels, `metres` wide at nadir. Consecutive granules are joined end to end."""
    if len({swath.geolocation.shape[1] for swath in swaths}) > 1:
        raise InputError(
            f"{labels.attrs.get('source')}: these swaths differ in width, so their blocks cannot be "
            "joined. " + Message("Leave out {--swath-blocks} to put them on one map grid.")
        )
    if all(swath.image.coords.get("time", np.empty(0)).size == 1 for swath in swaths):
        swaths = sorted(swaths, key=lambda swath: swath.image["time"].values.item())
    size = max(round(metres / swaths[0].geolocation.pixel_size()), 1)
    with_domain = any(DOMAIN in swath.image.coords for swath in swaths)
    means, centres = [], []
    for swath in swaths:
        height, width = swath.geolocation.shape
        layers, strip = swath.layers(with_domain=with_domain), size * max(120 // size, 1)
        for top in range(0, height, strip):
            rows = np.arange(top, min(top + strip, height))
            means.append(_block_means(layers[:, top : top + strip], size))
            pixels = swath.geolocation.vectors(rows, np.arange(width))
            centres.append(_block_means(pixels / np.linalg.norm(pixels, axis=0), size))
    values, middles = np.concatenate(means, axis=1).astype(np.float32), np.concatenate(centres, axis=1)
    longitude, latitude = to_degrees(middles)
    # What a mean of unit vectors lacks in length is their variance. A block that spans the space between two
    # strips of pixels has its middle where there are none.
    variance = 1 - (middles**2).sum(axis=0)
    located = variance <= max(_SCATTERED**2 * np.nanmedian(variance), 1e-12)
    values[:, ~located & np.isfinite(variance)] = np.nan
    scene = as_scene(*_split_domain(values, located, with_domain), labels)
    return scene.assign_coords(
        latitude=(("y", "x"), latitude, {"standard_name": "latitude", "units": "degrees_north"}),
        longitude=(("y", "x"), longitude, {"standard_name": "longitude", "units": "degrees_east"}),
    )


def _block_means(values: np.ndarray, size: int) -> np.ndarray:
    """Means of the finite `values` (layers, rows, columns) in blocks; the last ones may be smaller."""
    valid = np.isfinite(values)
    sums, counts = np.where(valid, values, 0), valid
    for axis in (1, 2):
        starts = np.arange(0, values.shape[axis], size)
        sums = np.add.reduceat(sums, starts, axis=axis, dtype=np.float64)
        counts = np.add.reduceat(counts, starts, axis=axis, dtype=np.int64)
    with np.errstate(invalid="ignore"):
        return sums / counts
