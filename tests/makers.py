"""Small simulated rasters, written by other libraries than the code under test."""

import netCDF4
import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from scipy.ndimage import gaussian_filter

from modis_warp.core.georeference import place
from modis_warp.core.windows import netcdf_name

UTM = "EPSG:32633"
NORTH_UP = Affine(30, 0, 500_000, 0, -30, 5_000_000)
GEOSTATIONARY = "+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80"
GRIDS = {
    "north-up": (NORTH_UP, UTM),
    "south-up": (Affine(30, 0, 500_000, 0, 30, 5_000_000), UTM),
    "non-square": (Affine(30, 0, 500_000, 0, -70, 5_000_000), UTM),
    "rotated": (NORTH_UP * Affine.rotation(25), UTM),
    "degrees": (Affine(0.1, 0, 10, 0, -0.05, 50), "EPSG:4326"),
    "0-360": (Affine(1, 0, 170, 0, -1, 30), "EPSG:4326"),
    "polar": (Affine(500, 0, -4000, 0, -500, 3000), "EPSG:3413"),
    "equal-area": (Affine(1e4, 0, -4e4, 0, -1e4, 3e4), "+proj=laea +lat_0=-60 +lon_0=170 +datum=WGS84"),
    "sinusoidal": (Affine(926.6, 0, -1e7, 0, -926.6, 4e6), "+proj=sinu +R=6371007.181"),
    "geostationary": (Affine(2004, 0, -2e6, 0, -2004, 3e6), GEOSTATIONARY),
    "feet": (Affine(100, 0, 1e6, 0, -100, 2e5), "EPSG:2263"),
    "web-mercator": (Affine(100, 0, 1e6, 0, -100, 6e6), "EPSG:3857"),
    "no-crs": (Affine(2, 0, 10, 0, -2, 100), None),
    "no-place": (Affine.identity(), None),
}


def smooth(shape=(40, 60), seed=0, low=0.0, high=1.0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3, axes=(-2, -1))
    return low + (high - low) * (field - field.min()) / np.ptp(field)


def pattern(shape=(12, 17), dtype="float32"):
    """Every cell differs, so any flip, shift or transposition shows."""
    return (100.5 + np.arange(np.prod(shape))).reshape(shape).astype(dtype)


def save_raster(
    path, values, transform=NORTH_UP, crs=UTM, driver="GTiff", nodata=None, options=(), **settings
):
    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    profile = {"count": count, "height": height, "width": width, "dtype": values.dtype, "nodata": nodata}
    with rasterio.open(path, "w", driver, transform=transform, crs=crs, **profile, **dict(options)) as file:
        for name, value in settings.items():
            setattr(file, name, value)
        file.write(values)
    return path


def save_netcdf(path, file_format="NETCDF4", **variables):
    """Each variable is (dims, stored values, attributes); "__" in a name separates groups."""
    name, encoding = netcdf_name(path)
    with netCDF4.Dataset(name, "w", format=file_format, encoding=encoding) as file:
        for name, (dims, values, attributes) in variables.items():
            values, attributes = np.asarray(values), dict(attributes)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(name.replace("__", "/"), values.dtype, dims, fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = values
    return path


def degrees(latitude, longitude):
    return {
        "lat": (("lat",), latitude, {"units": "degrees_north"}),
        "lon": (("lon",), longitude, {"units": "degrees_east"}),
    }


def scene_of(values, transform=NORTH_UP, crs=UTM, dims=(), **coords):
    attributes = {"units": "K", "long_name": "surface temperature", "source": "scène 1.tif"}
    return place(xr.DataArray(values, coords, (*dims, "y", "x"), attrs=attributes), transform, crs)


def swath_of(values, west=10.0):
    rows, columns = np.indices(values.shape)
    longitude = (west + 0.1 * columns + 0.02 * rows + 180) % 360 - 180
    positions = {"latitude": 50 - 0.1 * rows + 0.03 * columns, "longitude": longitude}
    return xr.DataArray(values, {name: (("y", "x"), at) for name, at in positions.items()}, ("y", "x"))


def result_of(scene):
    variables = {
        "prediction": scene,
        "standard_error": (scene / 128).assign_attrs(long_name="standard error"),
        "status": (scene.fillna(2) % 3).astype(np.uint8).drop_attrs(deep=False),
    }
    record = {"source": "scène <1> & 2.tif", "model": "gp", "settings": '{"effort": "fast"}', "seed": 7}
    return xr.Dataset(variables, attrs=record)
