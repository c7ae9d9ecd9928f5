"""Open the masks, regions and covariates that accompany a scene."""

import operator
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.options import as_keywords
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.errors import InputError
from modis_warp.ingest.covariates import read_covariate
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.masks import as_rule, read_mask, read_region
from modis_warp.ingest.options import Raster

EVERYWHERE = "all"


@dataclass(frozen=True)
class Overlays:
    """Those keywords of `fill` that name other rasters. Each takes one or several, and all of them apply."""

    mask: Raster | Sequence[Raster] | None = None
    region: Raster | Sequence[Raster] | None = None
    covariates: Raster | Sequence[Raster] = ()

    def align_with(self, scene: xr.DataArray) -> AlignedOverlays:
        """Read each onto the grid of `scene`."""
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
            everywhere=any(map(_is_everywhere, each_of(self.region))),
            covariates=[plane for covariate in covariates for plane in read_covariate(covariate, scene)],
            masked=reduce(operator.or_, masks) if masks else None,
            region=region,
            names=names,
        )

    def files(self) -> list[Path]:
        """The files that are named, with or without a variable or a rule."""
        named = [each for each in self._texts() if not (_is_everywhere(each) or as_rule(each))]
        ruled = [split_source(field)[0] for field in self.rule_fields()]
        return [split_source(each)[0] for each in named] + [path for path in ruled if exists(path)]

    def rule_fields(self) -> list[str]:
        """The fields that masks and regions given as rules test."""
        return [rule.field for rule in map(as_rule, self._texts()) if rule]

    def _texts(self) -> list[str | Path]:
        given = [each for rasters in as_keywords(self).values() for each in each_of(rasters)]
        return [each for each in given if isinstance(each, str | Path)]


def each_of(rasters: Any) -> list[Any]:
    """Return one raster or several as a list. Nested lists of numbers are one raster."""
    if isinstance(rasters, list | tuple) and all(
        isinstance(each, str | os.PathLike) or getattr(each, "ndim", 0) >= 2 for each in rasters
    ):
        return list(rasters)
    return [] if rasters is None else [rasters]


def _is_everywhere(region: Any) -> bool:
    return isinstance(region, str | Path) and str(region) == EVERYWHERE


def _name_of(raster: Any) -> Any:
    if isinstance(raster, str | os.PathLike):
        path, variable = split_source(str(raster))
        return path.name if variable is None else f"{path.name}:{variable}"
    return "array"
