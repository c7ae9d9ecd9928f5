"""The fill that analysts know already, GDAL's fillnodata, as the mark to beat."""

import math

import numpy as np
from rasterio.fill import fillnodata

BASELINE = "gdal_fillnodata"


def fill_with_gdal(layer: np.ndarray) -> np.ndarray:
    """Fill the NaNs of one (rows, columns) layer by inverse-distance weighting, however far the data are."""
    observed = np.isfinite(layer)
    if not observed.any():
        return layer
    # GDAL works in float32, which would round away small variations about a large level.
    level = layer[observed].mean()
    centred = (layer - level).astype(np.float32)
    filled = fillnodata(centred, observed.astype(np.uint8), max_search_distance=math.hypot(*layer.shape))
    return np.where(observed, layer, filled + np.float64(level))
