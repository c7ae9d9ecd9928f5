"""Put the masks, regions and covariates of an image or of a series on its grid."""

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.nearness import within
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.errors import InputError
from modis_warp.grids.aspect import cell_metres
from modis_warp.grids.target_grid import parse_length
from modis_warp.ingest.overlays.covariates import read_covariate
from modis_warp.ingest.overlays.dated import DateMatcher
from modis_warp.ingest.overlays.masks import read_mask, read_region
from modis_warp.ingest.overlays.options import Overlays, is_everywhere, name_of


def align_overlays(
    overlays: Overlays, scene: xr.DataArray, *, by_date: bool = False, date_format: str | None = None
) -> AlignedOverlays:
    """Read each overlay onto the grid of `scene`, lazily if the scene is lazy.

    Where the scene's dates borrow from each other, pass `by_date`: a folder, a wildcard, a cube or dated
    files then give each date its own layer. Their names are read in the `date_format`, which by default is
    the one that the scene was opened with.
    """
    matcher = DateMatcher.of(scene, date_format) if by_date else None
    arrays: dict[str, list[Any]] = {}
    names: dict[str, Any] = {}
    for option, read in (("mask", _read_mask), ("region", _read_region), ("covariates", read_covariate)):
        given = overlays.each(option)
        fixed, dated = matcher.part(given, option) if matcher else (given, [])
        arrays[option] = [array for each in fixed for array in read(each, scene)] + [a for _, a in dated]
        listed = [*map(name_of, fixed), *(name for name, _ in dated)]
        # A result's record lists the covariates if they came as a list, and the others if there are several.
        as_list = overlays.lists_covariates if option == "covariates" else len(listed) > 1
        names[option] = listed if as_list or dated else next(iter(listed), None)

    # The area to fill does not vary, so a cell is in a dated region if it is on any date.
    regions = [np.asarray(region.any(axis=tuple(range(region.ndim - 2)))) for region in arrays["region"]]
    region = reduce(operator.and_, regions) if regions else None
    if region is not None and not region.any():
        raise InputError(
            "The regions have no cell in common, and a cell is filled only if it lies in all of them. "
            "To fill several areas, put them in one file."
        )
    masked = reduce(operator.or_, arrays["mask"]) if arrays["mask"] else None
    aligned = AlignedOverlays(masked, region, overlays.everywhere, arrays["covariates"], names)
    return _with_distances(aligned, overlays, scene)


def _read_mask(mask: Any, scene: xr.DataArray) -> list[Any]:
    return [read_mask(mask, scene).data]


def _read_region(region: Any, scene: xr.DataArray) -> list[Any]:
    return [] if is_everywhere(region) else [read_region(region, scene).data]


def _with_distances(aligned: AlignedOverlays, overlays: Overlays, scene: xr.DataArray) -> AlignedOverlays:
    """Add what depends on where the gaps are, once all masks are known. Lazy if the scene is."""
    if not (overlays.grow_gaps or overlays.reach):
        return aligned
    masked, region, names = aligned.masked, aligned.region, dict(aligned.names)
    missing = np.isnan(scene.data) if masked is None else np.isnan(scene.data) | masked
    if overlays.grow_gaps:
        # A coast or the edge of a swath is no cloud's edge.
        inside: Any = True if region is None else region
        if DOMAIN in scene.coords and not aligned.everywhere:
            inside = inside & scene[DOMAIN].variable.set_dims(scene.sizes).data.astype(bool)
        # With half a cell more, one step takes in all eight neighbours.
        edges = within(missing & inside, overlays.grow_gaps + 0.5) & inside
        masked, missing = edges if masked is None else edges | masked, edges | missing
        names["grow_gaps"] = int(overlays.grow_gaps)
    if overlays.reach:
        reached = within(~missing, parse_length(overlays.reach)[0], *cell_metres(scene))
        region, names["max_distance"] = reached if region is None else reached & region, overlays.reach
    return replace(aligned, masked=masked, region=region, names=names)
