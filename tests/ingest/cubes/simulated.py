"""One small simulated optical cube, as Sentinel-2 stores its numbers, in each form that users hold it."""

import numpy as np
import xarray as xr

from modis_warp.core.georeference import place
from tests.makers import NORTH_UP, UTM, save_raster, smooth

SHAPE, COUNT = (24, 32), 8
TIMES = np.datetime64("2022-01-05T10:00", "ns") + np.timedelta64(5, "D") * np.arange(COUNT)
VEGETATION, CLOUD = 4, 9
PACKING = {"scale_factor": 1e-4, "add_offset": -0.1}
FILL = {"series": True, "effort": "fast"}


def stored(shape=SHAPE):
    """The numbers (dates, rows, columns) of red, nir and scl. A cloud is bright, and no gap."""
    weather = smooth((COUNT, *shape), 1, 0, 200)
    cloudy = smooth((COUNT, *shape), 2) > 0.62
    cloudy[0] = False
    red, nir = smooth(shape, 3, 1300, 2000) + weather, smooth(shape, 4, 3500, 5000) - weather
    numbers = {"red": np.where(cloudy, 7000, red), "nir": np.where(cloudy, 7200, nir)}
    masks = {"scl": np.where(cloudy, CLOUD, VEGETATION).astype(np.uint8)}
    return {name: values.astype(np.uint16) for name, values in numbers.items()} | masks


def clear_ndvi(shape=SHAPE):
    numbers = stored(shape)
    red, nir = (numbers[name] * 1e-4 - 0.1 for name in ("red", "nir"))
    return np.where(numbers["scl"] == VEGETATION, (nir - red) / (nir + red), np.nan)


def dataset():
    variables = {
        name: (("time", "y", "x"), values, {"nodata": 0} | (PACKING if name != "scl" else {}))
        for name, values in stored().items()
    }
    return place(xr.Dataset(variables, {"time": TIMES}), NORTH_UP, UTM)


def save_files(folder):
    folder.mkdir()
    for name, values in stored().items():
        packing = {"scales": [1e-4], "offsets": [-0.1]} if name != "scl" else {}
        for time, layer in zip(TIMES.astype("M8[s]").tolist(), values, strict=True):
            save_raster(folder / f"{time:%Y%m%dT%H%M%S}_{name}.tif", layer, nodata=0, **packing)
    return folder


def assert_same_fill(result, expected):
    for name in ("time", "y", "x", "status", "prediction", "standard_error"):
        np.testing.assert_array_equal(result[name], expected[name], err_msg=name)
    assert result.rio.crs == expected.rio.crs
    assert (result.status == 1).any()
