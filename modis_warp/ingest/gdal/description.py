"""Describe a raster from its header. This loads neither xarray nor Dask, so that `info` answers at once."""

from pathlib import Path
from typing import Any

from modis_warp.core.manifest import CORE, Manifest
from modis_warp.ingest.gdal.files import check_header, opened, read_manifest
from modis_warp.ingest.gdal.tags import band_meanings, band_names, file_date
from modis_warp.ingest.summary import describe_grid, describe_origin, json_ready


def describe_raster(path: str | Path) -> dict[str, Any]:
    """Return what the header says of the raster, ready for JSON. Scales and offsets are those applied."""
    path = Path(path)
    with opened(path) as source:
        check_header(source, path)
        manifest = read_manifest(source, path)
        meanings = band_meanings(source, path, list(source.indexes))
        columns = zip(band_names(source), source.dtypes, source.nodatavals, meanings, strict=True)
        bands = [
            {"band": number, "name": name, "units": meaning.units}
            | {"dtype": dtype, "nodata": nodata, "scale": meaning.scale, "offset": meaning.offset}
            for number, (name, dtype, nodata, meaning) in enumerate(columns, 1)
        ]
        summary = {"path": str(path), "format": "GeoTIFF" if source.driver == "GTiff" else source.driver}
        if manifest is None:
            summary |= describe_origin(meanings[0].product, file_date(source, path))
        grid = describe_grid(source.shape, source.transform, source.crs)
        return json_ready(summary | _kind(manifest) | grid | {"bands": bands})


def _kind(manifest: Manifest | None) -> dict[str, Any]:
    if manifest is not None and set(CORE) <= set(manifest.variables):
        return {"kind": "result", "record": manifest.attributes}
    return {"kind": "swath" if manifest is not None and "latitude" in manifest.variables else "grid"}
