"""Open the masks, regions and covariates that accompany a scene."""

import operator
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.messages import without_advice
from modis_warp.core.nearness import within
from modis_warp.core.options import parse_number
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.wording import Message, Option
from modis_warp.errors import InputError
from modis_warp.grids.aspect import cell_metres
from modis_warp.grids.target_grid import parse_length
from modis_warp.ingest.covariates import read_covariate
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.masks import EVERYWHERE, as_rule, as_word, read_mask, read_region
from modis_warp.ingest.options import Raster

_RASTERS = ("mask", "region", "covariates")


@dataclass(frozen=True)
class Overlays:
    """Those keywords of `fill` that mark cells or name other rasters. Of several rasters, all apply."""

    mask: Raster | Sequence[Raster] | None = None
    region: Raster | Sequence[Raster] | None = None
    covariates: Raster | Sequence[Raster] = ()
    grow_gaps: int = 0
    reach: str | None = None  # a maximum distance that has a unit: see `split_distance`

    def __post_init__(self) -> None:
        if not isinstance(self.grow_gaps, Integral) or self.grow_gaps < 0:
            raise InputError(
                Message(
                    "{--grow-gaps} is {grow_gaps!r}. Give a whole number of cells, zero or more.",
                    grow_gaps=self.grow_gaps,
                )
            )

    @property
    def everywhere(self) -> bool:
        """Whether the cells outside the product are to be filled too."""
        return any(map(_is_everywhere, each_of(self.region)))

    def while_reading(self) -> AbstractContextManager[None]:
        """A reader knows nothing of the region, and would call cells empty that are about to be filled."""
        return without_advice(Option("region", EVERYWHERE)) if self.everywhere else nullcontext()

    def align_with(self, scene: xr.DataArray) -> AlignedOverlays:
        """Read each onto the grid of `scene`."""
        return self.with_distances(self._read_onto(scene), scene)

    def with_distances(self, aligned: AlignedOverlays, scene: xr.DataArray) -> AlignedOverlays:
        """Add what depends on where the gaps are, once all masks are known. Lazy if the scene is."""
        if not (self.grow_gaps or self.reach):
            return aligned
        masked, region, names = aligned.masked, aligned.region, dict(aligned.names)
        missing = np.isnan(scene.data) if masked is None else np.isnan(scene.data) | masked
        if self.grow_gaps:
            # A coast or the edge of a swath is no cloud's edge.
            inside: Any = True if region is None else region
            if DOMAIN in scene.coords and not aligned.everywhere:
                inside = inside & scene[DOMAIN].variable.set_dims(scene.sizes).data.astype(bool)
            # With half a cell more, one step takes in all eight neighbours.
            edges = within(missing & inside, self.grow_gaps + 0.5) & inside
            masked, missing = edges if masked is None else edges | masked, edges | missing
            names["grow_gaps"] = int(self.grow_gaps)
        if self.reach:
            reached = within(~missing, parse_length(self.reach)[0], *cell_metres(scene))
            region, names["max_distance"] = reached if region is None else reached & region, self.reach
        return replace(aligned, masked=masked, region=region, names=names)

    def _read_onto(self, scene: xr.DataArray) -> AlignedOverlays:
        masks = [read_mask(mask, scene).data for mask in each_of(self.mask)]
        regions = [read_region(area, scene).data for area in each_of(self.region) if not _is_everywhere(area)]
        region = reduce(operator.and_, regions) if regions else None
        if region is not None and not region.any():
            raise InputError(
                "The regions have no cell in common, and a cell is filled only if it lies in all of them. "
                "To fill several areas, put them in one file."
            )
        alone = isinstance(self.covariates, str | Path | xr.DataArray | np.ndarray)
        covariates: Any = [self.covariates] if alone else self.covariates
        names = {
            "covariates": _name_of(self.covariates) if alone else [_name_of(each) for each in covariates]
        }
        for option in ("mask", "region"):
            listed = [_name_of(each) for each in each_of(getattr(self, option))]
            names[option] = listed if len(listed) > 1 else next(iter(listed), None)
        return AlignedOverlays(
            everywhere=self.everywhere,
            covariates=[plane for covariate in covariates for plane in read_covariate(covariate, scene)],
            masked=reduce(operator.or_, masks) if masks else None,
            region=region,
            names=names,
        )

    def files(self) -> list[Path]:
        """The files that are named, with or without a variable or a rule."""
        named = [each for each in self._texts() if not (as_word(each) or as_rule(each))]
        ruled = [split_source(field)[0] for field in self.rule_fields()]
        return [split_source(each)[0] for each in named] + [path for path in ruled if exists(path)]

    def rule_fields(self) -> list[str]:
        """The fields that masks and regions given as rules test."""
        return [rule.field for rule in map(as_rule, self._texts()) if rule]

    def _texts(self) -> list[str | Path]:
        given = [each for option in _RASTERS for each in each_of(getattr(self, option))]
        return [each for each in given if isinstance(each, str | Path)]


def split_distance(distance: Any) -> tuple[Any, str | None]:
    """Return a maximum distance as a number of cells, or else as text with a unit, such as "20km"."""
    if not isinstance(distance, str):
        return distance, None
    metres, has_unit = parse_length(distance)
    if has_unit and 0 < metres < np.inf:
        return None, distance.strip()
    try:
        return parse_number(distance.lower().removesuffix("cells")), None
    except ValueError as error:
        raise InputError(
            f"The maximum distance is {distance!r}. Give a length such as 20km, or a number of cells."
        ) from error


def each_of(rasters: Any) -> list[Any]:
    """Return one raster or several as a list. Nested lists of numbers are one raster."""
    if isinstance(rasters, list | tuple) and all(
        isinstance(each, str | os.PathLike) or getattr(each, "ndim", 0) >= 2 for each in rasters
    ):
        return list(rasters)
    return [] if rasters is None else [rasters]


def _is_everywhere(region: Any) -> bool:
    return as_word(region) == EVERYWHERE


def _name_of(raster: Any) -> Any:
    if isinstance(raster, str | os.PathLike):
        path, variable = split_source(str(raster))
        return path.name if variable is None else f"{path.name}:{variable}"
    return "array"
