"""List a file's bands from its header, whatever its format."""

from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.conventions import COMMON_NAME
from modis_warp.ingest.formats import format_of
from modis_warp.ingest.gdal.files import opened, read_manifest
from modis_warp.ingest.gdal.tags import band_names, file_attributes
from modis_warp.ingest.products.lookup import product_in, product_of

# What picks a band out of its file, its name, and its common name if the file gives that.
Entry = tuple[str, str, str]


def contents_of(path: Path) -> tuple[str, list[Entry]]:
    """Return the name of a file's product, and its bands."""
    match format_of(path):
        case "hdf4":
            return _of_hdf4(path)
        case "netcdf":
            return _of_netcdf(path)
    with opened(path, placed=False) as source:
        if manifest := read_manifest(source, path):
            labels = {name: entry["values"] for name, entry in manifest.coordinates.items()}
            if "band" in manifest.sizes and "band" in labels:
                return "", _along_band(labels)
            return "", [(name, name, "") for name in list(manifest.variables)[:1]]
        names = band_names(source)
        entries = [(name if names.count(name) == 1 else "", name) for name in names]
        product = product_of(file_attributes(source), path)
        return product, [(selector or str(at), name, "") for at, (selector, name) in enumerate(entries, 1)]


def _of_hdf4(path: Path) -> tuple[str, list[Entry]]:
    from modis_warp.ingest.hdf4.file import open_hdf4
    from modis_warp.ingest.hdf4.l1b_bands import COMMON_NAMES, find_bands
    from modis_warp.ingest.hdf4.product_fields import image_fields

    with open_hdf4(path) as file:
        bands = [(name, f"band {name}", COMMON_NAMES.get(name, "")) for name in find_bands(file)]
        return file.product, bands or [(field.name, field.name, "") for field in image_fields(file)]


def _of_netcdf(path: Path) -> tuple[str, list[Entry]]:
    from modis_warp.ingest.netcdf.header import read_header
    from modis_warp.ingest.netcdf.placement import image_axes, other_coordinates
    from modis_warp.ingest.netcdf.reader import gridded_variables

    header = read_header(path)
    variables = gridded_variables(header)
    if stacked := next((variable for variable in variables if "band" in variable.dims), None):
        labels = other_coordinates(header, stacked, image_axes(header, stacked))
        if "band" in labels:
            return header.product or product_in(stacked.text("long_name")), _along_band(labels)
    return header.product, [(variable.name, variable.short_name, "") for variable in variables]


def _along_band(labels: dict[str, Any]) -> list[Entry]:
    """The layers of one variable, from its coordinates along `band`."""
    bands = [str(label) for label in np.ravel(labels["band"])]
    names, common_names = (
        [str(label) for label in np.ravel(labels.get(name, [""] * len(bands)))]
        for name in ("band_name", COMMON_NAME)
    )
    if not len(bands) == len(names) == len(common_names):
        return [(band, band, "") for band in bands]
    return [
        (band, name or band, common) for band, name, common in zip(bands, names, common_names, strict=True)
    ]
