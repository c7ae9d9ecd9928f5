"""The header of a NetCDF file, and its variables as fields. No file stays open."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from modis_warp.core.limits import check_grid, check_metadata
from modis_warp.core.locks import NETCDF_LOCK
from modis_warp.ingest.gdal.files import unreadable
from modis_warp.ingest.meaning.fields import Field, Window
from modis_warp.ingest.meaning.screening import is_any_of

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_netcdf(path: str | Path) -> bool:
    """Say whether a file begins as NetCDF or HDF5 does."""
    try:
        with Path(path).open("rb") as file:
            return file.read(4) in _SIGNATURES
    except OSError:
        return False


@dataclass(frozen=True)
class Variable:
    """What the header says of one variable."""

    name: str  # with its groups, such as "geophysical_data/chlor_a"
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any]

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]

    def text(self, attribute: str) -> str:
        """Return an attribute as text, empty if it is absent."""
        return str(self.attributes.get(attribute, "")).strip()

    def numbers(self, attribute: str) -> np.ndarray:
        """Return an attribute's numbers; none if it is absent or is text that is no number."""
        value = np.ravel(self.attributes.get(attribute, []))
        if value.dtype.kind in "iuf":
            return value
        try:
            return value.astype(np.float64)
        except ValueError:
            return np.empty(0)

    def packing(self) -> tuple[float, float]:
        """Return the scale and the offset, as the decimals that their author meant."""
        scale, offset = (self.numbers(name) for name in ("scale_factor", "add_offset"))
        return (float(str(scale[0])) or 1.0 if scale.size else 1.0), float(
            str(offset[0])
        ) if offset.size else 0.0


@dataclass(frozen=True)
class Header:
    """The attributes of a file and the variables of all its groups."""

    path: Path
    attributes: dict[str, Any]
    variables: dict[str, Variable]

    def find(self, name: str, near: Variable | None = None) -> Variable | None:
        """Return the variable that `name` refers to, looking first in the group of the one that names it."""
        group = "" if near is None else near.name.rpartition("/")[0]
        exact = self.variables.get(f"{group}/{name}") or self.variables.get(name.lstrip("/"))
        return exact or next((v for v in self.variables.values() if v.short_name == name), None)

    def field(self, variable: Variable, axes: tuple[int, int], *, masked: bool = True) -> Field:
        """Return a variable with its `axes` for y and x moved last."""
        order = (*(axis for axis in range(len(variable.dims)) if axis not in axes), *axes)
        scale, offset = variable.packing()
        marks = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
        return Field(
            path=self.path,
            label=f"{self.path} ({variable.name})",
            dims=(*(variable.dims[axis] for axis in order[:-2]), "y", "x"),
            shape=tuple(variable.shape[axis] for axis in order),
            dtype=variable.dtype,
            read=partial(_read_window, self.path.absolute(), variable, order, masked),
            declares_gaps=any(mark in variable.attributes for mark in marks),
            scale=scale,
            offset=offset,
        )

    def whole(self, variable: Variable) -> np.ndarray:
        """Return a coordinate's values, unpacked; floating point with NaN if any is missing."""
        check_grid((1, 1, *variable.shape)[-max(2, len(variable.shape)) :], self.path, in_memory=True)
        everything = tuple(slice(None) for _ in variable.shape)
        if variable.dtype.kind not in "iuf":
            with _opened(self.path) as file:
                return np.asarray(file[variable.name][...]).astype(str)
        stored = _read_window(self.path, variable, tuple(range(len(everything))), True, everything)
        scale, offset = variable.packing()
        values = stored.data if (scale, offset) == (1, 0) else stored.data * scale + offset
        return np.where(stored.mask, np.nan, values) if stored.mask.any() else np.asarray(values)


def read_header(path: Path) -> Header:
    """Return the file's header, or raise `InputError` if the file is unreadable or cut short."""
    with _opened(path) as file:
        variables = {variable.name: variable for variable in _variables(file, "")}
        header = Header(path, file.__dict__, variables)
        classic = file.data_model.startswith("NETCDF3")
    metadata = sum(map(_table_bytes, [header.attributes, *(v.attributes for v in variables.values())]))
    check_metadata(metadata, path)
    # The library reads the missing end of a classic file as zeros.
    if classic and path.stat().st_size < metadata + _least_classic_bytes(header):
        raise unreadable(path, "it is shorter than its header promises")
    return header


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
    try:
        with NETCDF_LOCK, netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        raise unreadable(path, getattr(error, "strerror", None) or error) from error


def _variables(group: netCDF4.Dataset, prefix: str) -> Iterator[Variable]:
    for name, stored in group.variables.items():
        dtype = stored.datatype if isinstance(stored.datatype, np.dtype) else np.dtype(object)
        if dtype.kind == "i" and str(stored.__dict__.get("_Unsigned")).lower() == "true":
            dtype = np.dtype(f"u{dtype.itemsize}")
        yield Variable(
            prefix + name, stored.dimensions, stored.shape, dtype.newbyteorder("="), stored.__dict__
        )
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _read_window(
    path: Path, variable: Variable, order: tuple[int, ...], masked: bool, window: Window
) -> np.ma.MaskedArray:
    with _opened(path) as file:
        stored = np.asarray(file[variable.name][tuple(window[i] for i in np.argsort(order)) or ...])
    unwritten = netCDF4.default_fillvals.get(stored.dtype.str[1:]) if stored.dtype.itemsize > 1 else None
    stored = stored.astype(variable.dtype, copy=False).transpose(order)
    gaps = _declared_gaps(variable, stored, unwritten) if masked else False
    return np.ma.masked_array(stored, np.broadcast_to(gaps, stored.shape).copy())


def _declared_gaps(variable: Variable, stored: np.ndarray, unwritten: Any) -> np.ndarray:
    def as_stored(attribute: str) -> np.ndarray:
        numbers = variable.numbers(attribute)
        # Signed attributes of an `_Unsigned` variable wrap round with it.
        wraps = numbers.dtype.kind == "i" and numbers.dtype.itemsize == stored.dtype.itemsize
        return numbers.astype(stored.dtype) if wraps and stored.dtype.kind == "u" else numbers

    marks = [*as_stored("_FillValue"), *as_stored("missing_value")]
    if "_FillValue" not in variable.attributes and unwritten is not None:
        marks.append(unwritten)
    gaps = is_any_of(stored, marks)
    span = as_stored("valid_range")
    for beyond, limits in ((np.less, span[:1]), (np.greater, span[1:2])):
        limits = (
            limits if span.size == 2 else as_stored("valid_min" if beyond is np.less else "valid_max")[:1]
        )
        if limits.size:
            scale, offset = variable.packing()
            unpacked = _limits_are_physical(variable)
            gaps |= beyond(stored * scale + offset if unpacked else stored, limits[0].item())
    return gaps


def _limits_are_physical(variable: Variable) -> bool:
    """CF wants the valid range of packed integers in stored units, but many files give it unpacked."""
    given = [n for name in ("valid_range", "valid_min", "valid_max") if (n := variable.numbers(name)).size]
    if variable.dtype.kind == "f" or any(numbers.dtype.kind != "f" for numbers in given):
        return False
    scale, offset = variable.packing()
    return bool(np.abs((np.concatenate(given) - offset) / scale).max() <= 2.0 * np.iinfo(variable.dtype).max)
