"""Read any MODIS HDF4 file: Level-1B, or the grids and swaths of Levels 2 and 3, known by their contents."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import bridge_lost_scans
from modis_warp.grids.swath import Swath
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.hdf4 import product_fields
from modis_warp.ingest.hdf4.eos_grids import cells_on_earth, find_grid, read_grid
from modis_warp.ingest.hdf4.file import Field, Hdf4File, open_hdf4
from modis_warp.ingest.hdf4.l1b import describe_l1b, is_l1b, read_l1b
from modis_warp.ingest.hdf4.layers import (
    ALL_BANDS,
    WHY_EMPTY,
    Label,
    Selection,
    apply_user_rules,
    empty_stack,
    label_stack,
)
from modis_warp.ingest.hdf4.positions import has_positions, outline, read_geolocation
from modis_warp.ingest.hdf4.product_fields import Plane
from modis_warp.ingest.meaning import screening
from modis_warp.ingest.summary import describe_grid

log = logging.getLogger(__name__)


def read_hdf(path: Path, selection: Selection) -> Swath | xr.DataArray:
    """Return physical values: as a `Swath`, or as a scene if the file is already on a map grid."""
    with open_hdf4(path) as file:
        return read_l1b(file, selection) if is_l1b(file) else _read_product(file, selection)


def read_hdf_grid(path: Path) -> Grid | None:
    """Return the grid of the file's main field, whatever that holds; None for a swath."""
    with open_hdf4(path) as file:
        for field in product_fields.main_fields(file) + product_fields.image_fields(file):
            if description := find_grid(file, field):
                return read_grid(file, description, product_fields.planes_of(field)[0].shape)
    return None


def describe_hdf(path: Path) -> dict[str, Any]:
    """Return what the file is and holds, ready for JSON."""
    with open_hdf4(path) as file:
        summary: dict[str, Any] = {
            "path": str(path),
            "format": "HDF4",
            "product": file.short_name or None,
            "platform": file.platform,
            "start_time": None if file.start_time is None else f"{file.start_time}Z",
            "day_night": file.inventory.value_of("DAYNIGHTFLAG"),
        }
        summary |= describe_l1b(file) if is_l1b(file) else _describe_product(file)
        if has_positions(file) and "rows" in summary and summary["kind"] == "swath":
            # A file that cannot be located can still be described.
            with suppress(InputError):
                summary |= outline(read_geolocation(file, (summary["rows"], summary["columns"]), ())[0])
    summary["bands"] = summary.pop("bands")  # the long list reads best at the end
    return summary


def _read_product(file: Hdf4File, selection: Selection) -> Swath | xr.DataArray:
    planes = _choose_planes(file, selection.bands)
    if selection.quantity is not None:
        raise InputError(
            f"{file.path} is not a Level-1B granule, so --quantity does not apply. Leave it out."
        )
    dtype = np.result_type(np.float32, *(plane.field.dtype for plane in planes))
    stack = empty_stack(file, [plane.shape for plane in planes], dtype)
    labels = [
        _decode(file, plane, number, selection, out=layer)
        for number, (plane, layer) in enumerate(zip(planes, stack, strict=True), start=1)
    ]
    description = find_grid(file, planes[0].field)
    if description is None:
        geolocation, companion = read_geolocation(file, planes[0].shape, selection.geolocation)
        apply_user_rules(file, stack, selection, companion)
        geolocation = bridge_lost_scans(geolocation, stack)
        image = label_stack(file, stack, labels)
    elif selection.geolocation:
        raise InputError(f"{file.path} is on a map grid, so --geolocation does not apply. Leave it out.")
    else:
        grid = read_grid(file, description, planes[0].shape)
        apply_user_rules(file, stack, selection, None)
        image = grid.label(label_stack(file, stack, labels))
        if (on_earth := cells_on_earth(description, grid)) is not None:
            image = image.assign_coords({DOMAIN: (("y", "x"), on_earth)})
    if np.isnan(stack).all():
        image.encoding[WHY_EMPTY] = _why_empty(file, planes)
    return Swath(image, geolocation) if description is None else image


def _why_empty(file: Hdf4File, planes: list[Plane]) -> str:
    start = f"{file.path} has no observed cells in {', '.join(plane.name for plane in planes)}"
    if any(_has_values(file, plane) for plane in planes):
        return f"{start} that pass --nodata, --valid-range and --quality. Loosen them."
    others = [
        f for f in product_fields.main_fields(file) if _has_values(file, product_fields.planes_of(f)[0])
    ]
    if others:
        names = product_fields.list_names(others)
        return f"{start}: every one is missing. Choose a --band that has some: {names}."
    return f"{start}: every one is missing, as in all its main fields. Choose another file."


