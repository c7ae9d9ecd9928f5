"""Read a raster that is not itself to be filled, such as a mask or a template, and so may hold codes."""

from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.georeference import place
from modis_warp.ingest.gdal.files import alpha_bands, band_field, check_header, opened
from modis_warp.ingest.gdal.own_geotiff import read_manifest, restore, variable_field
from modis_warp.ingest.meaning.fields import Reading
from modis_warp.ingest.netcdf.header import is_netcdf, read_header
from modis_warp.ingest.netcdf.placement import locate, other_coordinates
from modis_warp.ingest.netcdf.reader import choose_variables


def read_unscreened(path: str | Path) -> xr.DataArray:
    """Return a raster's bands or a NetCDF file's main variable, NaN only where the file declares a gap."""
    path = Path(path)
    if is_netcdf(path):
        header = read_header(path)
        variable = choose_variables(header, "all")[0][0]
        placement = locate(header, variable)
        field = header.field(variable, placement.axes)
        coordinates = other_coordinates(header, variable, placement.axes)
        return placement.apply(xr.DataArray(xr.Variable(field.dims, Reading(field).values()), coordinates))
    with opened(path) as source:
        check_header(source, path)
        manifest = read_manifest(source, path)
        if manifest is not None:
            name = next(iter(manifest.variables))
            values = Reading(variable_field(source, path, manifest, name)).values()
            return restore(source, path, manifest, {name: values})[name]
        numbers = np.setdiff1d(source.indexes, alpha_bands(source)).astype(int)
        field = band_field(source, path, numbers.squeeze(), ("band",) * (numbers.size > 1))
        raster = xr.DataArray(xr.Variable(field.dims, Reading(field).values()))
        return place(raster, source.transform, source.crs)
