"""Read back what `fill` wrote, from GeoTIFF, NetCDF or Zarr."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import PREDICTION
from modis_warp.core.manifest import CORE, POSITIONS
from modis_warp.errors import InputError
from modis_warp.ingest.formats import format_of
from modis_warp.ingest.gdal.files import opened, read_manifest
from modis_warp.ingest.gdal.own_geotiff import restore, variable_field
from modis_warp.ingest.meaning.decoding import Reading


def read_record(path: str | Path) -> dict[str, Any]:
    """Return how a result was made (source, model, settings, seed, version) without reading its cells."""
    path = Path(path)
    if format_of(path) == "netcdf":
        from modis_warp.ingest.netcdf.header import read_header
        from modis_warp.ingest.netcdf.reader import record_of

        record = record_of(read_header(path))
    else:
        with opened(path) as source:
            manifest = read_manifest(source, path)
        record = (
            manifest.attributes if manifest is not None and set(CORE) <= set(manifest.variables) else None
        )
    if record is None:
        raise InputError(
            f"{path} is not a result of modis-warp, or another program has changed it. "
            "Give a file as `modis-warp fill` wrote it."
        )
    return record


def is_result(path: str | Path) -> bool:
    """Say whether `path` is a readable result of `fill`."""
    try:
        read_record(path)
    except InputError:
        return False
    return True


def open_result(path: str | Path) -> xr.Dataset:
    """Return a result with all its variables, coordinates and attributes. A large one is Dask-backed."""
    path = Path(path)
    record = read_record(path)
    if format_of(path) == "netcdf":
        return _open_netcdf(path).assign_attrs(record)
    with opened(path) as source:
        manifest = read_manifest(source, path)
        assert manifest is not None
        names = [name for name in manifest.variables if name not in POSITIONS]
        arrays = {name: Reading(variable_field(source, path, manifest, name)).values() for name in names}
        return restore(source, path, manifest, arrays)


def _open_netcdf(path: Path) -> xr.Dataset:
    from modis_warp.ingest.netcdf.header import read_header
    from modis_warp.ingest.netcdf.placement import locate, other_coordinates
    from modis_warp.ingest.netcdf.reader import attributes_of, check_whole, gridded_variables

    header = read_header(path)
    check_whole(header)
    placement = locate(header, header.variables[PREDICTION])
    result = xr.Dataset()
    for variable in gridded_variables(header):
        axes = len(variable.dims) - 2, len(variable.dims) - 1
        field = header.field(variable, axes)
        values = Reading(field).values().astype(np.uint8 if variable.dtype == np.int8 else variable.dtype)
        result[variable.name] = (field.dims, values, attributes_of(header, variable))
        result = result.assign_coords(other_coordinates(header, variable, axes))
    return placement.apply(result)
