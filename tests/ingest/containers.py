"""One simulated field, with the same attributes and place, in each kind of file."""

import netCDF4
import numpy as np
import pyproj
import rasterio
from affine import Affine

from tests.ingest.hdf4.simulated import write_grid
from tests.makers import save_netcdf, save_raster

SHAPE = (20, 24)
SPHERE = "+proj=sinu +R=6371007.181"
CELLS = Affine(1000, 0, -4_447_000, 0, -1000, 1_111_000)
EOS_GRID = {
    "UpperLeftPointMtrs": "(-4447000.0,1111000.0)",
    "LowerRightMtrs": "(-4423000.0,1091000.0)",
    "Projection": "GCTP_SNSOID",
    "ProjParams": "(6371007.181000,0,0,0,0,0,0,0,0,0,0,0,0)",
}
START = {"RangeBeginningDate": "2020-01-01", "RangeBeginningTime": "00:00:00.000"}


def as_hdf4(folder, product, fields):
    """`fields` maps names to (stored values, attributes), as in all the writers here."""
    return write_grid(folder / "a.hdf", fields, short_name=product, header=EOS_GRID)


def as_geotiff(folder, product, fields):
    """As GDAL converts: a file for each field, with its attributes as text. The first is returned."""
    paths = []
    for name, (stored, attributes) in fields.items():
        path = save_raster(
            folder / f"tile.{name}.tif",
            stored,
            CELLS,
            SPHERE,
            nodata=attributes.get("_FillValue"),
            descriptions=[name],
            scales=[attributes.get("scale_factor", 1)],
            offsets=[attributes.get("add_offset", 0)],
        )
        tags = {key: ", ".join(map(str, np.ravel(value))) for key, value in attributes.items()}
        with rasterio.open(path, "r+") as file:
            file.update_tags(SHORTNAME=product, **START, **tags)
        paths.append(path)
    return paths[0]


def as_netcdf(folder, product, fields):
    variables = {
        name: (("y", "x"), stored, attributes | {"grid_mapping": "crs"})
        for name, (stored, attributes) in fields.items()
    }
    path = save_netcdf(
        folder / "a.nc",
        **variables,
        y=(("y",), CELLS.f - 500 - 1000.0 * np.arange(SHAPE[0]), {"units": "m"}),
        x=(("x",), CELLS.c + 500 + 1000.0 * np.arange(SHAPE[1]), {"units": "m"}),
        crs=((), 0, pyproj.CRS(SPHERE).to_cf()),
    )
    with netCDF4.Dataset(path, "a") as file:
        file.setncatts({"ShortName": product, **START})
    return path


def as_hdfeos5(folder, product, fields, header=EOS_GRID):
    lines = ["GROUP=GRID_1", 'GridName="G"', f"YDim={SHAPE[0]}", f"XDim={SHAPE[1]}"]
    lines += [f"{key}={value.replace('GCTP', 'HE5_GCTP')}" for key, value in header.items()]
    variables = {
        f"HDFEOS/GRIDS/G/Data Fields/{name}": (
            [f"phony_dim_{n}" for n in range(stored.ndim)],
            stored,
            attributes,
        )
        for name, (stored, attributes) in fields.items()
    }
    path = save_netcdf(folder / "a.h5", **variables)
    with netCDF4.Dataset(path, "a") as file:
        file.setncatts({"ShortName": product, **START})
        text = file.createGroup("HDFEOS INFORMATION").createVariable("StructMetadata.0", str)
        text[...] = np.array("\n".join([*lines, "END_GROUP=GRID_1"]), object)
    return path


CONTAINERS = (as_hdf4, as_geotiff, as_netcdf, as_hdfeos5)
