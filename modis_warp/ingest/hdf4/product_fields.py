"""The fields of MODIS Level-2 and Level-3 products: their planes, their names, and the main ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.grids.area import WindowOf
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.eos.grids import read_grid
from modis_warp.ingest.hdf4.file import Hdf4File, ScienceDataSet
from modis_warp.ingest.meaning.decoding import surveyed_window
from modis_warp.ingest.meaning.fields import Field, Position, Window
from modis_warp.ingest.products.lookup import by_preference

# Fields that describe the observation and not the ground. They can be read, but are never the default.
_ANCILLARY_WORDS = re.compile(
    r"latitude|longitude|time|zenith|azimuth|angl|range|num_obs|day.of|(?<!top_)height|offset|obscov"
    r"|distance|number|uncertainty|_([sv]zen|raz)$"
)


@dataclass(frozen=True)
class Plane:
    """One image of a field: the whole of it, or one step along its third axis."""

    field: ScienceDataSet
    index: int | None = None

    @property
    def name(self) -> str:
        return self.field.name if self.index is None else f"{self.field.name}[{self.index + 1}]"

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (length for axis, length in enumerate(self.field.shape) if axis != self._axis)
        return rows, columns

    @property
    def position(self) -> Position | None:
        if self.index is None:
            return None
        axis = _plane_axis(self.field)
        name = self.field.dimensions[axis].partition(":")[0]
        return Position("" if name.startswith("fakeDim") else name, self.index, self.field.shape[axis])

    def read(self, file: Hdf4File, window: Window = ()) -> np.ndarray:
        """Return the stored numbers, shape (rows, columns)."""
        return file.read(self.field.name, self.index, self._axis or 0, window)

    @property
    def _axis(self) -> int | None:
        return None if self.index is None else _plane_axis(self.field)


def image_fields(file: Hdf4File) -> list[ScienceDataSet]:
    """Return the fields that are images, or stacks of images."""
    return [field for field in file.fields.values() if len(field.shape) in (2, 3) and 0 not in field.shape]


def planes_of(field: ScienceDataSet) -> list[Plane]:
    """Return the images that make up `field`."""
    if len(field.shape) == 2:
        return [Plane(field)]
    check_grid((field.shape[_plane_axis(field)], 1, 1), field.name)
    return [Plane(field, index) for index in range(field.shape[_plane_axis(field)])]


def find_planes(file: Hdf4File, asked: str) -> list[Plane]:
    """Return the images meant by a field's name, an unambiguous part of it, "NAME[2]", or a band number."""
    fields = image_fields(file)
    indexed = re.fullmatch(r"(.+)\[([0-9]{1,6})\]", asked)
    name = indexed[1] if indexed else asked
    patterns = [f"^{re.escape(name)}$", f"(?i)^{re.escape(name)}$"]
    patterns.append(rf"(?i)(b|band_?)0*{name}(_1)?$" if name.isdecimal() else f"(?i){re.escape(name)}")
    for pattern in patterns:
        matches = [field for field in fields if re.search(pattern, field.name)]
        if len(matches) == 1:
            planes = planes_of(matches[0])
            if not indexed:
                return planes
            if not 1 <= int(indexed[2]) <= len(planes):
                raise InputError(f"{file.path}: there is no {asked}. Give a plane from 1 to {len(planes)}.")
            return [planes[int(indexed[2]) - 1]]
    problem = "more than one field like" if matches else "no field"
    raise InputError(f"{file.path} has {problem} {asked!r}. Name one of: {list_names(matches or fields)}.")


def list_names(fields: list[ScienceDataSet]) -> str:
    """Name `fields` for a message."""
    return ", ".join(field.name for field in fields)


def main_fields(file: Hdf4File) -> list[ScienceDataSet]:
    """Return the measurements that the product is about, in the file's order."""
    return [
        field
        for field in image_fields(file)
        if file.meaning(field).why_codes is None and not _ANCILLARY_WORDS.search(field.name.lower())
    ]


def default_fields(file: Hdf4File) -> list[ScienceDataSet]:
    """Return the fields from which to take the default, best first. A product of codes names its codes."""
    fields = image_fields(file)
    known = fields if file.product else main_fields(file)
    preferred = [known[at] for at in by_preference(file.product, [field.name for field in known])]
    if preferred and file.meaning(preferred[0]).why_codes:
        return preferred[:1]
    return [field for field in preferred if not file.meaning(field).why_codes] or main_fields(file)


def locate(file: Hdf4File, plane: Plane, wanted: WindowOf | None) -> tuple[Grid | None, Window]:
    """Return the map grid of as much of a plane as need be read, and that window; of a swath, neither."""
    if (description := file.grid_of(plane.field)) is None:
        return None, ()
    grid = read_grid(file.path, description, plane.shape)
    if wanted is None:
        return grid, ()
    window = surveyed_window(wanted(grid), grid.shape)
    return grid.window(*window), window


def as_field(file: Hdf4File, planes: Sequence[Plane], window: Window, dimension: str = "band") -> Field:
    """Read planes of one size, or a `window` of them, as a stack along `dimension`."""
    check_stack(file, [plane.shape for plane in planes])
    stored = np.stack([plane.read(file, window) for plane in planes])
    return Field(
        path=file.path,
        label=f"{file.path}: {', '.join(dict.fromkeys(plane.field.name for plane in planes))}",
        dims=(dimension, "y", "x"),
        shape=stored.shape,
        dtype=stored.dtype,
        read=np.ma.masked_array(stored).__getitem__,
        meanings=tuple(file.meaning(plane.field) for plane in planes),
        in_memory=True,
    )


def check_stack(file: Hdf4File, shapes: Sequence[tuple[int, ...]]) -> None:
    """Refuse images that differ in size, or are too large to be held together."""
    if len(set(shapes)) > 1:
        sizes = " and ".join(f"{rows} x {columns}" for rows, columns in sorted(set(shapes)))
        raise InputError(f"{file.path}: these bands have different sizes, {sizes}. Open them one at a time.")
    check_grid((len(shapes), *shapes[0]), file.path, in_memory=True)


def _plane_axis(field: ScienceDataSet) -> int:
    """The axis of a 3-D field that is not an image axis: by name if possible, or else the shorter end."""
    spatial = [bool(re.match(r"[XY]Dim|Cell_A", name)) for name in field.dimensions]
    if spatial.count(False) == 1:
        return spatial.index(False)
    return 0 if field.shape[0] <= field.shape[2] else 2
