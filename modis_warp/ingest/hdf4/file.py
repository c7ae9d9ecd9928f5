"""The only place that reads HDF4: one thread at a time, sizes checked first, and files always closed."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.hdf4_library import SD, SDC, HDF4Error
from modis_warp.core.limits import check_grid, check_metadata
from modis_warp.core.locks import HDF4_LOCK
from modis_warp.core.windows import utf8_file_names
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.eos.odl import Node, OdlError, parse_odl
from modis_warp.ingest.gdal.signatures import HDF4_SIGNATURE
from modis_warp.ingest.meaning.fields import Window
from modis_warp.ingest.meaning.interpretation import Meaning, Origin, interpret
from modis_warp.ingest.products.lookup import date_of, product_of

_NULL_TAG = 1
_DTYPES = {
    SDC.INT8: "int8",
    SDC.UINT8: "uint8",
    SDC.UCHAR8: "uint8",
    SDC.INT16: "int16",
    SDC.UINT16: "uint16",
    SDC.INT32: "int32",
    SDC.UINT32: "uint32",
    SDC.FLOAT32: "float32",
    SDC.FLOAT64: "float64",
}


@dataclass(frozen=True)
class ScienceDataSet:
    """What the header says of one numeric science data set."""

    name: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]  # as stored, such as "YDim:MODIS_Grid_500m_2D"
    dtype: np.dtype
    attributes: dict[str, Any]

    def text(self, *names: str) -> str:
        """Return the first of these attributes that is present, as text."""
        return next((str(self.attributes[name]).strip() for name in names if name in self.attributes), "")

    def numbers(self, name: str) -> np.ndarray:
        """Return an attribute as a 1-D array, which is empty if it is absent or is text such as "n/a"."""
        try:
            return np.atleast_1d(np.asarray(self.attributes.get(name, ()), dtype=float))
        except ValueError:
            return np.empty(0)


class Hdf4File:
    """An open file; get one from `open_hdf4`."""

    def __init__(self, path: Path, handle: SD) -> None:
        self.path = path
        self._handle = handle
        self._metadata_bytes = 0
        field_count, attribute_count = handle.info()
        status = path.stat()
        self.attributes = _attributes_seen(path.absolute(), status.st_size, status.st_mtime_ns)
        if not self.attributes:
            self.attributes |= self._read_attributes(handle, attribute_count)
        self.fields: dict[str, ScienceDataSet] = {}
        for index in range(field_count):
            with self._select(index) as dataset:
                name, rank, shape, kind, attribute_count = dataset.info()
                if kind in _DTYPES:
                    self.fields[name] = ScienceDataSet(
                        name,
                        tuple(np.atleast_1d(shape).tolist()),
                        tuple(dataset.dim(axis).info()[0] for axis in range(rank)),
                        np.dtype(_DTYPES[kind]),
                        self._read_attributes(dataset, attribute_count),
                    )

    def read(self, name: str, plane: int | None = None, axis: int = 0, window: Window = ()) -> np.ndarray:
        """Return a field's stored numbers: all, or one `plane` along `axis`, within any `window` of that."""
        count = list(self.fields[name].shape)
        start = [0] * len(count)
        others = list(range(len(count)))
        if plane is not None:
            start[axis], count[axis] = int(plane), 1
            others.remove(axis)
        for at, span in zip(others, window, strict=False):
            start[at], count[at] = span.start, span.stop - span.start
        check_grid(count, f"{self.path}: {name}", in_memory=True)
        with self._select(name) as dataset:
            try:
                # Never index a data set: pyhdf returns wrong values for single uint16 elements.
                stored = dataset.get(start, count)
            except ValueError as error:  # what pyhdf raises when compressed data are damaged
                raise _damaged(self.path, f"{name} cannot be read") from error
        return stored if plane is None else stored.squeeze(axis)

    @cached_property
    def structure(self) -> Node:
        """The HDF-EOS description of the file's grids and swaths."""
        return self._parse("StructMetadata")

    @cached_property
    def inventory(self) -> Node:
        """The product's name, platform and time. Cropping tools move these to other attributes."""
        names = ("CoreMetadata", "OldCoreMetadata", "ArchiveMetadata", "OldArchiveMetadata")
        return Node("", children=[self._parse(name) for name in names])

    @property
    def short_name(self) -> str:
        """The product, such as "MYD021KM", or "" if the file does not say."""
        return str(self.inventory.value_of("SHORTNAME") or "")

    @cached_property
    def product(self) -> str:
        """The same, or else what the file's name says."""
        return product_of(Attributes({"shortname": self.short_name}), self.path)

    def meaning(self, field: ScienceDataSet) -> Meaning:
        """Return what a field's stored numbers mean."""
        hints = tuple(name.partition(":")[2] for name in field.dimensions)
        if "Slope_and_Offset_Usage" in self.attributes:
            hints += ("mod06",)  # any of the atmosphere products, which state their rule there
        origin = Origin(self.product, hints, hdf4=True)
        return interpret(field.name, field.dtype, Attributes(field.attributes), origin)

    def grid_of(self, field: ScienceDataSet) -> Node | None:
        """Return the description of the grid that `field` lies on. One file can hold several."""
        grids = self.structure.having("GridName")
        for grid in grids:
            if any(name.partition(":")[2] == grid.values["GridName"] for name in field.dimensions):
                return grid
        for grid in grids:
            if any(node.values["DataFieldName"] == field.name for node in grid.having("DataFieldName")):
                return grid
        return None

    @property
    def platform(self) -> str | None:
        """The satellite, "Terra" or "Aqua", if the file says."""
        stated = str(self.inventory.value_of("ASSOCIATEDPLATFORMSHORTNAME")).title()
        by_product = {"MOD": "Terra", "MYD": "Aqua"}.get(self.short_name[:3])
        return by_product or (stated if stated in ("Terra", "Aqua") else None)

    @property
    def start_time(self) -> np.datetime64 | None:
        """The date that the file stands for, if it says. As a rule that is when observation began, in UTC."""
        date = str(self.inventory.value_of("RANGEBEGINNINGDATE"))
        time = str(self.inventory.value_of("RANGEBEGINNINGTIME") or "00:00:00")
        with suppress(ValueError):
            return date_of(np.datetime64(f"{date}T{time[:8]}", "s"), self.product, self.path)
        return None

    def _parse(self, name: str) -> Node:
        # Long texts continue from NAME.0 into NAME.1, and so on.
        pattern = re.compile(rf"{name}(?:\.([0-9]{{1,4}}))?", re.IGNORECASE)
        matches = [match for key in self.attributes if (match := pattern.fullmatch(key))]
        matches.sort(key=lambda match: int(match[1] or 0))
        try:
            return parse_odl("".join(str(self.attributes[match[0]]) for match in matches))
        except OdlError as error:
            raise _damaged(self.path, str(error)) from error

    def _read_attributes(self, owner: Any, count: int) -> dict[str, Any]:
        attributes = {}
        for index in range(count):
            attribute = owner.attr(index)
            name, _, length = attribute.info()
            self._metadata_bytes += length
            check_metadata(self._metadata_bytes, self.path)
            value = attribute.get()
            attributes[name] = value.rstrip("\0") if isinstance(value, str) else value
        return attributes

    @contextmanager
    def _select(self, name_or_index: str | int) -> Iterator[Any]:
        dataset = self._handle.select(name_or_index)
        try:
            yield dataset
        finally:
            # Left to the garbage collector, this call could come from another thread, without the lock.
            dataset.endaccess()


