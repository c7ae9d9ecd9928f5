"""What a user may choose about reading a file."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.grids.area import Area
from modis_warp.ingest.meaning.fields import Chunks
from modis_warp.ingest.meaning.quality import QualityRule, parse_quality

PathLike = str | os.PathLike
# A file, or an array on the scene's grid, or a DataArray on any grid.
Raster = str | Path | xr.DataArray | np.ndarray
_AUTOMATIC = "auto"


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `open_scene`, which describes them."""

    band: str | int | Sequence[str | int] | None = None
    quantity: str | None = None
    resolution: float | str | None = None
    crs: Any = None
    like: PathLike | xr.DataArray | xr.Dataset | None = None
    swath_blocks: bool = False
    geolocation: PathLike | Iterable[PathLike] | None = None
    nodata: float | None = None
    valid_range: Sequence[float] | None = None
    quality: str | Sequence[str] | None = None
    keep_uncertain: bool = False
    chunks: Chunks = None
    bbox: Sequence[float] | None = None
    bbox_crs: Any = None

    def area(self) -> Area | None:
        """The box to crop to."""
        return Area.of(self.bbox, self.bbox_crs)

    def rules(self) -> list[QualityRule]:
        """The user's own quality rules, all of which apply."""
        return [parse_quality(text) for text in self._qualities() if not _is_automatic(text)]

    @property
    def automatic_quality(self) -> bool:
        """Whether the product's own cloud mask applies as well."""
        return any(map(_is_automatic, self._qualities()))

    def with_rules(self, rules: Sequence[str]) -> "ReadOptions":
        """The same options with other `rules` in place of the user's own."""
        return replace(self, quality=(*[_AUTOMATIC] * self.automatic_quality, *rules) or None)

    def _qualities(self) -> Any:
        alone = isinstance(self.quality, str) or not isinstance(self.quality, Iterable | None)
        return [self.quality] if alone else self.quality or ()


def _is_automatic(quality: object) -> bool:
    return isinstance(quality, str) and quality.strip().lower() == _AUTOMATIC
