"""Turn any reasonable DataArray into a scene (see `conventions`)."""

import logging
import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import (
    BAND_BOUNDS,
    LOWER_BOUND,
    STORED_PACKING,
    UPPER_BOUND,
    bounds_attributes,
)
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.windowed import source_of
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.meaning.decoding import decode
from modis_warp.ingest.meaning.interpretation import FILL_NAMES, RANGE_NAMES, Meaning, Origin, interpret
from modis_warp.ingest.meaning.plausibility import MANY_VALUES, reconcile, warn_if_impossible
from modis_warp.ingest.meaning.screening import outside_range, sample_rows, undeclared_fill_values
from modis_warp.ingest.products.lookup import product_of
from modis_warp.ingest.quality.flags import with_domain

logger = logging.getLogger(__name__)

_PACKING = ("scale_factor", "add_offset")
_OF_THE_STORAGE = (*FILL_NAMES, *RANGE_NAMES, *_PACKING, "flag_values", "flag_meanings")
# Noise may put a few observations beyond a bound, as it does dark radiances below zero.
_STRAYS = 0.05


def rasters_of(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the variables that have rows and columns, each with its CRS."""
    bounds = {c.attrs.get("bounds", c.encoding.get("bounds")) for c in data.coords.values()}
    # Unless told otherwise, xarray leaves the CRS among the variables.
    mappings = [n for n, v in data.data_vars.items() if {"crs_wkt", "grid_mapping_name"} & set(v.attrs)]
    arrays = data.set_coords([name for name in mappings if data[name].ndim < 2]).data_vars
    return {str(name): array for name, array in arrays.items() if array.ndim >= 2 and name not in bounds}


def only_variable(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return an array as it is, and of a Dataset the one variable that has rows and columns."""
    if not isinstance(data, xr.Dataset):
        return data
    if len(rasters := rasters_of(data)) != 1:
        raise InputError(
            f"The Dataset has {len(rasters)} variables with rows and columns: {', '.join(rasters)}. "
            "Choose one, as dataset[name], to get a DataArray."
        )
    return next(iter(rasters.values()))


def as_scene(array: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return physical values of shape (..., y, x), NaN where missing, leaving `array` as it is."""
    array = only_variable(array)
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"A scene is an xarray DataArray, not a {type(array).__name__}. Read a file with open_scene, "
            "or wrap an array in xarray.DataArray."
        )
    if array.dtype.kind not in "iuf":
        raise InputError(f"{label_of(array)} holds {array.dtype} values. Only real numbers can be filled.")
    stored = to_yx(array)
    check_grid(stored.shape, label_of(array))
    label, attributes = label_of(stored), Attributes(stored.attrs)
    name, origin = str(stored.name or attributes.text("long_name")), Origin(product_of(attributes))
    meaning = interpret(name, stored.dtype, attributes, origin)
    if meaning.as_declared:
        meaning = reconcile(meaning, _sample(stored), label)
    bounds = bounds_attributes([meaning.bounds])
    outside = _cells_outside(stored.data, meaning) if stored.dtype.kind != "f" or meaning.scaled else None
    if outside is None:
        # Someone has unpacked these values, and may have changed them since.
        packing = Attributes({key: stored.encoding[key] for key in _PACKING if key in stored.encoding})
        packed = interpret(
            name,
            np.dtype(stored.encoding.get("dtype", stored.dtype)),
            Attributes(attributes, packing),
            origin,
        )
        stored, outside = _as_in_its_file(stored, packing, packed)
        bounds = bounds_attributes([packed.bounds])
        meaning = replace(meaning, valid=(-math.inf, math.inf), special=())
    if meaning.remark:
        logger.warning(f"{label}: {meaning.remark}")

    # A reader has screened whatever names its source, and a lazy array must not be read here.
    unscreened = "source" not in stored.attrs and stored.chunks is None
    if unscreened and not meaning.fills:
        known = np.ma.masked_where(meaning.missing(stored.data), stored.data)
        guessed = undeclared_fill_values(
            known, label, declared=bool(np.isnan(stored.data).any()), bounded=len(bounds) == 2
        )
        meaning = replace(meaning, fills=tuple(guessed))
    values = _physical(stored.data, meaning)
    scene = stored.copy(deep=False, data=values)
    scene.attrs = bounds | {k: v for k, v in stored.attrs.items() if str(k).lower() not in _OF_THE_STORAGE}
    if unscreened:
        warn_if_impossible(meaning, sample_rows(values), label)
    return with_domain(_without_stale_bounds(scene), outside, label)


def _cells_outside(numbers: Any, meaning: Meaning) -> dict[str, np.ndarray]:
    layers = tuple(range(numbers.ndim - 2))
    return {
        f"its legend has {code.value:g}, {code.text}": np.asarray((numbers == code.value).any(axis=layers))
        for code in meaning.outside
    }


def _as_in_its_file(
    array: xr.DataArray, packing: Attributes, packed: Meaning
) -> tuple[xr.DataArray, dict[str, np.ndarray]]:
    """Finish what xarray began: it always multiplies by the scale, and heeds no valid range or legend.

    Returns the cells outside too. An array that has been changed since is left alone.
    """
    scale, offset = packing.decimal("scale_factor") or 1, packing.decimal("add_offset") or 0
    rescaled = (scale, offset) != (packed.scale, packed.offset)
    if packed.dtype.kind not in "iu" or not (rescaled or packed.special or np.isfinite(packed.valid).any()):
        return array, {}
    sample = (_sample(array) - offset) / scale
    missing = sample[packed.missing(sample.round())]
    mostly_beyond = missing.size > sample.size / 2 and np.unique(missing).size > MANY_VALUES
    if mostly_beyond or (np.abs(sample - sample.round()) > 0.1).any():
        return array, {}
    numbers = ((array.data.astype(np.float64) - offset) / scale).round()
    decoded = _physical(numbers, packed)
    values = decoded if rescaled else np.where(np.isnan(decoded), np.nan, array.data)
    return array.copy(deep=False, data=values.astype(array.dtype)), _cells_outside(numbers, packed)


def _physical(stored: Any, meaning: Meaning) -> Any:
    if source_of(stored) is not None and not (meaning.scaled or meaning.declares_gaps or meaning.special):
        return stored  # a series as `read_series` has decoded it, whose windows stay at hand
    if isinstance(stored, da.Array):
        return stored.map_blocks(_physical, meaning, dtype=np.result_type(meaning.dtype, np.float32))
    return decode(np.ma.masked_array(stored), meaning)


def _without_stale_bounds(scene: xr.DataArray) -> xr.DataArray:
    """xarray carries labels through arithmetic, so kelvins turned to Celsius keep their old bounds."""
    stale = not _keeps_to(scene, scene.attrs.get(LOWER_BOUND), scene.attrs.get(UPPER_BOUND))
    if set(BAND_BOUNDS) <= set(scene.coords):
        bands = (
            [scene.isel(band=at) for at in range(scene.sizes["band"])] if "band" in scene.dims else [scene]
        )
        stale |= not all(_keeps_to(band, *(float(band[name]) for name in BAND_BOUNDS)) for band in bands)
    if stale:
        logger.info(f"{label_of(scene)}: its values do not keep to its own bounds, which are ignored.")
        scene = scene.drop_vars(BAND_BOUNDS, errors="ignore")
        scene.attrs = {
            k: v for k, v in scene.attrs.items() if k not in (LOWER_BOUND, UPPER_BOUND, STORED_PACKING)
        }
    return scene


def _keeps_to(scene: xr.DataArray, low: float | None, high: float | None) -> bool:
    if low is None and high is None:
        return True
    limits = -math.inf if low is None else low, math.inf if high is None else high
    beyond = outside_range(_sample(scene).astype(scene.dtype), limits)
    return beyond.sum() <= _STRAYS * beyond.size


def _sample(array: xr.DataArray) -> np.ndarray:
    """Return some finite values: of a lazy array, from the first of a few chunks that holds any."""
    parts: Any = [array.data]
    if array.chunks is not None:
        count = array.data.npartitions
        chosen = dict.fromkeys((count // 2, 0, count - 1, count // 4))
        blocks = (array.data.blocks[np.unravel_index(at, array.data.numblocks)] for at in chosen)
        parts = (block.compute(scheduler="synchronous") for block in blocks)
    samples = (sample_rows(part, 100_000) for part in parts)
    return next((sample[np.isfinite(sample)] for sample in samples if np.isfinite(sample).any()), np.empty(0))
