"""The simulated series behind `modis-warp demo`: a fortnight of land surface temperature."""

import numpy as np
import xarray as xr
from affine import Affine
from scipy.ndimage import gaussian_filter

from modis_warp.core.georeference import place

_SHAPE = (14, 48, 64)  # dates, rows, columns
_OVERCAST_DATE = 8


def simulate_series(seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a stack (time, y, x) under clouds, one date wholly so, and the same without them.

    Fields and hills keep their pattern from day to day, though sunshine sharpens it. The weather that lies
    over them is smooth, and changes within a few days.
    """
    random = np.random.default_rng(seed)
    dates, rows, columns = _SHAPE
    fields = np.kron(random.standard_normal((rows // 4, columns // 8)), np.ones((4, 8)))
    ground = 1.5 * fields + 2.5 * _noise(random, (rows, columns), (5, 5))
    sunshine = 1 + 0.2 * _noise(random, (dates, 1, 1), (1, 0, 0))
    weather = 2 * _noise(random, (dates, 1, 1), (1.5, 0, 0)) + _noise(random, _SHAPE, (0.8, 7, 7))
    values = 300 + sunshine * ground + weather + 0.2 * random.standard_normal(_SHAPE)

    cloud = _noise(random, _SHAPE, (0, 5, 6)) + 0.25 * _noise(random, _SHAPE, (0, 1, 1))
    cloudy = cloud > random.uniform(0.1, 1.2, (dates, 1, 1))
    cloudy[_OVERCAST_DATE] = True

    times = (np.datetime64("2021-07-01") + np.arange(dates)).astype("datetime64[ns]")
    attributes = {"long_name": "simulated land surface temperature", "units": "K"}
    truth = xr.DataArray(values.astype(np.float32), {"time": times}, ("time", "y", "x"), "lst", attributes)
    truth = place(truth, Affine(1000, 0, 400_000, 0, -1000, 4_500_000), "EPSG:32630")
    return truth.copy(data=np.where(cloudy, np.nan, truth)), truth


def _noise(random: np.random.Generator, shape: tuple[int, ...], widths: tuple[float, ...]) -> np.ndarray:
    """Smoothed noise of unit variance."""
    field = gaussian_filter(random.standard_normal(shape), widths, mode="wrap")
    return (field - field.mean()) / field.std()
