"""The one grid on which all dates lie, and the cells of it that any file covers."""

import itertools
import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from scipy.ndimage import binary_erosion

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.georeference import transform_of
from modis_warp.core.limits import check_grid
from modis_warp.grids.align import align
from modis_warp.grids.mosaic import grid_around
from modis_warp.grids.target_grid import Grid, equal_area_crs

_MOST_SYSTEMS = 16
_SAME_PLACE = 0.8  # of the area that two boxes cover together


@dataclass(frozen=True)
class Footprint:
    """Where a file lies: its grid, and a box round the cells that it covers."""

    grid: Hashable  # equal for equal grids
    crs: str
    box: tuple[float, float, float, float]  # least x and y, then greatest
    transform: Affine

    @classmethod
    def of(cls, scene: xr.DataArray, spelling: Callable[[str], str], *, whole: bool) -> "Footprint":
        """The box is round the `whole` grid, or else round the domain, which is then a swath's outline."""
        transform, shape = transform_of(scene), scene.shape[-2:]
        mapping = scene.coords.get(scene.rio.grid_mapping)
        crs = "" if mapping is None else spelling(str(mapping.attrs.get("crs_wkt", "")))
        grid = (crs, shape, tuple(f"{number:.9g}" for number in transform[:6]))
        whole |= DOMAIN not in scene.coords
        rows, columns = (
            (slice(0, size) for size in shape) if whole else _extent(np.asarray(scene[DOMAIN], bool))
        )
        x, y = np.transpose([transform * (columns.start, rows.start), transform * (columns.stop, rows.stop)])
        return cls(grid, crs, (x.min(), y.min(), x.max(), y.max()), transform)

    def is_at(self, other: "Footprint") -> bool:
        """Say whether both show much the same place."""
        if bool(self.crs) != bool(other.crs):
            return False
        boxes = np.array([self.box, _box_on(other.box, other.crs, self.crs)])
        if self.crs != other.crs:
            # On another map a box is turned, and the box round that is larger. But it keeps its middle.
            sizes, middles = boxes[:, 2:] - boxes[:, :2], (boxes[:, 2:] + boxes[:, :2]) / 2
            near = np.abs(middles[0] - middles[1]) <= (1 - _SAME_PLACE) / 2 * sizes.min(axis=0)
            return bool(near.all() and (sizes.max(axis=0) <= 2 * sizes.min(axis=0)).all())
        shared = np.prod(np.maximum(boxes[:, 2:].min(axis=0) - boxes[:, :2].max(axis=0), 0))
        both = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum() - shared
        return bool(shared >= _SAME_PLACE * both)

    def shift_from(self, other: "Footprint") -> float:
        """How far its cells lie from the other's, in cells; 0 unless they are of one map and size."""
        relative = ~other.transform * self.transform
        if self.crs != other.crs or not np.allclose(relative[:2] + relative[3:5], (1, 0, 0, 1), atol=1e-6):
            return 0.0
        return max(abs(cells - round(cells)) for cells in (relative.c, relative.f))


def _box_on(box: tuple[float, float, float, float], crs: str, target: str) -> tuple[float, ...]:
    if crs == target:
        return box
    try:
        return pyproj.Transformer.from_crs(crs, target, always_xy=True).transform_bounds(*box)
    except pyproj.exceptions.ProjError:
        return (np.nan,) * 4


