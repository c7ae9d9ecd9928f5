"""Assemble the result Dataset (see `conventions`) and the record of how it was made."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core import conventions as names
from modis_warp.core.axes import spatial_dims
from modis_warp.core.options import as_keywords
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import FIRST_QUANTILE, MEAN, SPREAD, STATUS, SUSPICION, first_sample
from modis_warp.version import __version__

# These describe the quantity or its storage. A scene's other attributes describe the whole result.
_OF_THE_QUANTITY = (
    "units",
    "long_name",
    "standard_name",
    names.LOWER_BOUND,
    names.UPPER_BOUND,
    names.COMMON_NAME,
)
_OF_THE_STORAGE = (
    names.STORED_PACKING,
    names.SOURCE_FILES,
    "grid_mapping",
    "coordinates",
    "valid_range",
    "valid_min",
    "valid_max",
    "ancillary_variables",
)


def variables_of(finished: Any, settings: Settings, *, screened: bool) -> dict[str, Any]:
    """Name the `finished` channels, NumPy's or Dask's. The arrays end in (layers, rows, columns)."""
    channels = finished.swapaxes(0, 1)
    arrays = {
        names.PREDICTION: channels[MEAN],
        names.STANDARD_ERROR: channels[SPREAD],
        names.STATUS: channels[STATUS].astype(np.uint8),
        names.QUANTILES: channels[FIRST_QUANTILE : first_sample(settings)],
        names.SAMPLES: channels[first_sample(settings) :],
        **({names.SUSPICION: channels[SUSPICION]} if screened else {}),
    }
    return {name: array for name, array in arrays.items() if array.size}


def to_dataset(
    arrays: Mapping[str, Any], scene: xr.DataArray, settings: Settings, overlay_names: Mapping[str, Any]
) -> xr.Dataset:
    """Label the arrays of `variables_of`. `overlay_names` say which other rasters were used."""
    quantity = {name: scene.attrs[name] for name in _OF_THE_QUANTITY if name in scene.attrs}
    subject = quantity["long_name"] if isinstance(quantity.get("long_name"), str) else "the prediction"
    units = {"units": quantity["units"]} if "units" in quantity else {}
    attributes = {
        names.PREDICTION: quantity,
        names.STANDARD_ERROR: {"long_name": f"standard error of {subject}", **units},
        names.STATUS: {"long_name": "0 observed, 1 filled, 2 left empty, 3 replaced"},
        names.SUSPICION: {"long_name": "chance that the observation is spoiled by cloud", "units": "1"},
        names.QUANTILES: {"long_name": f"quantiles of {subject}", **units},
        names.SAMPLES: {"long_name": f"conditional simulations of {subject}", **units},
    }
    extra_dims = {names.QUANTILES: ("quantile",), names.SAMPLES: ("sample",)}
    mapping = scene.rio.grid_mapping
    encoding = {"grid_mapping": mapping} if mapping in scene.coords else {}
    variables = {
        name: xr.Variable(
            (*extra_dims.get(name, ()), *scene.dims),
            array.reshape(*array.shape[:-3], *scene.shape),
            attributes[name],
            encoding,
        )
        for name, array in arrays.items()
    }
    result = xr.Dataset(variables, scene.coords, _record(scene, settings, overlay_names))
    if settings.quantiles:
        result = result.assign_coords(quantile=list(settings.quantiles))
    if settings.samples:
        result = result.assign_coords(sample=np.arange(1, settings.samples + 1))
    return result


def in_layout_of(result: xr.Dataset, original: xr.DataArray) -> xr.Dataset:
    """Give the result the dimension names and order of the array that the user passed."""
    renamed = {
        ours: theirs for ours, theirs in zip("yx", spatial_dims(original), strict=True) if ours != theirs
    }
    return result.rename(renamed).transpose(..., *original.dims)


def _record(scene: xr.DataArray, settings: Settings, overlay_names: Mapping[str, Any]) -> dict[str, Any]:
    inherited = {
        name: value for name, value in scene.attrs.items() if name not in _OF_THE_QUANTITY + _OF_THE_STORAGE
    }
    recorded = {name: _plain(value) for name, value in as_keywords(settings).items()}
    recorded |= {"bounds": _plain(settings.limits), **overlay_names}
    return inherited | {
        "source": scene.attrs.get("source", "array"),
        "model": settings.model,
        "settings": json.dumps(recorded, ensure_ascii=False),
        "seed": settings.seed,
        "modis_warp_version": __version__,
        "format_version": names.RESULT_FORMAT_VERSION,
    }


def _plain(value: Any) -> Any:
    """What JSON can say of a choice: no bound is null."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value
