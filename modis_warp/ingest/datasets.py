"""Read a Dataset of bands and masks as a file of them is read."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.axes import spatial_dims, to_yx
from modis_warp.core.conventions import COMMON_NAME, LOWER_BOUND, UPPER_BOUND, bounds_attributes
from modis_warp.core.georeference import is_swath
from modis_warp.errors import InputError
from modis_warp.grids.swath import Swath
from modis_warp.ingest.arrays import as_scene, rasters_of
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.cropping import Cropping
from modis_warp.ingest.meaning.fields import NOTES, Notes
from modis_warp.ingest.meaning.interpretation import Meaning, Origin, interpret
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.meaning.screening import outside_range
from modis_warp.ingest.named_layers import NamedLayers
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.products.lookup import product_of
from modis_warp.ingest.scene import join_parts


class _Variables(NamedLayers):
    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self.label, self.product = f"The {type(data).__name__}", product_of(Attributes(data.attrs))
        if isinstance(data, xr.Dataset):
            self.arrays = rasters_of(data)
        elif "band" in data.dims:
            labels = data["band"].to_numpy() if "band" in data.coords else range(1, data.sizes["band"] + 1)
            self.arrays = {str(label): data.isel(band=at, drop=True) for at, label in enumerate(labels)}
        else:
            self.arrays = {str(data.name or "values"): data}
        if not self.arrays:
            raise InputError(f"{self.label} has no variable with rows and columns. Give one with a raster.")
        self.entries = [(name, name, str(a.attrs.get(COMMON_NAME, ""))) for name, a in self.arrays.items()]

    def meaning(self, name: str) -> Meaning:
        array = self.arrays[name]
        return interpret(name, array.dtype, Attributes(array.attrs), Origin(self.product))

    def holds_codes(self, name: str) -> bool:
        is_boolean = self.arrays[name].dtype == bool
        return is_boolean or super().holds_codes(name) or bool(self.meaning(name).why_codes)

    def measured(self, name: str, nodata: float | None, valid_range: Sequence[float] | None) -> xr.DataArray:
        stored = to_yx(self.arrays[name])
        scene = as_scene(stored)
        if nodata is not None:
            scene = scene.where(stored != nodata)
        if valid_range is not None:
            outside = _for_each_cell(partial(outside_range, valid_range=valid_range), scene)
            own = scene.attrs.get(LOWER_BOUND, -np.inf), scene.attrs.get(UPPER_BOUND, np.inf)
            scene = scene.where(~outside).assign_attrs(bounds_attributes([own], valid_range))
        scene = scene.rio.write_grid_mapping(stored.rio.grid_mapping)
        scene.encoding[NOTES] = Notes([self.meaning(name)])
        return scene

    def passing(self, name: str, rule: QualityRule, image: xr.DataArray) -> xr.Variable:
        flags = to_yx(self.arrays[name])
        rule.check(flags.dtype)
        if flags.shape[-2:] != image.shape[-2:]:
            raise InputError(f"{self.label}: {name} is not on the grid of the bands. Regrid it first.")
        return _for_each_cell(partial(rule.passes, meaning=self.meaning(name)), flags)


def _for_each_cell(test: Any, array: xr.DataArray) -> xr.Variable:
    return xr.apply_ufunc(test, array.variable, dask="parallelized", output_dtypes=[bool], keep_attrs=False)


def read_dataset(data: xr.Dataset | xr.DataArray, options: ReadOptions) -> xr.DataArray:
    """Return the scene that the options ask for. It is lazy if the data are, unless it is regridded."""

    def read(label: str, regrid: bool, cropping: Cropping | None) -> Swath | xr.DataArray:
        image = _Variables(data).image(options)
        if is_swath(image):
            return Swath.from_coordinates(image)
        return cropping.apply(image, Path(label)) if cropping else image

    return join_parts([f"The {type(data).__name__}"], read, options, keep_empty=True)[0]


def chosen_bands(data: Any, band: Any, quality: Any) -> Any:
    """Return the array that `band` and `quality` make of the data, under the data's own names of dimensions.

    One raster of which nothing is asked is returned as it is.
    """
    several = isinstance(data, xr.Dataset) and len(rasters_of(data)) > 1
    asked = band is not None or quality is not None
    if not (several or (asked and isinstance(data, xr.Dataset | xr.DataArray))):
        return data
    image = _Variables(data).image(ReadOptions(band=band, quality=quality))
    del image.encoding[NOTES]
    if "time" in image.dims:
        image = image.transpose("time", ...)
    return image.rename(
        {ours: own for ours, own in zip("yx", spatial_dims(data), strict=True) if ours != own}
    )
