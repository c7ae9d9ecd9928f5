"""Masks, regions and covariates, as the user gives them."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.limits import MAX_SIDE
from modis_warp.core.messages import without_advice
from modis_warp.core.options import parse_number
from modis_warp.core.wording import Message, Option
from modis_warp.errors import InputError
from modis_warp.grids.target_grid import parse_length
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.options import Raster
from modis_warp.ingest.overlays.masks import EVERYWHERE, as_rule, as_word

RASTER_OPTIONS = ("mask", "region", "covariates")


@dataclass(frozen=True)
class Overlays:
    """Those keywords of `fill` that mark cells or name other rasters. Of several rasters, all apply."""

    mask: Raster | Sequence[Raster] | None = None
    region: Raster | Sequence[Raster] | None = None
    covariates: Raster | Sequence[Raster] = ()
    grow_gaps: int = 0
    reach: str | None = None  # a maximum distance that has a unit: see `split_distance`

    def __post_init__(self) -> None:
        if not isinstance(self.grow_gaps, Integral) or not 0 <= self.grow_gaps <= MAX_SIDE:
            raise InputError(
                Message(
                    "{--grow-gaps} is {grow_gaps!r}. Give a whole number of cells, from 0 to {most:,}.",
                    grow_gaps=self.grow_gaps,
                    most=MAX_SIDE,
                )
            )

    @property
    def everywhere(self) -> bool:
        """Whether the cells outside the product are to be filled too."""
        return any(map(is_everywhere, each_of(self.region)))

    @property
    def lists_covariates(self) -> bool:
        """Whether the covariates are a collection of rasters, and not one raster."""
        return not isinstance(self.covariates, str | Path | xr.DataArray | np.ndarray)

    def each(self, option: str) -> list[Any]:
        """Return the rasters of one of the `RASTER_OPTIONS`, as a list."""
        given = getattr(self, option)
        return list(given) if option == "covariates" and self.lists_covariates else each_of(given)

    def while_reading(self) -> AbstractContextManager[None]:
        """A reader knows nothing of the region, and would call cells empty that are about to be filled."""
        return without_advice(Option("region", EVERYWHERE)) if self.everywhere else nullcontext()

    def files(self) -> list[Path]:
        """The files that are named, with or without a variable or a rule."""
        named = [each for each in self._texts() if not (as_word(each) or as_rule(each))]
        ruled = [split_source(field)[0] for field in self.rule_fields()]
        return [split_source(each)[0] for each in named] + [path for path in ruled if exists(path)]

    def rule_fields(self) -> list[str]:
        """The fields that masks and regions given as rules test."""
        return [rule.field for rule in map(as_rule, self._texts()) if rule]

    def _texts(self) -> list[str | Path]:
        given = [each for option in RASTER_OPTIONS for each in self.each(option)]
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


def is_everywhere(region: Any) -> bool:
    """Say whether a region is the word that adds the cells outside the product."""
    return as_word(region) == EVERYWHERE


def name_of(raster: Any) -> str:
    """What a result's record calls an overlay."""
    if isinstance(raster, str | os.PathLike):
        path, variable = split_source(str(raster))
        return path.name if variable is None else f"{path.name}:{variable}"
    return "array"
