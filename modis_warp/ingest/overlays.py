"""Open the mask, region and covariates that accompany a scene."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.options import as_keywords
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.ingest.covariates import read_covariate
from modis_warp.ingest.masks import read_mask, read_region
from modis_warp.ingest.options import Raster


@dataclass(frozen=True)
class Overlays:
    """Those keywords of `fill` that name other rasters."""

    mask: Raster | None = None
    region: Raster | None = None
    covariates: Raster | Sequence[Raster] = ()

    def align_with(self, scene: xr.DataArray) -> AlignedOverlays:
        """Read each onto the grid of `scene`."""
        alone = isinstance(self.covariates, str | Path | xr.DataArray | np.ndarray)
        covariates: Any = [self.covariates] if alone else self.covariates
        everywhere = isinstance(self.region, str | Path) and str(self.region) == "all"
        return AlignedOverlays(
            everywhere=everywhere,
            covariates=[plane for covariate in covariates for plane in read_covariate(covariate, scene)],
            masked=None if self.mask is None else read_mask(self.mask, scene).data,
            region=None if self.region is None or everywhere else read_region(self.region, scene).data,
            names={option: _name_of(raster) for option, raster in as_keywords(self).items()},
        )


def _name_of(raster: Any) -> Any:
    if isinstance(raster, list | tuple):
        return [_name_of(each) for each in raster]
    if isinstance(raster, str | os.PathLike):
        return Path(raster).name
    return None if raster is None else "array"
