"""The user's own say on what is a gap and on what is to be filled."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.cluster import THREADS
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.grids.align import align
from modis_warp.grids.polygons import cells_inside
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.layers import open_layer, read_unscreened
from modis_warp.ingest.meaning.quality import QualityRule, is_rule, parse_quality
from modis_warp.ingest.provenance import Provenance
from modis_warp.ingest.quality.fields import find_field, split_plane
from modis_warp.ingest.shapes.coastline import SURFACES, cells_of
from modis_warp.ingest.shapes.vectors import read_shapes

Marks = str | Path | np.ndarray | xr.DataArray
_OUTSIDE, _MARKED = 0, 2
EVERYWHERE = "all"


def read_mask(mask: Marks, like: xr.DataArray) -> xr.DataArray:
    """Return true at the cells of `like` that `mask` makes gaps: its non-zero cells, or its polygons.

    The result is (y, x), or has all the dimensions of `like` if the mask has a layer for each of its layers.
    """
    return _read(mask, like, "mask")


def read_region(region: Marks, like: xr.DataArray) -> xr.DataArray:
    """Return true at the cells of `like`, (y, x), inside `region`: its non-zero cells, or its polygons."""
    inside = _read(region, like, "region")
    if not inside.any():
        remedy = "Leave it out." if as_word(region) else "Mark the cells to fill with 1."
        raise InputError(f"{_label(region, 'region')} covers no cell of the scene. {remedy}")
    return inside.any([dim for dim in inside.dims if dim not in ("y", "x")])


def as_word(marks: Marks) -> str | None:
    """Return "land", "sea" or "all", if a mask or a region is given as that word."""
    word = marks.strip().lower() if isinstance(marks, str) else None
    return word if word in (*SURFACES, EVERYWHERE) and not Path(str(marks)).is_file() else None


def as_rule(marks: Marks) -> QualityRule | None:
    """Return the rule, if a mask or a region is given as one, such as ``QC_Day:0-1=0,1,2``."""
    ruled = isinstance(marks, str | Path) and is_rule(str(marks)) and not exists(marks)
    return parse_quality(str(marks)) if ruled else None


def _label(marks: Marks, role: str) -> str:
    return f"The {role} {marks}" if isinstance(marks, str | Path) else f"The {role}"


def _read(marks: Marks, like: xr.DataArray, role: str) -> xr.DataArray:
    label, like = _label(marks, role), to_yx(like)
    if (word := as_word(marks)) in SURFACES:
        return _on_grid_of(like, cells_of(str(word), like, with_coast=role == "region")).rename(role)
    if rule := as_rule(marks):
        rasters = _passing(rule, like, label)
    elif isinstance(marks, str | Path) and (layers_of_shapes := read_shapes(marks)):
        inside = np.any([cells_inside(*shapes, like, marks) for shapes in layers_of_shapes], axis=0)
        rasters = [_on_grid_of(like, np.where(inside, 1.0, np.nan).astype(np.float32))]
    else:
        raster = read_unscreened(marks) if isinstance(marks, str | Path) else _as_raster(marks, like, label)
        # With its own gaps read as unmarked, NaN after alignment means only that the raster is not there.
        rasters = [raster.copy(data=((raster != 0) & raster.notnull()).data.astype(np.float32))]
    states: Any = np.uint8(_OUTSIDE)
    for raster in rasters:
        layers = _match_layers(raster, like, label).assign_attrs(source=label)
        aligned = align(layers, like, resampling="average")
        # A cell is marked if at least half of it is. One byte a cell is little enough to hold whole.
        states = np.maximum(states, (aligned.notnull().astype(np.uint8) + (aligned >= 0.5)).data)
    states = states if isinstance(states, np.ndarray) else states.compute(scheduler=THREADS)
    if (states == _OUTSIDE).all():
        raise NoOverlapError(
            f"{label} does not overlap the scene. Check its CRS, and that it shows the same place."
        )
    marked = aligned.copy(data=states == _MARKED).rename(role)
    marked.attrs = {}
    return marked


def _passing(rule: QualityRule, like: xr.DataArray, label: str) -> list[xr.DataArray]:
    """Return 1 where a rule passes: in the file that it names, or else in each file of the scene."""
    field, plane = split_plane(rule.field)
    inputs = Provenance.of(like).files_of(like)
    if exists(split_source(field)[0]):
        sources = [split_source(field)]
    elif inputs:
        # Which geolocation file is whose does not matter: each is laid on the scene by its own positions.
        pairs = [(own.path, others) for own in inputs for others in [[f] for f in own.geolocation] or [[]]]
        sources = list(dict.fromkeys(find_field(path, field, others) for path, others in pairs))
    else:
        raise InputError(f"{label} names no file, and the scene's own is unknown. Write FILE:{rule}.")
    rasters = []
    for source in sources:
        layer = open_layer(*source)
        rule.check(layer.field.dtype)
        raster = layer.place(layer.converted(rule.passes)).astype(np.float32)
        if plane is not None and not (raster.ndim == 3 and 1 <= plane <= len(raster)):
            raise InputError(f"{label}: {layer.field.label} has no plane {plane}. Give another, or none.")
        rasters.append(raster if plane is None else raster[plane - 1])
    return rasters


def _on_grid_of(like: xr.DataArray, values: Any) -> xr.DataArray:
    """Return (..., y, x) values with the coordinates that place the cells of `like`."""
    grid = like.isel(dict.fromkeys(like.dims[:-2], 0), drop=True)
    dims = (*(f"layer_{axis}" for axis in range(values.ndim - 2)), "y", "x")
    return xr.DataArray(values, grid.coords, dims)


def _as_raster(marks: Any, like: xr.DataArray, label: str) -> xr.DataArray:
    if isinstance(marks, xr.DataArray):
        return to_yx(marks)
    values = np.ma.filled(marks, 0)
    if values.shape[-2:] != like.shape[-2:] or values.dtype.kind not in "biuf":
        raise InputError(
            f"{label} is {values.dtype} of shape {values.shape}, but the scene has {like.shape[-2:]} cells. "
            "Give booleans of that shape, or a georeferenced raster."
        )
    return _on_grid_of(like, values)


def _match_layers(raster: xr.DataArray, like: xr.DataArray, label: str) -> xr.DataArray:
    """Return one layer, or layers under the dimensions and coordinates of the scene's."""
    leading, layers = raster.dims[:-2], int(np.prod(raster.shape[:-2]))
    plane = raster.isel(dict.fromkeys(leading, 0), drop=True)
    # The mask's own date or band would clash with the scene's.
    labels = [name for name, c in plane.coords.items() if c.ndim == 0 and name != plane.rio.grid_mapping]
    plane = plane.drop_vars(labels)
    if layers == 1:
        return plane
    if layers != np.prod(like.shape[:-2]):
        raise InputError(
            f"{label} has {layers} layers and the scene has {np.prod(like.shape[:-2]):.0f}. "
            "Give one layer, as FILE:BAND for example, or one for each of the scene's."
        )
    if set(leading) == set(like.dims[:-2]):
        raster = raster.transpose(*like.dims)
    coordinates = {dim: like[dim].variable for dim in like.dims[:-2] if dim in like.coords}
    values = raster.data.reshape(*like.shape[:-2], *plane.shape)
    return xr.DataArray(values, {**plane.coords, **coordinates}, like.dims)
