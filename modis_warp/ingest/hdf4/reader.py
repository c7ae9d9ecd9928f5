"""Read any MODIS HDF4 file: Level-1B, or the grids and swaths of Levels 2 and 3, known by their contents."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.wording import Message, Text
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import bridge_lost_scans
from modis_warp.grids.swath import Swath
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.eos.grids import read_grid
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.hdf4 import product_fields
from modis_warp.ingest.hdf4.file import Hdf4File, ScienceDataSet, open_hdf4
from modis_warp.ingest.hdf4.l1b import describe_l1b, is_l1b, read_l1b
from modis_warp.ingest.hdf4.positions import has_positions, outline, read_geolocation
from modis_warp.ingest.hdf4.product_fields import Plane
from modis_warp.ingest.hdf4.selection import ALL_BANDS, Label, Selection, label_stack, needs_no_geolocation
from modis_warp.ingest.meaning import screening
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.meaning.fields import NOTES
from modis_warp.ingest.summary import describe_grid

log = logging.getLogger(__name__)


def read_hdf(path: Path, selection: Selection) -> Swath | xr.DataArray:
    """Return physical values: as a `Swath`, or as a scene if the file is already on a map grid."""
    with open_hdf4(path) as file:
        return read_l1b(file, selection) if is_l1b(file) else _read_product(file, selection)


def read_hdf_grid(path: Path) -> Grid | None:
    """Return the grid of the file's main field, whatever that holds; None for a swath."""
    with open_hdf4(path) as file:
        for field in product_fields.default_fields(file) + product_fields.image_fields(file):
            if description := file.grid_of(field):
                return read_grid(file.path, description, product_fields.planes_of(field)[0].shape)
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
    planes = _choose_planes(file, selection)
    if selection.quantity is not None:
        raise InputError(
            Message(
                "{path} is not a Level-1B granule, so {--quantity} does not apply. Leave it out.",
                path=file.path,
            )
        )
    grid, window = product_fields.locate(file, planes[0], selection.wanted)
    reading = Reading(product_fields.as_field(file, planes, window))
    reading.screen(selection.nodata, selection.valid_range)
    for at, plane in enumerate(planes):
        if reason := reading.why_categorical(at):
            raise screening.categorical_error(f"{file.path}: {plane.name}", reason)
    decoded = reading.image()
    stack, notes = decoded.data, decoded.encoding[NOTES]
    notes.positions = [plane.position for plane in planes]
    if notes.why_empty and not window:
        notes.why_empty = _why_empty(file, planes)
    labels = [
        _label(number, plane, notes.meanings[number - 1].units) for number, plane in enumerate(planes, 1)
    ]

    if grid is None:
        geolocation, notes.geolocation = read_geolocation(file, planes[0].shape, selection.geolocation)
        geolocation = bridge_lost_scans(geolocation, stack)
        return Swath(label_stack(file, stack, labels, decoded.attrs, notes), geolocation)
    if selection.geolocation:
        raise needs_no_geolocation(file)
    return grid.label(label_stack(file, stack, labels, decoded.attrs, notes))


def _why_empty(file: Hdf4File, planes: list[Plane]) -> Text:
    start = f"{file.path} has no observed cells in {', '.join(plane.name for plane in planes)}"
    if any(_has_values(file, plane) for plane in planes):
        return Message("{start} that pass {--nodata} and {--valid-range}. Loosen them.", start=start)
    others = [
        f for f in product_fields.main_fields(file) if _has_values(file, product_fields.planes_of(f)[0])
    ]
    if others:
        names = product_fields.list_names(others)
        return f"{start}: every one is missing. " + Message(
            "Choose a {--band} that has some: {names}.", names=names
        )
    return f"{start}: every one is missing, as in all its main fields. Choose another file."


def _has_values(file: Hdf4File, plane: Plane) -> bool:
    return bool(_is_valid(file, plane.field, plane.read(file)).any())


def _is_valid(file: Hdf4File, field: ScienceDataSet, stored: np.ndarray) -> np.ndarray:
    return np.isfinite(stored) & ~file.meaning(field).missing(stored)


def _default_plane(file: Hdf4File, main: list[ScienceDataSet]) -> Plane:
    """The first main field that is not empty; by night, some of a product's fields are."""
    planes = [product_fields.planes_of(field)[0] for field in main]
    return planes[0] if len(planes) == 1 else next((p for p in planes if _has_values(file, p)), planes[0])


def _choose_planes(file: Hdf4File, selection: Selection) -> list[Plane]:
    asked = selection.bands
    fields, main = product_fields.image_fields(file), product_fields.main_fields(file)
    if not fields:
        raise InputError(f"{file.path} holds no images. Use a MODIS Level-1B, Level-2 or Level-3 product.")
    if asked and asked != (ALL_BANDS,):
        planes = [plane for name in asked for plane in product_fields.find_planes(file, name)]
        return list({plane.name: plane for plane in planes}.values())
    if _is_geolocation_file(file):
        raise InputError(
            f"{file.path} is a geolocation file, with no bands of its own. "
            + Message("Open its granule instead, and pass this file with {--geolocation}.")
        )
    defaults = product_fields.default_fields(file)
    if reason := file.meaning((defaults or fields)[0]).why_codes:
        raise screening.categorical_error(f"{file.path}: {(defaults or fields)[0].name}", reason)
    if not defaults:
        raise InputError(
            f"{file.path} has no main field. "
            + Message("Name one with {--band}: {choices}.", choices=product_fields.list_names(fields))
        )
    first = _default_plane(file, defaults[:1] if selection.keep_empty else defaults)
    if asked:
        return [
            plane for field in main for plane in product_fields.planes_of(field) if plane.shape == first.shape
        ]
    if len(main) > 1 or first.index is not None:
        said = f"{file.path}: using {first.name}. " + Message(
            "Choose another field with {--band}; `info` lists them."
        )
        log.warning(Remark(("default field", first.name), said))
    return [first]


def _is_geolocation_file(file: Hdf4File) -> bool:
    swaths = [swath.values["SwathName"] for swath in file.structure.having("SwathName")]
    return file.short_name[3:] == "03" or "MODIS_Swath_Type_GEO" in swaths


def _label(number: int, plane: Plane, units: str) -> Label:
    long_name = plane.field.text("long_name") or plane.field.name
    return Label(
        number, plane.name, long_name if plane.index is None else f"{long_name} [{plane.index + 1}]", units
    )


def _describe_product(file: Hdf4File) -> dict[str, Any]:
    fields = product_fields.image_fields(file)
    summary: dict[str, Any] = {"kind": "swath", "bands": [_describe_field(file, field) for field in fields]}
    main = [] if _is_geolocation_file(file) else product_fields.default_fields(file)
    if fields:
        first = _default_plane(file, main or fields[:1])
        summary |= {
            "default_band": first.name if main else None,
            "rows": first.shape[0],
            "columns": first.shape[1],
        }
        if description := file.grid_of(first.field):
            grid = read_grid(file.path, description, first.shape)
            summary |= {"kind": "grid"} | describe_grid(grid.shape, grid.transform, grid.crs)
    return summary


def _describe_field(file: Hdf4File, field: ScienceDataSet) -> dict[str, Any]:
    summary = {
        "name": field.name,
        "long_name": field.text("long_name"),
        "units": file.meaning(field).units,
        "shape": list(field.shape),
        "fillable": file.meaning(field).why_codes is None,
    }
    if summary["fillable"]:
        summary["valid_share"] = round(float(_is_valid(file, field, file.read(field.name)).mean()), 6)
    return summary
