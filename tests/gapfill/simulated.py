"""Small simulated scenes, and the cheapest model that fills them."""

import numpy as np
import xarray as xr
from affine import Affine
from scipy.ndimage import gaussian_filter

from modis_warp.core.georeference import place

CHEAP = {"model": "gp", "effort": "fast"}
CHEAP_FLAGS = ("--model", "gp", "--effort", "fast")
UTM = Affine(1000, 0, 500_000, 0, -1000, 4_000_000)


def field(shape, seed=0, scale=4.0):
    """A smooth random surface with a little noise, of mean about 20 and spread 1."""
    random = np.random.default_rng(seed)
    smooth = gaussian_filter(random.standard_normal(shape), scale, axes=(-2, -1), mode="wrap")
    return (20 + smooth / smooth.std() + 0.05 * random.standard_normal(shape)).astype(np.float32)


def holes(shape, seed=0, share=0.25, scale=1.5):
    blobs = field(shape, seed + 1000, scale)
    return blobs > np.quantile(blobs, 1 - share)


def on_map(values, transform=UTM, crs="EPSG:32611"):
    dims = ("time", "band", "y", "x")[-values.ndim :]
    return place(xr.DataArray(values, dims=dims, attrs={"units": "K"}), transform, crs)


def gapped(shape=(24, 30), seed=0):
    """A scene with gaps, and its true values."""
    truth = field(shape, seed)
    return on_map(np.where(holes(shape, seed), np.nan, truth)), truth


def rmse(result, truth):
    filled = result.status.values == 1
    return float(np.sqrt(np.mean((result.prediction.values - truth)[filled] ** 2)))
