"""Turn any reasonable DataArray into a scene (see `conventions`)."""

import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.meaning.screening import undeclared_fill_values

_GAP_MARKERS = ("_FillValue", "missing_value", "nodata")
_PACKING = ("scale_factor", "add_offset")


def as_scene(array: xr.DataArray) -> xr.DataArray:
    """Return physical values of shape (..., y, x), NaN where missing, leaving `array` as it is."""
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"A scene is an xarray DataArray, not a {type(array).__name__}. Read a file with open_scene, "
            "choose one variable of a Dataset, or wrap an array in xarray.DataArray."
        )
    if array.dtype.kind not in "iuf":
        raise InputError(f"{label_of(array)} holds {array.dtype} values. Only real numbers can be filled.")
    stored = to_yx(array)
    check_grid(stored.shape, label_of(array))
    values = stored.data.astype(np.result_type(stored.dtype, np.float32))
    gaps = ~np.isfinite(values)
    for marker in _gap_markers(stored):
        gaps |= values == values.dtype.type(marker)
    scale, offset = float(stored.attrs.get("scale_factor", 1)), float(stored.attrs.get("add_offset", 0))
    scene = stored.copy(deep=False, data=np.where(gaps, np.nan, values * scale + offset))
    scene.attrs = {name: value for name, value in stored.attrs.items() if name not in _GAP_MARKERS + _PACKING}
    return scene


def _gap_markers(stored: xr.DataArray) -> list[float]:
    declared = [value for name in _GAP_MARKERS for value in np.ravel(stored.attrs.get(name, ()))]
    markers = [float(value) for value in declared if value is not None]
    # A reader has screened whatever names its source, and a lazy array must not be read here.
    if markers or "source" in stored.attrs or stored.chunks is not None:
        return markers
    values = stored.to_numpy()
    return undeclared_fill_values(values, label_of(stored), declared=bool(np.isnan(values).any()))
