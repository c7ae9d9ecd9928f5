"""Write a Dataset as a Cloud Optimized GeoTIFF.

GDAL makes a COG only by copying a finished raster, so the chunks are first gathered in a raw file beside the
output, which a VRT describes. Python writes that file, because GDAL does not report every failed write.
"""

import errno
import json
import re
import shutil
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import pyproj
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from modis_warp.core.conventions import PREDICTION, STATUS, SUSPICION, Status
from modis_warp.core.files import replacing, working_folder
from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.core.manifest import CORE, MANIFEST_TAG, POSITIONS, Manifest, plain
from modis_warp.core.windowed import Window
from modis_warp.errors import OutputError
from modis_warp.output.qgis import write_style
from modis_warp.output.streaming import stream

# A raster may have no place. Filters are not thread-safe, so this one is set once.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

MAX_BANDS = 65_535
_CONTROL_POINTS_A_SIDE = 16
_SIDECARS = (".aux.xml", ".ovr", ".msk")


def write_geotiff(data: xr.Dataset, path: Path, *, overwrite: bool) -> None:
    """Write every variable of `data` as bands of one floating-point type, with NaN for nodata.

    A result's suspicion is left out, since programs count on three bands for each layer.
    """
    if set(CORE) <= set(data.data_vars):
        data = data.drop_vars(SUSPICION, errors="ignore")
    manifest = Manifest.of(data)
    bands = manifest.band_indices()
    count = sum(indices.size for indices in bands.values())
    if count > MAX_BANDS:
        raise OutputError(
            f"{path} would have {count:,} bands, and GeoTIFF holds {MAX_BANDS:,}. Write .nc instead."
        )
    dtype = np.result_type(np.float32, *(v.dtype for name, v in data.data_vars.items() if name != STATUS))
    shape = data.sizes["y"], data.sizes["x"]
    replaces = path.exists()

    with replacing(path, overwrite=overwrite) as temporary, working_folder(path) as folder:
        needed = count * shape[0] * shape[1] * dtype.itemsize
        if shutil.disk_usage(folder).free < needed:
            raise OSError(errno.ENOSPC, f"it needs {needed / 2**20:,.1f} MiB of working space")
        with (folder / "cells.raw").open("wb") as raw:
            stream(
                {name: data[name].data for name in bands}, partial(_write_window, raw, bands, shape, dtype)
            )
        _describe(data, manifest, dtype).write(folder / "cells.vrt", encoding="utf-8")
        _copy_as_cog(folder / "cells.vrt", folder / "cells.tif", count)
        (folder / "cells.tif").replace(temporary)
        # GDAL keeps a CRS that GeoTIFF has no keys for, such as a rotated pole, in a file alongside.
        beside = folder / "cells.tif.aux.xml"
        projection = beside.read_bytes() if beside.exists() else None
    # The statistics and overviews that a GIS kept for the file just replaced would be shown for this one.
    for suffix in _SIDECARS if replaces else ():
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    if projection is not None:
        with replacing(path.with_name(path.name + ".aux.xml"), overwrite=True) as temporary:
            temporary.write_bytes(projection)
    if PREDICTION in bands and count > 1:
        write_style(path, (np.ravel(bands[PREDICTION]) + 1).tolist())


def _write_window(
    raw: BinaryIO,
    bands: dict[str, np.ndarray],
    shape: tuple[int, int],
    dtype: np.dtype,
    name: str,
    window: Window,
    values: np.ndarray,
) -> None:
    rows, columns = window[-2:]
    for band, plane in zip(
        np.ravel(bands[name][window[:-2]]), values.reshape(-1, *values.shape[-2:]), strict=True
    ):
        cells = np.ascontiguousarray(plane, dtype)
        # Whole rows follow each other in the file.
        for row, line in enumerate([cells] if cells.shape[1] == shape[1] else cells, rows.start):
            raw.seek(((int(band) * shape[0] + row) * shape[1] + columns.start) * dtype.itemsize)
            raw.write(line.data)


