"""Apply quality fields to an image of any format: the user's rules, and what the product puts outside."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import DOMAIN
from modis_warp.errors import InputError
from modis_warp.grids.area import WindowOf
from modis_warp.grids.pairing import flags_on
from modis_warp.ingest.findings import CellsOutside, Remark
from modis_warp.ingest.formats import format_of
from modis_warp.ingest.layers import PlacedField, open_layer
from modis_warp.ingest.meaning.decoding import Conversion
from modis_warp.ingest.meaning.fields import NOTES, Notes
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.meaning.surfaces import has_code, surface_codes, tests_the_surface
from modis_warp.ingest.quality.fields import find_field, find_outside_rule, split_plane

logger = logging.getLogger(__name__)

# A kind of surface lies outside a product if it is observed this much more rarely than the rest.
_RARELY = 0.1


def apply_flags(
    image: xr.DataArray, path: Path, rules: Sequence[QualityRule], wanted: WindowOf | None
) -> xr.DataArray:
    """Return a reader's `image` of `path` without what the `rules` reject, and with its domain.

    If the image was cropped, `wanted` says to what.
    """
    notes: Notes = image.encoding[NOTES]
    tested = []
    for rule in rules:
        file, name = find_field(path, rule.field, filter(None, [notes.geolocation]))
        layer = open_layer(file, name, wanted if file == path else None)
        rule.check(layer.field.dtype)
        if layer.meaning.scaled and rule.codes and rule.bits is None:
            said = (
                f"The rule {rule} tests the stored numbers of {layer.field.label}, which is scaled. "
                "To test its physical values, write a point, a range or a threshold."
            )
            logger.warning(Remark(("stored numbers", rule.test), said))
        passes = _paired(layer, rule.passes, image, path, split_plane(rule.field)[1])
        image = image.copy(deep=False, data=np.where(passes, image.data, image.dtype.type(np.nan)))
        if tests_the_surface(rule, layer.meaning):
            notes.put_outside(f"{rule} chooses another surface", _in_any_layer(~passes))
        if image.chunks is None and not notes.why_empty and np.isnan(image.data).all():
            notes.why_empty = (
                f"{path} has no observed cells that pass the quality rule {rule}. Loosen it. "
                "Thresholds and ranges are in physical units."
            )
        tested.append((rule.field, layer))
    if image.chunks is not None or np.isnan(image.data).any():
        _add_products_outside(image, path, notes, wanted)
        shape = notes.uncropped or image.shape[-2:]
        _add_flagged_surfaces(image, path, notes, [*tested, *_surface_flags(path, shape)])
    return with_domain(image, notes.outside, path)


def with_domain(image: xr.DataArray, outside: dict[str, np.ndarray], label: object) -> xr.DataArray:
    """Take out of the domain the cells that are `outside` and hold a value in no layer, and say so."""
    if not any(cells.any() for cells in outside.values()):
        return image
    before = image[DOMAIN].to_numpy() if DOMAIN in image.coords else True
    empty = ~_in_any_layer(np.isfinite(image.data)) & before
    reasons = [reason for reason, cells in outside.items() if (cells & empty).any()]
    if not reasons:
        return image
    removed = empty & np.logical_or.reduce([outside[reason] for reason in reasons])
    finding = CellsOutside(str(label), int(removed.sum()), tuple(reasons))
    (logger.debug if empty.all() else logger.warning)(finding)
    return image.assign_coords({DOMAIN: (("y", "x"), before & ~removed)})


def _add_products_outside(image: xr.DataArray, path: Path, notes: Notes, wanted: WindowOf | None) -> None:
    found = {find_outside_rule(path, meaning) for meaning in {m.name: m for m in notes.meanings}.values()}
    # Of several bands, each has its gaps: a cell is outside only if it is so for all.
    if not found or None in found:
        return
    # A quality field that does not fit is not the user's mistake, since the user did not name it.
    with suppress(InputError):
        cells, reasons = np.ones(image.shape[-2:], bool), []
        for rule, source, what in filter(None, found):
            layer = open_layer(*source, wanted)
            rule.check(layer.field.dtype)
            # Over many dates, a cell that was missed between two orbits is produced on others.
            cells &= ~_in_any_layer(~_paired(layer, rule.passes, image, path))
            reasons.append(f"{(source[1] or source[0].name).rpartition('/')[2]} marks them as {what}")
        notes.put_outside(min(reasons), cells)


def _surface_flags(path: Path, shape: tuple[int, ...]) -> Iterator[tuple[str, PlacedField]]:
    """Yield the variables beside a NetCDF image whose CF flags name land or water."""
    if format_of(path) == "netcdf":
        from modis_warp.ingest.netcdf.header import read_header
        from modis_warp.ingest.netcdf.reader import gridded_variables

        header = read_header(path)
        for variable in gridded_variables(header):
            meaning = header.meaning(variable)
            if meaning.why_codes and surface_codes("", meaning) and set(shape) <= set(variable.shape):
                yield variable.short_name, open_layer(path, variable.name)


def _add_flagged_surfaces(
    image: xr.DataArray, path: Path, notes: Notes, layers: Sequence[tuple[str, PlacedField]]
) -> None:
    """Flags do not say whether a product is of the land or of the sea, but its observed cells do."""
    observed = None
    for name, layer in {layer.field.label: (name, layer) for name, layer in layers}.values():
        for code in surface_codes(name, layer.meaning):
            with suppress(InputError):
                cells = _in_any_layer(_paired(layer, partial(has_code, code=code), image, path))
                observed = _in_any_layer(np.isfinite(image.data)) if observed is None else observed
                if _is_unobserved(cells, observed):
                    notes.put_outside(f"{name} flags them as {code.text}", cells)


def _is_unobserved(surface: np.ndarray, observed: np.ndarray) -> bool:
    """Cells on a coast are flagged and yet observed, so a surface is judged by its interior if it has one."""
    from scipy.ndimage import binary_erosion

    if not 0 < surface.sum() < surface.size:
        return False
    interior = binary_erosion(surface, iterations=2, border_value=1)
    return observed[interior if interior.any() else surface].mean() < _RARELY * observed[~surface].mean()


def _paired(
    layer: PlacedField, test: Conversion, image: xr.DataArray, path: Path, plane: int | None = None
) -> Any:
    """Return where a field passes a `test`, as an array that broadcasts against `image`."""
    chunks = (image.chunks[-2][0], image.chunks[-1][0]) if image.chunks else None
    flags = layer.converted(test, chunks)
    if layer.field.path != path or image.encoding[NOTES].uncropped or flags.shape[-2:] != image.shape[-2:]:
        flags = flags_on(layer.place(flags) if "x" in image.coords else flags, image, layer.field.label)
    passes = _layer_by_layer(flags, image, layer, plane)
    if image.chunks is None:
        return np.asarray(passes)
    sizes = zip(passes.shape, image.shape, image.chunks, strict=True)
    return da.asarray(passes).rechunk(tuple(own if size == full else 1 for size, full, own in sizes))


def _layer_by_layer(flags: xr.DataArray, image: xr.DataArray, layer: PlacedField, plane: int | None) -> Any:
    """Give each layer of `image` its own plane of `flags`, or the one plane that serves all."""
    label, grid = layer.field.label, image.shape[-2:]
    planes = flags.data.reshape(-1, *grid)
    if plane is not None and not 1 <= plane <= len(planes):
        raise InputError(f"The quality field {label} has no plane {plane}. Give one from 1 to {len(planes)}.")
    if plane is not None or len(planes) == 1:
        return planes[(plane or 1) - 1].reshape(*[1] * (image.ndim - 2), *grid)

    flags = flags.squeeze([dim for dim in flags.dims[:-2] if flags.sizes[dim] == 1])
    leading = flags.dims[:-2]
    if "band" not in leading and all(image.sizes.get(dim) == flags.sizes[dim] for dim in leading):
        for dim in set(leading) & set(flags.coords) & set(image.coords):
            if not np.array_equal(flags[dim], image[dim]):
                raise InputError(f"The quality field {label} differs from the image in {dim}. Name another.")
        return flags.variable.set_dims(image.dims).data
    positions = image.encoding[NOTES].positions
    if positions and all(
        at and at.count == len(planes) and (at.dimension in leading or not at.dimension or "band" in leading)
        for at in positions
    ):
        return planes[[at.index for at in positions]].reshape(image.shape)
    unnamed = "band" in leading or any(str(dim).startswith("phony") for dim in leading)
    if unnamed and not positions and len(planes) == math.prod(image.shape[:-2]):
        return planes.reshape(image.shape)
    # MODIS spreads a pixel's flags over several bytes, of which the first has the verdict.
    if format_of(layer.field.path) == "hdf4" and layer.field.dtype.itemsize == 1:
        return _layer_by_layer(flags, image, layer, 1)
    raise InputError(
        f"The quality field {label} has {len(planes)} planes, which do not pair with the image's layers. "
        "Choose one as NAME[1], or name a field with one plane for each layer."
    )


def _in_any_layer(cells: Any) -> np.ndarray:
    merged = cells.any(axis=tuple(range(cells.ndim - 2)))
    return merged.compute(scheduler=THREADS) if isinstance(merged, da.Array) else merged
