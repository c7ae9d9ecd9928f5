"""Read a GeoTIFF that modis-warp wrote back into its variables and coordinates."""

from pathlib import Path

import numpy as np
import xarray as xr
from affine import Affine
from rasterio.io import DatasetReader

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.georeference import place
from modis_warp.core.manifest import POSITIONS, Manifest
from modis_warp.ingest.gdal.files import band_field
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.meaning.fields import Field


def variable_field(source: DatasetReader, path: Path, manifest: Manifest, name: str) -> Field:
    """Return the bands of one variable, with its leading dimensions."""
    numbers = np.asarray(manifest.band_indices()[name] + 1)
    return band_field(source, path, numbers, tuple(manifest.variables[name]["dims"]), decoded=True)


def restore(
    source: DatasetReader, path: Path, manifest: Manifest, arrays: dict[str, np.ndarray]
) -> xr.Dataset:
    """Return `arrays`, the values of some of the file's variables, with their coordinates and attributes."""

    def variable(name: str, values: np.ndarray) -> xr.Variable:
        entry = manifest.variables[name]
        return xr.Variable(
            (*entry["dims"], "y", "x"), values.astype(entry["dtype"], copy=False), entry["attributes"]
        )

    data = xr.Dataset(
        {name: variable(name, values) for name, values in arrays.items()}, attrs=manifest.attributes
    )
    coordinates = manifest.restored_coordinates()
    if not source.transform.almost_equals(Affine(*manifest.transform)):
        coordinates.pop(DOMAIN, None)
    data = data.assign_coords({name: c for name, c in coordinates.items() if set(c.dims) <= set(data.dims)})
    if not set(POSITIONS) <= set(manifest.variables):
        return place(data, source.transform, source.crs)
    positions = {name: Reading(variable_field(source, path, manifest, name)).values() for name in POSITIONS}
    return data.assign_coords(
        {name: variable(name, np.asarray(values)) for name, values in positions.items()}
    )
