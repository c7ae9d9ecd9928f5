"""A simulated growing season over farmland, as Sentinel-2 would see it through cloud and haze."""

import numpy as np
import xarray as xr
from affine import Affine
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from modis_warp.core.georeference import place

SHAPE, FIELD = (48, 72), (8, 12)
DAYS = np.arange(60, 305, 5)
# The days of the year on which each crop turns green, and on which it is harvested.
CROPS = np.array([(95, 200), (165, 275), (130, 250)])
VEGETATION, CLOUD = 4, 9  # scene classes
MASKED_ABOVE = 0.3  # thinner cloud passes the mask, as haze


def simulate_season(seed: int = 0) -> xr.Dataset:
    """Return the bands B04 and B08, the scene classes SCL, and the ground's own NDVI as `truth`."""
    rng = np.random.default_rng(seed)

    def smooth(width: float) -> np.ndarray:
        noise = gaussian_filter(rng.standard_normal(SHAPE), width)
        return (noise - noise.mean()) / noise.std()

    fields = np.floor_divide(SHAPE, FIELD)
    calendar = CROPS[rng.integers(len(CROPS), size=fields)] + rng.normal(0, 7, (*fields, 2))
    greening, harvest = (np.kron(days, np.ones(FIELD)) for days in np.moveaxis(calendar, -1, 0))
    day = DAYS[:, None, None]
    cover = expit((day - greening) / 10) * expit((harvest - day) / 6) * (0.88 + 0.04 * smooth(2))
    soil = 1 + 0.08 * smooth(1.5)
    red, nir = 0.14 * soil * (1 - cover) + 0.025 * cover, 0.2 * soil * (1 - cover) + 0.48 * cover

    opacity = np.array([np.clip(0.25 * smooth(9) + rng.normal(0, 0.4), 0, 1) for _ in DAYS])
    layers = {
        name: ground + opacity * (0.6 - ground) + rng.normal(0, 0.003, ground.shape)
        for name, ground in (("B04", red), ("B08", nir))
    }
    layers |= {"SCL": np.where(opacity > MASKED_ABOVE, CLOUD, VEGETATION), "truth": (nir - red) / (nir + red)}
    season = xr.Dataset(
        {name: (("time", "y", "x"), values.astype(np.float32)) for name, values in layers.items()},
        {"time": (np.datetime64("2021-12-31") + DAYS).astype("datetime64[ns]")},
    )
    return place(season, Affine(20, 0, 500_000, 0, -20, 5_000_000), "EPSG:32633")
