"""The header of a NetCDF or HDF5 file or a Zarr store, and its variables as fields. No file stays open."""

import math
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from modis_warp.core.limits import check_grid, check_metadata
from modis_warp.core.locks import NETCDF_LOCK
from modis_warp.core.windows import netcdf_name
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.gdal.signatures import unreadable
from modis_warp.ingest.meaning.fields import Field, Window
from modis_warp.ingest.meaning.interpretation import Meaning, Origin, interpret
from modis_warp.ingest.netcdf import zarr_store
from modis_warp.ingest.products.lookup import product_of

_EOS_ATTRIBUTES = "HDFEOS/ADDITIONAL/FILE_ATTRIBUTES"


@dataclass(frozen=True, eq=False)
class Variable:
    """What the header says of one variable."""

    name: str  # with its groups, such as "geophysical_data/chlor_a"
    dims: tuple[str, ...]
    dim_paths: tuple[str, ...]  # with the groups that define them, since two groups may use one name
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any]
    stored_chunks: tuple[int, ...] = ()

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @cached_property
    def tags(self) -> Attributes:
        return Attributes(self.attributes)

    def text(self, attribute: str) -> str:
        """Return an attribute as text, empty if it is absent."""
        return self.tags.text(attribute)

    def kinship(self, other: "Variable") -> int:
        """Count the groups that hold both variables."""
        return len(set(_ancestors(self.group)) & set(_ancestors(other.group)))


@dataclass(frozen=True)
class Header:
    """The attributes and the variables of all the groups of a file."""

    path: Path
    groups: dict[str, dict[str, Any]]  # the attributes of each; "" is the file's own
    variables: dict[str, Variable]

    @property
    def attributes(self) -> dict[str, Any]:
        return self.groups[""]

    @property
    def ours(self) -> bool:
        """Whether modis-warp wrote the file."""
        return "modis_warp_version" in self.attributes

    @cached_property
    def product(self) -> str:
        return "" if self.ours else product_of(self.inherited(""), self.path)

    def inherited(self, group: str) -> Attributes:
        """Return the attributes that hold in a group: its own prevail over its ancestors'."""
        tables = [self.groups.get(name, {}) for name in [_EOS_ATTRIBUTES, *_ancestors(group)[::-1]]]
        return Attributes(self._gdal_tags, *tables)

    @cached_property
    def _gdal_tags(self) -> dict[str, Any]:
        """The tags of the raster that GDAL made this file from, if it did."""
        return {name[5:]: value for name, value in self.attributes.items() if name.startswith("GDAL_")}

    def find(self, name: str, near: Variable) -> Variable | None:
        """Return the variable to which `near` refers by a path, or by a bare name (CF 2.7.1)."""
        if "/" in name:
            return self.variables.get(posixpath.normpath(posixpath.join("/", near.group, name)).lstrip("/"))
        # The nearest ancestor's comes first, and then one from the side.
        above = [self.variables.get(posixpath.join(group, name)) for group in _ancestors(near.group)]
        beside = [v for v in self.variables.values() if v.short_name == name]
        beside.sort(key=lambda other: (-near.kinship(other), other.name.count("/")))
        # A coordinate counts only if it runs along the very dimensions of `near`, and not along namesakes.
        paths = dict(zip(near.dims, near.dim_paths, strict=True))
        for other in filter(None, [*above, *beside]):
            if all(
                paths.get(dim, path) == path for dim, path in zip(other.dims, other.dim_paths, strict=True)
            ):
                return other
        return None

    def meaning(self, variable: Variable) -> Meaning:
        """Return what a variable's stored numbers mean."""
        origin = Origin(self.product, (variable.group, *variable.dims), path=self.path)
        name, tags = variable.short_name, variable.tags
        if re.fullmatch(r"Band\d+", variable.name):
            # The band's own scale is the one that holds, and without one the tags' range may be stale.
            kept = ("units", "valid_range") if "scale_factor" in tags else ("units",)
            tags = Attributes({key: v for key, v in self._gdal_tags.items() if key in kept}, tags)
            name = str(self._gdal_tags.get("long_name", name))
        return replace(interpret(name, variable.dtype, tags, origin), screened=self.ours)

    def field(self, variable: Variable, axes: tuple[int, int]) -> Field:
        """Return a variable with its `axes` for y and x moved last."""
        order = (*(axis for axis in range(len(variable.dims)) if axis not in axes), *axes)
        stored_together = variable.stored_chunks[order[-3]] if variable.stored_chunks and order[2:] else 1
        return Field(
            path=self.path,
            label=f"{self.path} ({variable.name})",
            dims=(*(variable.dims[axis] for axis in order[:-2]), "y", "x"),
            shape=tuple(variable.shape[axis] for axis in order),
            dtype=variable.dtype,
            read=partial(_read_window, self.path.absolute(), variable, order),
            meanings=(self.meaning(variable),),
            layers_together=stored_together,
        )

    def whole(self, variable: Variable, step: int = 1) -> np.ndarray:
        """Return a coordinate's values, unpacked; floating point with NaN if any is missing."""
        check_grid((1, 1, *variable.shape)[-max(2, len(variable.shape)) :], self.path, in_memory=step == 1)
        everything = tuple(slice(None, None, step) for _ in variable.shape)
        if variable.dtype.kind not in "iuf":
            if self.path.is_dir():
                return np.array(zarr_store.read_cells(self.path, variable.name, ...).tolist(), str)
            with _opened(self.path) as file:
                return np.asarray(file[variable.name][...]).astype(str)
        stored = _read_window(self.path, variable, tuple(range(len(everything))), everything)
        meaning = self.meaning(variable)
        # An axis has no gaps (CF 2.5.1), and its valid range is often stale: 0 to 360 under "-180, 180".
        gaps = stored.mask | (meaning.missing if len(variable.dims) > 1 else meaning.marked)(stored.data)
        values = meaning.physical(stored.data)
        return np.where(gaps, np.nan, values) if gaps.any() else np.asarray(values)


