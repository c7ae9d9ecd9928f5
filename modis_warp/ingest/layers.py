"""Open one field of any format that is not itself to be filled, such as a mask, and so may hold codes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.georeference import place
from modis_warp.errors import InputError
from modis_warp.grids.area import WindowOf
from modis_warp.grids.geolocation import to_degrees
from modis_warp.ingest.formats import format_of, split_source
from modis_warp.ingest.gdal.files import alpha_bands, band_field, check_header, opened, read_manifest
from modis_warp.ingest.gdal.own_geotiff import restore, variable_field
from modis_warp.ingest.gdal.reader import band_numbers
from modis_warp.ingest.gdal.tags import band_names
from modis_warp.ingest.meaning.decoding import Conversion, Reading
from modis_warp.ingest.meaning.fields import Chunks, Field
from modis_warp.ingest.meaning.interpretation import Meaning


@dataclass(frozen=True)
class PlacedField:
    """A field, and the means to georeference what is made of it."""

    field: Field
    place: Callable[[xr.DataArray], xr.DataArray]

    @property
    def meaning(self) -> Meaning:
        return self.field.meanings[0]

    def converted(self, convert: Conversion, chunks: Chunks = None) -> xr.DataArray:
        """Return the booleans that `convert` makes of the stored numbers, without a place."""
        return xr.DataArray(
            xr.Variable(self.field.dims, Reading(self.field, chunks).converted(convert, bool))
        )

    def values(self) -> xr.DataArray:
        """Return the georeferenced values, NaN only where the file declares a gap."""
        return self.place(xr.DataArray(xr.Variable(self.field.dims, Reading(self.field).values())))


def layer_names(path: Path) -> list[str]:
    """Return the names of a file's fields. A band without one goes by its number."""
    match format_of(path):
        case "hdf4":
            from modis_warp.ingest.hdf4.file import open_hdf4
            from modis_warp.ingest.hdf4.product_fields import image_fields

            with open_hdf4(path) as file:
                return [field.name for field in image_fields(file)]
        case "netcdf":
            from modis_warp.ingest.netcdf.header import read_header
            from modis_warp.ingest.netcdf.reader import gridded_variables

            return [variable.name for variable in gridded_variables(read_header(path))]
    with opened(path, placed=False) as source:
        return [name or str(number) for number, name in enumerate(band_names(source), 1)]


def open_layer(path: Path, name: str | None = None, wanted: WindowOf | None = None) -> PlacedField:
    """Return the field of that `name`, or else all of a raster's bands, or a file's only variable.

    HDF4 is read at once, so of a grid in it little more is taken than is `wanted`.
    """
    kind = format_of(path)
    if kind == "gdal":
        return _from_gdal(path, name)
    if name is None:
        names = layer_names(path)
        if not names:
            raise InputError(
                f"{path} holds no variable with rows and columns. Use a file with a raster in it."
            )
        if len(names) > 1:
            raise InputError(
                f"{path} holds several variables: {', '.join(names)}. Say which is meant as FILE:VARIABLE, "
                f"such as {path}:{names[-1]}."
            )
        name = names[0]
    return _from_hdf4(path, name, wanted) if kind == "hdf4" else _from_netcdf(path, name)


def read_unscreened(source: str | Path) -> xr.DataArray:
    """Return the values of ``FILE`` or ``FILE:VARIABLE``, NaN only where the file declares a gap."""
    return open_layer(*split_source(source)).values()


def _from_gdal(path: Path, name: str | None) -> PlacedField:
    with opened(path) as source:
        check_header(source, path)
        manifest = read_manifest(source, path)
        if manifest is not None and (name is None or name in manifest.variables):
            name = name or next(iter(manifest.variables))
            return PlacedField(variable_field(source, path, manifest, name), partial(_restored, path, name))
        numbers = np.array(band_numbers(source, path, name))
        if name is None:
            numbers = np.setdiff1d(numbers, alpha_bands(source)).astype(int)
        field = band_field(source, path, numbers.squeeze(), ("band",) * (numbers.size > 1))
        return PlacedField(field, partial(place, transform=source.transform, crs=source.crs))


def _restored(path: Path, name: str, raster: xr.DataArray) -> xr.DataArray:
    with opened(path) as source:
        manifest = read_manifest(source, path)
        assert manifest is not None
        return restore(source, path, manifest, {name: raster.data})[name].copy(data=raster.data)


def _from_netcdf(path: Path, name: str) -> PlacedField:
    from modis_warp.ingest.netcdf.header import read_header
    from modis_warp.ingest.netcdf.placement import image_axes, locate, other_coordinates
    from modis_warp.ingest.netcdf.reader import find_variables

    header = read_header(path)
    found = find_variables(header, [name])
    if not found:
        raise InputError(f"{path} has no variable {name!r}. Choose from: {', '.join(layer_names(path))}.")
    axes = image_axes(header, found[0])

    def placed(raster: xr.DataArray) -> xr.DataArray:
        return locate(header, found[0]).apply(raster.assign_coords(other_coordinates(header, found[0], axes)))

    return PlacedField(header.field(found[0], axes), placed)


def _from_hdf4(path: Path, name: str, wanted: WindowOf | None) -> PlacedField:
    from modis_warp.ingest.hdf4.file import open_hdf4
    from modis_warp.ingest.hdf4.positions import has_positions, read_geolocation
    from modis_warp.ingest.hdf4.product_fields import as_field, find_planes, locate

    with open_hdf4(path) as file:
        planes = find_planes(file, name)
        position, (grid, window) = planes[0].position, locate(file, planes[0], wanted)
        field = as_field(file, planes, window, (position and position.dimension) or "band")

    def placed(raster: xr.DataArray) -> xr.DataArray:
        shape: Any = planes[0].shape
        if grid is not None:
            return grid.label(raster)
        with open_hdf4(path) as file:
            if not has_positions(file):
                return raster
            geolocation = read_geolocation(file, shape, ())[0]
        longitude, latitude = to_degrees(geolocation.vectors(*map(np.arange, shape)))
        return raster.assign_coords(latitude=(("y", "x"), latitude), longitude=(("y", "x"), longitude))

    return PlacedField(field, placed)