def _has_values(file: Hdf4File, plane: Plane) -> bool:
    return bool(product_fields.is_valid(plane.field, plane.read(file)).any())


def _default_plane(file: Hdf4File, main: list[Field]) -> Plane:
    """The first main field that is not empty; by night, some of a product's fields are."""
    planes = [product_fields.planes_of(field)[0] for field in main]
    return planes[0] if len(planes) == 1 else next((p for p in planes if _has_values(file, p)), planes[0])


def _choose_planes(file: Hdf4File, asked: tuple[str, ...]) -> list[Plane]:
    fields, main = product_fields.image_fields(file), product_fields.main_fields(file)
    if not fields:
        raise InputError(f"{file.path} holds no images. Use a MODIS Level-1B, Level-2 or Level-3 product.")
    if asked and asked != (ALL_BANDS,):
        planes = [plane for name in asked for plane in product_fields.find_planes(file, name)]
        return list({plane.name: plane for plane in planes}.values())
    if _is_geolocation_file(file):
        raise InputError(
            f"{file.path} is a geolocation file, with no bands of its own. Open its granule instead, and "
            "pass this file with --geolocation."
        )
    if not main:
        if reason := product_fields.why_codes(fields[0]):
            raise screening.categorical_error(f"{file.path}: {fields[0].name}", reason)
        raise InputError(
            f"{file.path} has no main field. Name one with --band: {product_fields.list_names(fields)}."
        )
    first = _default_plane(file, main)
    if asked:
        return [
            plane for field in main for plane in product_fields.planes_of(field) if plane.shape == first.shape
        ]
    if len(main) > 1 or first.index is not None:
        log.warning(f"{file.path}: using {first.name}. Choose another field with --band; `info` lists them.")
    return [first]


def _is_geolocation_file(file: Hdf4File) -> bool:
    swaths = [swath.values["SwathName"] for swath in file.structure.having("SwathName")]
    return file.short_name[3:] == "03" or "MODIS_Swath_Type_GEO" in swaths


def _decode(file: Hdf4File, plane: Plane, number: int, selection: Selection, out: np.ndarray) -> Label:
    """Write a plane's physical values into `out`, and say what they are."""
    field, where = plane.field, f"{file.path}: {plane.name}"
    numbers = plane.read(file)
    stored = np.ma.masked_array(numbers, ~product_fields.is_valid(field, numbers))
    # By giving a valid range, the user vouches that these are measurements.
    if selection.valid_range is None and (reason := product_fields.why_codes(field, stored)):
        raise screening.categorical_error(where, reason)
    lowest, highest = product_fields.stored_range(field)
    if "_FillValue" in field.attributes or np.isfinite([lowest, highest]).all():
        fill_values = [] if selection.nodata is None else [selection.nodata]
    else:
        fill_values = screening.undeclared_fill_values(stored, where, nodata=selection.nodata)
    gain, bias = product_fields.scaling(file, field)
    out[:] = gain * numbers.astype(np.float64) + bias
    out[stored.mask | screening.is_any_of(numbers, fill_values)] = np.nan
    long_name = field.text("long_name") or field.name
    return Label(
        number=number,
        name=plane.name,
        long_name=long_name if plane.index is None else f"{long_name} [{plane.index + 1}]",
        units=product_fields.units_of(field),
        non_negative=gain > 0 and gain * lowest + bias == 0,
    )


def _describe_product(file: Hdf4File) -> dict[str, Any]:
    fields = product_fields.image_fields(file)
    summary: dict[str, Any] = {"kind": "swath", "bands": [_describe_field(file, field) for field in fields]}
    main = [] if _is_geolocation_file(file) else product_fields.main_fields(file)
    if fields:
        first = _default_plane(file, main or fields[:1])
        summary |= {
            "default_band": first.name if main else None,
            "rows": first.shape[0],
            "columns": first.shape[1],
        }
        if description := find_grid(file, first.field):
            grid = read_grid(file, description, first.shape)
            summary |= {"kind": "grid"} | describe_grid(grid.shape, grid.transform, grid.crs)
    return summary


def _describe_field(file: Hdf4File, field: Field) -> dict[str, Any]:
    summary = {
        "name": field.name,
        "long_name": field.text("long_name"),
        "units": product_fields.units_of(field),
        "shape": list(field.shape),
        "fillable": product_fields.why_codes(field) is None,
    }
    if summary["fillable"]:
        summary["valid_share"] = round(float(product_fields.is_valid(field, file.read(field.name)).mean()), 6)
    return summary