def read_header(path: Path) -> Header:
    """Return the file's header, or raise `InputError` if the file is unreadable or cut short."""
    if path.is_dir():
        return _of_store(path)
    with _opened(path) as file:
        groups = dict(_groups(file, ""))
        variables = {v.name: v for name, group in groups.items() for v in _variables(group, name)}
        header = Header(path, {name: _attributes(group) for name, group in groups.items()}, variables)
        classic = file.data_model.startswith("NETCDF3")
        # The attributes are counted as the file has them, since `_variables` adds some.
        owners = [owner for group in groups.values() for owner in (group, *group.variables.values())]
        metadata = sum(_table_bytes(_attributes(owner)) for owner in owners)
    check_metadata(metadata, path)
    # The library reads the missing end of a classic file as zeros.
    if classic and path.stat().st_size < metadata + _least_classic_bytes(header):
        raise unreadable(path, "it is shorter than its header promises")
    return header


def _of_store(path: Path) -> Header:
    groups, described = zarr_store.read_metadata(path)
    variables = {}
    for name, (dims, shape, dtype, attributes, chunks) in described.items():
        # Zarr defines no dimensions. Each belongs to the nearest group that has a coordinate of its name.
        above = _ancestors(posixpath.dirname(name))
        paths = [next((p for g in above if (p := posixpath.join(g, dim)) in described), dim) for dim in dims]
        if dtype == np.bool_ or (dtype.kind == "i" and Attributes(attributes).text("_unsigned") == "true"):
            dtype = np.dtype(f"u{dtype.itemsize}")
        variables[name] = Variable(name, dims, tuple(paths), shape, dtype, attributes, chunks)
    return Header(path, groups, variables)


def _ancestors(group: str) -> list[str]:
    """The group itself, and then each above it, up to the root."""
    parts = group.split("/") if group else []
    return ["/".join(parts[:depth]) for depth in range(len(parts), -1, -1)]


