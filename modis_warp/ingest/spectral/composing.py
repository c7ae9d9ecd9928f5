"""Make one image of bands that were read one by one, computing any index among them."""

import logging
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.conventions import (
    BAND_BOUNDS,
    COMMON_NAME,
    DOMAIN,
    LOWER_BOUND,
    STORED_PACKING,
    UPPER_BOUND,
    bounds_attributes,
)
from modis_warp.core.georeference import is_swath
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.align import align
from modis_warp.ingest.bands import label_bands, with_common_names
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.meaning.fields import NOTES, Notes
from modis_warp.ingest.meaning.screening import outside_range, sample_rows
from modis_warp.ingest.products.facts import TOP_OF_ATMOSPHERE
from modis_warp.ingest.products.indices import SpectralIndex
from modis_warp.ingest.spectral.finding import StoredBand, WantedBand

logger = logging.getLogger(__name__)

_OF_ONE_BAND = ("long_name", "standard_name", "units", COMMON_NAME, LOWER_BOUND, UPPER_BOUND)
# No reflectance is this large, so such values are stored numbers.
_UNSCALED = 10


def compose(
    wanted: Sequence[WantedBand],
    images: Mapping[StoredBand, xr.DataArray],
    valid_range: Sequence[float] | None,
) -> xr.DataArray:
    """Return the `wanted` bands on the finest grid among their `images`. The range applies to indices."""
    if len(images) == 1 and wanted[0].index is None:
        ((stored, image),) = images.items()
        return image if "band" in image.dims else with_common_names(image, [stored.common_name])
    finest = max(images.values(), key=lambda image: math.prod(image.shape[-2:]))
    values = {stored: _on_cells_of(finest, image, stored) for stored, image in images.items()}
    layers, labels = [], []
    for band in wanted:
        if band.index is None:
            layers.append(values[band.parts[0]])
            labels.append(images[band.parts[0]].attrs | {COMMON_NAME: band.parts[0].common_name})
        else:
            _check_scales(band.index, {part: images[part] for part in band.parts})
            layers.append(_index_of(band.index, [values[part] for part in band.parts], valid_range))
            name = _name_of(band.index, images[band.parts[0]])
            labels.append({"long_name": name, "units": "1"} | bounds_attributes([(-1, 1)], valid_range))

    blank = finest.drop_vars(["band", "band_name", "band_units", COMMON_NAME, *BAND_BOUNDS], errors="ignore")
    shared = {name: value for name, value in finest.attrs.items() if name not in _OF_ONE_BAND}
    if any(band.index for band in wanted):
        shared.pop(STORED_PACKING, None)
    if len(wanted) == 1:
        scene = xr.DataArray(layers[0], blank.coords, blank.dims, attrs=shared | labels[0])
        scene = scene.rename(wanted[0].label)
    else:
        scene = xr.DataArray(np.stack(layers), blank.coords, ("band", *blank.dims), attrs=shared).rename(None)
        scene = _with_labels(scene, wanted, labels)
    if DOMAIN in scene.coords and scene.chunks is None:
        observed = np.isfinite(scene.data).any(axis=tuple(range(scene.ndim - 2)))
        scene = scene.assign_coords({DOMAIN: (("y", "x"), scene[DOMAIN].to_numpy() | observed)})
    reasons = [image.encoding[NOTES].why_empty for image in images.values()]
    notes = Notes(why_empty=reasons[0] if all(reasons) else None)
    if not notes.why_empty and scene.chunks is None and np.isnan(scene.data).all():
        notes.why_empty = f"{wanted[0].parts[0].path} has no cell with a valid {wanted[0].label}. " + Message(
            "Choose another file, or loosen {--valid-range} or {--quality} if you gave them."
        )
    scene.encoding = {key: finest.encoding[key] for key in finest.encoding.keys() & {"grid_mapping"}}
    scene.encoding[NOTES] = notes
    return scene