@lru_cache(maxsize=16)
def _attributes_seen(path: Path, size: int, changed: int) -> dict[str, Any]:
    """Where a file's global attributes are kept between openings.

    A file is opened again for each quality field, and pyhdf takes longer over its texts than over its values.
    """
    return {}


@contextmanager
def open_hdf4(path: Path) -> Iterator[Hdf4File]:
    """Open `path` for reading, holding the library's lock until it is closed again."""
    try:
        _check_complete(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name.") from error
    with HDF4_LOCK:
        try:
            with utf8_file_names(path):
                handle = SD(str(path))
        except HDF4Error as error:
            raise _damaged(path, "the HDF4 library cannot open it") from error
        except TypeError as error:
            raise InputError(f"{path}: the HDF4 library cannot take this file name. Rename it.") from error
        try:
            yield Hdf4File(path, handle)
        except HDF4Error as error:
            raise _damaged(path, f"the HDF4 library says: {error}") from error
        finally:
            handle.end()


def _check_complete(path: Path) -> None:
    """Check that everything the file's index lists is there. The library reads some cut files in silence."""
    size = path.stat().st_size
    needed, block, visited = 0, len(HDF4_SIGNATURE), set()
    with path.open("rb") as stream:
        if stream.read(len(HDF4_SIGNATURE)) != HDF4_SIGNATURE:
            raise InputError(f"{path} is not an HDF4 file. Check the name.")
        while block and needed <= size:
            if block in visited:
                raise _damaged(path, "its index runs in a circle")
            visited.add(block)
            stream.seek(block)
            count, following = struct.unpack(">HI", stream.read(6).ljust(6, b"\0"))
            needed = max(needed, block + 6 + 12 * count)
            if needed <= size:
                for tag, _, offset, length in struct.iter_unpack(">HHii", stream.read(12 * count)):
                    if tag != _NULL_TAG and offset >= 0:
                        needed = max(needed, offset + length)
            block = following
    if needed > size:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and needs at least {needed:,}. Download it again."
        )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Download it again.")