class Footprints:
    """The different grids of a series' files, each with the cells that its files cover."""

    def __init__(self) -> None:
        self._labels: dict[Hashable, xr.DataArray] = {}  # (..., y, x) coordinates, with no values
        # Compressed, since every swath has a grid of its own. None is all cells.
        self._covered: dict[Hashable, bytes | None] = {}
        self.counts = np.zeros((), np.int32)  # how often each cell of the first grid was observed
        self._systems: dict[str, tuple[str, pyproj.CRS]] = {}

    def spelling(self, wkt: str) -> str:
        """Formats spell one CRS in different ways. Return the text in which it was first met."""
        if wkt and wkt not in self._systems:
            crs = pyproj.CRS(wkt)
            # Every swath may have a CRS of its own, so only the first few are compared.
            firsts = itertools.islice(self._systems.values(), _MOST_SYSTEMS)
            same = (known for known in firsts if known[1].equals(crs, ignore_axis_order=True))
            self._systems[wkt] = next(same, (wkt, crs))
        return wkt and self._systems[wkt][0]

    def add(self, scene: xr.DataArray, footprint: Footprint, observed: np.ndarray | None) -> None:
        """Note a scene (time, ..., y, x), and which cells (time, y, x) it `observed`, if that is known."""
        grid, inside = footprint.grid, np.asarray(scene[DOMAIN], bool) if DOMAIN in scene.coords else None
        if grid not in self._labels:
            layer = scene.isel(time=0).drop_vars(DOMAIN, errors="ignore")
            self._labels[grid] = layer.copy(deep=False, data=np.broadcast_to(np.float32(0), layer.shape))
            self._covered[grid] = _packed(inside)
        elif self._covered[grid] is not None:
            self._covered[grid] = _packed(None if inside is None else inside | self._inside(grid))
        if observed is not None and grid == next(iter(self._labels)):
            self.counts = self.counts + observed.sum(axis=0, dtype=np.int32)

    def frame(self, grids: list[Hashable]) -> tuple[xr.DataArray, np.ndarray]:
        """Return one date's coordinates on a grid round `grids`, and the cells (y, x) that they cover."""
        first = self._labels[grids[0]]
        if len(grids) == 1:
            return first, self._inside(grids[0])
        own = [Grid.of(self._labels[key]) for key in grids]
        one_map = all(each.crs.equals(own[0].crs, ignore_axis_order=True) for each in own)
        grid = grid_around(own, None, None) if one_map else _grid_across(own)
        check_grid((*first.shape[:-2], *grid.shape), "One date of the series", in_memory=True)
        covered, target = np.zeros(grid.shape, bool), _blank(grid, first)
        for key, each in zip(grids, own, strict=True):
            inside = each.label(xr.DataArray(self._inside(key).astype(np.float32), dims=("y", "x")))
            covered |= align(inside, target, resampling="nearest").to_numpy() > 0
        if not one_map:
            # The rim may be off by a cell. There it is the observations that tell what is covered.
            rows, columns = _extent(covered, spare=1)
            grid, covered = (
                grid.window(rows, columns),
                binary_erosion(covered, np.ones((3, 3)))[rows, columns],
            )
        return _blank(grid, first), covered

    def _inside(self, grid: Hashable) -> np.ndarray:
        rows, columns = self._labels[grid].shape[-2:]
        if (packed := self._covered[grid]) is None:
            return np.ones((rows, columns), bool)
        bits = np.frombuffer(zlib.decompress(packed), np.uint8)
        return np.unpackbits(bits, count=rows * columns).view(bool).reshape(rows, columns)


def _packed(inside: np.ndarray | None) -> bytes | None:
    return None if inside is None else zlib.compress(np.packbits(inside).tobytes(), 1)


def _extent(inside: np.ndarray, spare: int = 0) -> tuple[slice, slice]:
    lines = [np.flatnonzero(inside.any(axis=axis)) if inside.any() else [0] for axis in (1, 0)]
    rows, columns = (
        slice(max(int(line[0]) - spare, 0), min(int(line[-1]) + 1 + spare, size))
        for line, size in zip(lines, inside.shape, strict=True)
    )
    return rows, columns


def _grid_across(grids: list[Grid]) -> Grid:
    """A grid round some in several projections: the first one's, unless each was centred on its swath."""
    samples = []
    for grid in grids:
        rows, columns = np.meshgrid(*(np.linspace(0, size, 25) for size in grid.shape))
        shown = grid.shows(rows, columns)
        samples.append(grid.vectors(rows[shown], columns[shown]))
    positions, crs = np.concatenate(samples, axis=1), grids[0].crs
    if crs.coordinate_operation and "Azimuthal Equal Area" in crs.coordinate_operation.method_name:
        crs = crs if crs.to_epsg() else equal_area_crs(positions)
    return Grid.around(positions, crs, grids[0].cell_metres(), margin=0.02)


def _blank(grid: Grid, like: xr.DataArray) -> xr.DataArray:
    """An array on `grid` with the bands and attributes of `like`, which takes no memory."""
    kept = {
        name: coordinate.variable
        for name, coordinate in like.coords.items()
        if not {"y", "x"} & set(coordinate.dims) and name != like.rio.grid_mapping
    }
    values = da.empty((*like.shape[:-2], *grid.shape), dtype=np.float32, chunks=-1)
    return grid.label(xr.DataArray(values, kept, like.dims, like.name, like.attrs))