def _copy_as_cog(source: Path, target: Path, count: int) -> None:
    try:
        # GDAL would compress the overviews once for a file of its own, and again for ours.
        with rasterio.Env(GDAL_CACHEMAX=128 * 2**20, COG_TMP_COMPRESSION="NONE"):
            rasterio.shutil.copy(
                source,
                target,
                driver="COG",
                compress="DEFLATE",
                # Most cells repeat a few stored numbers, which a predictor would scramble.
                level=1,
                bigtiff="IF_SAFER",
                # A tile holds all bands, so it shrinks as they grow in number.
                blocksize=512 if count <= 16 else 256 if count <= 128 else 128,
                # An average of status codes would be no status.
                overview_resampling="NEAREST",
            )
            # The last tile is the last thing written, so it is lost if anything was.
            with rasterio.open(target) as written:
                rows, columns = (
                    -(-n // side) for n, side in zip(written.shape, written.block_shapes[0], strict=True)
                )
                offset, size = (
                    int(written.get_tag_item(f"BLOCK_{item}_{columns - 1}_{rows - 1}", "TIFF", 1) or 0)
                    for item in ("OFFSET", "SIZE")
                )
    except (RasterioError, CPLE_BaseError) as error:
        raise OSError(errno.EIO, f"GDAL failed, as it does when the disk is full ({error})") from error
    if size == 0 or target.stat().st_size < offset + size:
        raise OSError(errno.ENOSPC, "the file was cut short")


def _describe(data: xr.Dataset, manifest: Manifest, dtype: np.dtype) -> ElementTree.ElementTree:
    """Return the VRT that gives the raw cells their place, names and units."""
    rows, columns = data.sizes["y"], data.sizes["x"]
    root = ElementTree.Element("VRTDataset", rasterXSize=str(columns), rasterYSize=str(rows))
    if is_swath(data):
        _add_control_points(root, data)
    elif not (transform := transform_of(data)).is_identity or data.rio.crs:
        _add(root, "GeoTransform", ", ".join(repr(float(number)) for number in transform.to_gdal()))
        if data.rio.crs:
            _add(root, "SRS", data.rio.crs.to_wkt(version="WKT2_2019"))
    _add_metadata(root, data.attrs | {MANIFEST_TAG: manifest.to_text()})

    indices = manifest.band_indices()
    layers = sorted(
        (int(bands[at]), name, at) for name, bands in indices.items() for at in np.ndindex(bands.shape)
    )
    labels = {name: _labels(c) for name, c in data.coords.items() if not {"y", "x"} & set(c.dims)}
    for index, name, at in layers:
        band = _add(
            root, "VRTRasterBand", dataType=dtype.name.title(), band=index + 1, subClass="VRTRawRasterBand"
        )
        _add(band, "SourceFilename", "cells.raw", relativeToVRT=1)
        _add(band, "ImageOffset", index * rows * columns * dtype.itemsize)
        _add(band, "ByteOrder", "LSB" if sys.byteorder == "little" else "MSB")
        _add(band, "NoDataValue", "nan")
        _label_band(band, data[name], at, labels)
    return ElementTree.ElementTree(root)


def _labels(coordinate: xr.DataArray) -> np.ndarray:
    values = coordinate.to_numpy()
    return np.asarray(np.datetime_as_string(values, unit="auto")) if values.dtype.kind == "M" else values


def _label_band(band: ElementTree.Element, array: xr.DataArray, at: tuple[int, ...], labels: dict) -> None:
    """Name a band after its variable and layer, as in "standard_error red", and give it units and tags."""
    position = dict(zip(array.dims, at, strict=False))
    layer = {dim: index + 1 for dim, index in position.items()} | {
        name: values[tuple(position[dim] for dim in array[name].dims)]
        for name, values in labels.items()
        if name in array.coords and name != array.rio.grid_mapping
    }
    words = [layer.get(f"{dim}_name") or f"{dim}={layer[dim]}" for dim in position]
    tags = {name: array.attrs[name] for name in ("long_name", "standard_name") if name in array.attrs}
    if array.name == STATUS:
        tags["flag_values"] = " ".join(str(status.value) for status in Status)
        tags["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    elif units := (array.name not in POSITIONS and layer.get("band_units")) or array.attrs.get("units"):
        _add(band, "UnitType", units)
        tags["units"] = units
    title = array.name if array.name in (*CORE, *POSITIONS) or position else tags.get("long_name", array.name)
    _add(band, "Description", " ".join(map(str, [title, *words])))
    _add_metadata(band, tags | {name: str(value) for name, value in layer.items() if name != "band_units"})


def _add_control_points(root: ElementTree.Element, data: xr.Dataset) -> None:
    """Place a swath for a GIS by a lattice of ground control points."""
    lines = [
        np.unique(np.linspace(0, data.sizes[d] - 1, _CONTROL_POINTS_A_SIDE).round().astype(int)) for d in "yx"
    ]
    rows, columns = np.meshgrid(*lines, indexing="ij")
    y, x = (data[name].to_numpy()[rows, columns].astype(np.float64) for name in POSITIONS)
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return
    rows, columns, x, y = rows[known], columns[known], x[known], y[known]
    crs = pyproj.CRS.from_epsg(4326)
    if np.ptp(x) > 90:  # Across the antimeridian or near a pole, no smooth surface fits the longitudes.
        crs = pyproj.CRS(proj="laea", lat_0=y[y.size // 2], lon_0=x[x.size // 2], datum="WGS84")
        x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(x, y)
    points = _add(root, "GCPList", Projection=crs.to_wkt())
    for number, point in enumerate(zip(rows, columns, x, y, strict=True), 1):
        _add(points, "GCP", Id=number, Line=point[0] + 0.5, Pixel=point[1] + 0.5, X=point[2], Y=point[3])


def _add_metadata(parent: ElementTree.Element, items: dict) -> None:
    table = _add(parent, "Metadata")
    for key, value in items.items():
        text = value if isinstance(value, str) else json.dumps(value, default=plain)
        _add(table, "MDI", text, key=re.sub(r"\W", "_", str(key)))


def _add(parent: ElementTree.Element, tag: str, text: object = "", **attributes: Any) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
    # XML can hold neither control characters nor the undecodable bytes of a file name.
    child.text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "\ufffd", str(text))
    return child