def _padded(size: int) -> int:
    return -(-size // 4) * 4


def _table_bytes(attributes: dict[str, Any]) -> int:
    """Return the bytes that attributes take in the classic format."""
    sizes = (len(v) if isinstance(v, str) else np.asarray(v).nbytes for v in attributes.values())
    return 8 + sum(12 + _padded(len(name)) for name in attributes) + sum(map(_padded, sizes))


def _least_classic_bytes(header: Header) -> int:
    """Return the bytes that dimensions, variables and their values take in the classic format."""
    variables = header.variables.values()
    dimensions = sum(8 + _padded(len(dim)) for dim in {dim for v in variables for dim in v.dims})
    entries = sum(20 + _padded(len(v.name)) + 4 * len(v.dims) for v in variables)
    return 24 + dimensions + entries + sum(math.prod(v.shape) * v.dtype.itemsize for v in variables)


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    was_opened, (name, encoding) = False, netcdf_name(path)
    try:
        with NETCDF_LOCK, netCDF4.Dataset(name, encoding=encoding) as file:
            was_opened = True
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        raise unreadable(path, getattr(error, "strerror", None) or error, was_opened=was_opened) from error


def _groups(group: netCDF4.Dataset, name: str) -> Iterator[tuple[str, netCDF4.Dataset]]:
    yield name, group
    for child_name, child in group.groups.items():
        yield from _groups(child, posixpath.join(name, child_name))


def _attributes(owner: Any) -> dict[str, Any]:
    attributes = {}
    for name in owner.ncattrs():
        # HDF5 has types of attribute, such as references, that the library lists but cannot read.
        with suppress(KeyError, AttributeError):
            attributes[name] = owner.getncattr(name)
    return attributes


def _variables(group: netCDF4.Dataset, group_name: str) -> Iterator[Variable]:
    for name, stored in group.variables.items():
        attributes, kind = _attributes(stored), stored.datatype
        if isinstance(kind, netCDF4.EnumType):
            codes = {"flag_values": list(kind.enum_dict.values()), "flag_meanings": " ".join(kind.enum_dict)}
            attributes, kind = codes | attributes, kind.dtype
        dtype = kind.newbyteorder("=") if isinstance(kind, np.dtype) else np.dtype(object)
        tags = Attributes(attributes)
        # The classic format has no unsigned bytes. A range that goes beyond 127 declares them too (CF 2.2).
        beyond = dtype == np.int8 and tags.numbers("valid_range").dtype.kind == "i"
        if beyond and tags.numbers("valid_range")[0] >= 0 and 127 < tags.numbers("valid_range")[-1] <= 255:
            attributes.setdefault("_Unsigned", "true")
        if dtype.kind == "i" and Attributes(attributes).text("_unsigned").lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
        paths = tuple(posixpath.join(dim.group().path, dim.name) for dim in stored.get_dims())
        chunks = tuple(sizes) if isinstance(sizes := stored.chunking(), list) else ()
        full_name = posixpath.join(group_name, name)
        yield Variable(full_name, stored.dimensions, paths, stored.shape, dtype, attributes, chunks)


def _read_window(path: Path, variable: Variable, order: tuple[int, ...], window: Window) -> np.ma.MaskedArray:
    """Return stored numbers, masked where the library says that nothing was ever written."""
    own_window = tuple(window[i] for i in np.argsort(order)) or ...
    if path.is_dir():
        stored = zarr_store.read_cells(path, variable.name, own_window).astype(variable.dtype, copy=False)
        return np.ma.masked_array(stored, np.zeros(stored.shape, bool)).transpose(order)
    with _opened(path) as file:
        stored = np.asarray(file[variable.name][own_window])
    unwritten = np.zeros(stored.shape, bool)
    if stored.dtype.itemsize > 1 and "_FillValue" not in variable.attributes:
        unwritten |= stored == netCDF4.default_fillvals.get(stored.dtype.str[1:], np.nan)
    return np.ma.masked_array(stored.astype(variable.dtype, copy=False), unwritten).transpose(order)