def _on_cells_of(finest: xr.DataArray, image: xr.DataArray, stored: StoredBand) -> Any:
    """Coarser cells are copied: interpolating would invent observations, and spread their gaps."""
    on_map = "x" in finest.coords and "x" in image.coords and not is_swath(finest)
    if (
        "band" in image.dims
        or image.shape[:-2] != finest.shape[:-2]
        or not (on_map or image.shape == finest.shape)
    ):
        raise InputError(
            f"{stored.path}: {stored.name} does not have the layers or the cells of the other bands, so they "
            "cannot be joined. Open them one at a time."
        )
    return align(image, finest, resampling="nearest").data if on_map and image is not finest else image.data


def _name_of(index: SpectralIndex, part: xr.DataArray) -> str:
    """An index of bands that still have the atmosphere in them is another quantity, and is named so."""
    uncorrected = any(meaning.quantity == TOP_OF_ATMOSPHERE for meaning in part.encoding[NOTES].meanings)
    return f"top-of-atmosphere {index.name}" if uncorrected else index.name


def _index_of(index: SpectralIndex, bands: Sequence[Any], valid_range: Sequence[float] | None) -> Any:
    compute = partial(_computed, index=index, valid_range=valid_range)
    if all(isinstance(band, np.ndarray) for band in bands):
        return compute(*bands)
    first, *others = map(da.asarray, bands)
    others = [band.rechunk(first.chunks, method="tasks") for band in others]
    return da.map_blocks(compute, first, *others, meta=np.empty(0, np.float32))


def _computed(*bands: np.ndarray, index: SpectralIndex, valid_range: Sequence[float] | None) -> np.ndarray:
    # Over water and shadow the atmosphere's correction may overshoot, which would throw a ratio anywhere.
    with np.errstate(divide="ignore", invalid="ignore"):
        values = index.formula(*(np.maximum(band, 0) for band in bands)).astype(np.float32)
    return np.where(outside_range(values, (-1, 1)) | outside_range(values, valid_range), np.nan, values)


def _check_scales(index: SpectralIndex, images: Mapping[StoredBand, xr.DataArray]) -> None:
    """Stored numbers give the right index only if they have no offset, and the formula is a pure ratio."""
    for stored, image in images.items():
        meanings = image.encoding[NOTES].meanings
        if any(meaning.scaled for meaning in meanings) or not meanings:
            continue
        if image.chunks is None:
            sample = sample_rows(image.data)
            unscaled = np.isfinite(sample).any() and np.nanmedian(sample) > _UNSCALED
        else:
            unscaled = meanings[0].dtype.kind != "f"
        found = f"{stored.path} holds stored numbers, whose scale is unknown"
        if unscaled and index.needs_scale:
            raise InputError(
                f"{found}, and {index.name} needs reflectances. Set the file's scale and offset."
            )
        if unscaled:
            said = f"{found}. {index.name} is right only if they have no offset. Set any in the file."
            logger.warning(Remark("index of stored numbers", said))


def _with_labels(scene: xr.DataArray, wanted: Sequence[WantedBand], labels: Sequence[dict]) -> xr.DataArray:
    """Give a stack its coordinates along `band`, and the attributes that all of its bands share."""
    names = [str(label.get("long_name") or band.label) for band, label in zip(wanted, labels, strict=True)]
    scene = scene.assign_coords(band=[band.label for band in wanted])
    scene = label_bands(scene, names, [str(label.get("units", "")) for label in labels])
    scene = with_common_names(scene, [label.get(COMMON_NAME, "") for label in labels])
    # What is left of "red surface reflectance" and "nir surface reflectance" is the same.
    quantities = dict.fromkeys(
        str(label["long_name"]).removeprefix(f"{label.get(COMMON_NAME)} ")
        for label in labels
        if "long_name" in label
    )
    ranges = [(label.get(LOWER_BOUND, -math.inf), label.get(UPPER_BOUND, math.inf)) for label in labels]
    scene.attrs |= bounds_attributes(ranges) | ({"long_name": "; ".join(quantities)} if quantities else {})
    if len(set(ranges)) == 1:
        return scene
    ends = zip(BAND_BOUNDS, np.transpose(ranges), strict=True)
    return scene.assign_coords({name: ("band", values) for name, values in ends})
