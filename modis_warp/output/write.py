"""Write a result or a scene in the format that the file's suffix names."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import RESULT_FORMAT_VERSION, SOURCE_FILES
from modis_warp.core.files import check_writable, replacing, working_folder
from modis_warp.core.manifest import CORE
from modis_warp.core.messages import for_python
from modis_warp.errors import OutputError
from modis_warp.output.geotiff import write_geotiff
from modis_warp.output.netcdf import write_netcdf
from modis_warp.output.store_drafts import check_store
from modis_warp.output.zarr_store import write_zarr
from modis_warp.version import __version__

GEOTIFF_SUFFIXES = (".tif", ".tiff")
NETCDF_SUFFIXES = (".nc", ".nc4")
ZARR_SUFFIX = ".zarr"
# They describe how another file stored its numbers; a reader would apply them to ours a second time.
_STALE = (
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min"),
    *("valid_max", "actual_range", "grid_mapping", "coordinates", "ancillary_variables", "cell_methods"),
    SOURCE_FILES,
)


def names_a_store(path: Path) -> bool:
    """Say whether an output of this name is a Zarr store."""
    return path.suffix.lower() == ZARR_SUFFIX


def check_output(path: str | Path, *, overwrite: bool = False) -> None:
    """Raise `OutputError` if `write` would refuse `path`. Call it before any long work."""
    path = Path(path)
    try:
        if names_a_store(path):
            return check_store(path, overwrite=overwrite)
        if not path.is_dir() and path.suffix.lower() not in GEOTIFF_SUFFIXES + NETCDF_SUFFIXES:
            raise OutputError(
                f"{path}: the suffix names no format. End it in .tif for GeoTIFF, .nc for NetCDF or .zarr."
            )
        check_writable(path, overwrite=overwrite)
        str(path.absolute()).encode()
    except UnicodeEncodeError as error:
        raise OutputError(f"{path} has a name that is not UTF-8. Choose another name or folder.") from error
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror}. Choose another name or folder."
        ) from error


@for_python
def write(data: xr.Dataset | xr.DataArray, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a result or a scene as a Cloud Optimized GeoTIFF (.tif), as CF NetCDF (.nc) or as Zarr (.zarr).

    Dask-backed data is computed here, chunk by chunk, on the default scheduler. The file appears only once
    it is whole. A cluster's workers write a store themselves, and so must see its folder.
    """
    path = Path(path)
    check_output(path, overwrite=overwrite)
    dataset = prepared(data, path)
    if path.suffix.lower() in GEOTIFF_SUFFIXES:
        write_geotiff(dataset, path, overwrite=overwrite)
    elif names_a_store(path):
        write_zarr(dataset, path, overwrite=overwrite)
    else:
        with replacing(path, overwrite=overwrite) as temporary, working_folder(path) as folder:
            # On Windows the library cannot create a file whose own name is outside the code page.
            write_netcdf(dataset, folder / "cells.nc")
            (folder / "cells.nc").replace(temporary)


def prepared(data: xr.Dataset | xr.DataArray, path: Path) -> xr.Dataset:
    """Return a Dataset of (..., y, x) variables, a result's three first, that says who wrote it."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise OutputError(f"{path}: a {type(data).__name__} cannot be written. Give a result or a scene.")
    if isinstance(data, xr.DataArray):
        name = re.sub(r"\W+", "_", str(data.name or "scene"), flags=re.ASCII).strip("_")
        name = name if name[:1].isalpha() and name not in data.coords else f"scene_{name}".rstrip("_")
        record = {"source": data.attrs["source"]} if "source" in data.attrs else {}
        scene = data if data.dtype.kind == "f" else data.astype(np.result_type(data.dtype, np.float32))
        data = scene.to_dataset(name=name).assign_attrs(record)
    if data.rio.grid_mapping in data.data_vars:
        data = data.set_coords(data.rio.grid_mapping)
    data = to_yx(data) if data.data_vars else data
    if not data.data_vars or any(
        not {"y", "x"} <= set(v.dims) or not v.size for v in data.data_vars.values()
    ):
        raise OutputError(
            f"{path}: every variable needs cells along dimensions y and x. Rename or drop the others."
        )
    names = sorted(data.data_vars, key=lambda name: CORE.index(name) if name in CORE else len(CORE))
    data = data[names].copy()
    if "lat" in data.coords and "lon" in data.coords and not {"latitude", "longitude"} & set(data.variables):
        data = data.rename(lat="latitude", lon="longitude")
    # Names from a pandas index come in types of their own, which neither format's writer knows.
    labels = {
        n: c for n, c in data.coords.items() if c.dtype.kind in "OT" and isinstance(c.values.flat[0], str)
    }
    data = data.assign_coords(
        {n: (c.dims, np.array(c.values.tolist(), str), c.attrs) for n, c in labels.items()}
    )
    for variable in data.data_vars.values():
        if "grid_mapping" in variable.attrs:
            variable.encoding["grid_mapping"] = variable.attrs["grid_mapping"]
        variable.attrs = {key: value for key, value in variable.attrs.items() if key not in _STALE}
    return data.assign_attrs(
        {"modis_warp_version": __version__, "format_version": RESULT_FORMAT_VERSION} | data.attrs
    )
