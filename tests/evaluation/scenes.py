"""Small simulated scenes, and fills of them whose scores are known."""

import numpy as np
import xarray as xr
from affine import Affine

from modis_warp.core.georeference import place

GRID = Affine(1000, 0, 400_000, 0, -1000, 5_000_000)


def wavy_scene(rows=24, columns=32, **attributes):
    y, x = np.indices((rows, columns))
    noise = 0.1 * np.random.default_rng(0).standard_normal((rows, columns))
    values = 280 + 5 * np.sin(x / 4) * np.cos(y / 5) + 0.2 * y + noise
    attributes = {"units": "K", "long_name": "temperature", "source": "wavy.tif"} | attributes
    return place(xr.DataArray(values, dims=("y", "x"), attrs=attributes), GRID, "EPSG:32633")


def biased_fill(truth, bias=1.0, sd=2.0):
    """A fill of the first six columns that is too high by `bias`."""
    gaps = xr.zeros_like(truth, dtype="uint8")
    gaps[..., :6] = 1
    variables = {"prediction": truth.values + bias * gaps.values, "standard_error": sd * gaps.values}
    return xr.Dataset(
        {name: truth.copy(data=values) for name, values in variables.items()}
        | {"status": gaps.drop_attrs(deep=False)},
        attrs={"source": truth.attrs["source"], "settings": '{"model": "gp", "seed": 0}'},
    )
