"""Keep each band of a result to its own declared range."""

import xarray as xr

from modis_warp.core.conventions import BAND_BOUNDS, PREDICTION, QUANTILES, SAMPLES, STATUS, Status


def within_band_bounds(result: xr.Dataset) -> xr.Dataset:
    """Clip what was filled to the bounds of each band, if the scene gave them, and drop those labels."""
    if not set(BAND_BOUNDS) <= set(result.coords):
        return result
    low, high = (result[name].variable.astype(result[PREDICTION].dtype) for name in BAND_BOUNDS)
    observed = result[STATUS].variable == Status.OBSERVED
    result = result.drop_vars(BAND_BOUNDS)
    for name in {PREDICTION, QUANTILES, SAMPLES} & set(result.data_vars):
        values = result[name].variable
        result[name] = result[name].copy(data=values.where(observed, values.clip(low, high)).data)
    return result
