"""What a user may choose about reading a file."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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
        """The quality rules, all of which apply."""
        alone = isinstance(self.quality, str) or not isinstance(self.quality, Iterable | None)
        texts: Any = [self.quality] if alone else self.quality or ()
        return [parse_quality(text) for text in texts]
