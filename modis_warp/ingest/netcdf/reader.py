"""Read a NetCDF variable as a scene."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import (
    DOMAIN,
    LOWER_BOUND,
    PREDICTION,
    RESULT_FORMAT_VERSION,
    STORE_VERSION,
    UPPER_BOUND,
    bounds_attributes,
)
from modis_warp.core.limits import check_grid
from modis_warp.core.manifest import CORE, check_version, plain
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.bands import Band, find_bands, label_bands, no_such_band, select_layers
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.meaning.fields import NOTES, Chunks, Focus, Notes
from modis_warp.ingest.meaning.screening import categorical_error
from modis_warp.ingest.netcdf.header import Header, Variable, read_header
from modis_warp.ingest.netcdf.placement import locate, other_coordinates
from modis_warp.ingest.netcdf.positions import role_of
from modis_warp.ingest.netcdf.zarr_store import check_chunks
from modis_warp.ingest.products.lookup import by_preference, row_of
from modis_warp.ingest.summary import describe_grid, describe_origin, json_ready

logger = logging.getLogger(__name__)

_DESCRIPTIVE = ("units", "long_name", "standard_name")
_OF_THE_FORMAT = ("_FillValue", "grid_mapping", "coordinates", "ancillary_variables", "units_metadata")


def read_netcdf(
    path: str | Path,
    *,
    band: Band = None,
    nodata: float | None = None,
    valid_range: Sequence[float] | None = None,
    spent: Sequence[str] = (),
    chunks: Chunks = None,
    focus: Focus | None = None,
) -> xr.DataArray:
    """Return a variable's physical values, (..., y, x), with its time and other leading dimensions.

    `band` names variables, which are stacked along a `band` dimension if there are several. One that is
    `spent` as a quality field is no default. A swath comes with 2-D `latitude` and `longitude`.
    `nodata` is a stored value and `valid_range` is physical.
    """
    header = read_header(Path(path))
    variables, layers = choose_variables(header, band, spent)
    check_whole(header)
    first = variables[0]
    placement = locate(header, first)
    if placement.positions is not None and not header.ours:
        # A swath is read whole to be regridded.
        layers_of = [size for axis, size in enumerate(first.shape) if axis not in placement.axes]
        shape = len(variables) * math.prod(layers_of), *(first.shape[axis] for axis in placement.axes)
        check_grid(shape, path, in_memory=True)

    scenes, window = [], None
    if focus and placement.positions is None:
        rows, columns = (first.shape[axis] for axis in placement.axes)
        window = focus(placement.crs, placement.transform, (rows, columns))
    for variable in variables:
        if (variable.dims, variable.shape) != (first.dims, first.shape) or (
            variables[1:] and "band" in first.dims
        ):
            raise InputError(
                f"{path}: {first.name} and {variable.name} cannot be stacked. Fill them one by one."
            )
        reading = Reading(header.field(variable, placement.axes), chunks, window)
        reading.screen(nodata, valid_range)
        if reason := reading.why_categorical():
            raise categorical_error(reading.field.label, reason)
        scenes.append(reading.image())

    if len(scenes) == 1:
        scene = scenes[0].rename(first.short_name).assign_attrs(attributes_of(header, first))
    else:
        scene = _stack(scenes, variables)
    scene = placement.apply(scene.assign_coords(other_coordinates(header, first, placement.axes)))
    chosen = select_layers(scene, layers)
    if chosen is None:
        raise no_such_band(path, band, [v.name for v in gridded_variables(header)] + _band_labels(scene))
    chosen.attrs["source"] = header.path.name
    if placement.positions is not None and is_ours(header):
        chosen.encoding["swath_blocks"] = True
    return chosen


def _stack(images: list[xr.DataArray], variables: list[Variable]) -> xr.DataArray:
    ranges = [(i.attrs.get(LOWER_BOUND, -math.inf), i.attrs.get(UPPER_BOUND, math.inf)) for i in images]
    stack = xr.Variable.concat([image.variable for image in images], "band")
    names = [variable.short_name for variable in variables]
    scene = xr.DataArray(stack.data, {"band": names}, stack.dims, attrs=bounds_attributes(ranges)).rename(
        None
    )
    notes = Notes.joined([image.encoding[NOTES] for image in images])
    scene.encoding[NOTES] = notes
    return label_bands(scene, [""] * len(images), [meaning.units for meaning in notes.meanings])


def _band_labels(scene: xr.DataArray) -> list:
    return scene["band"].to_numpy().ravel().tolist() if "band" in scene.coords else []


def is_ours(header: Header) -> bool:
    """Say whether modis-warp wrote the file, and refuse it if a later release did in a later format."""
    if header.ours:
        check_version(header.attributes.get("format_version", RESULT_FORMAT_VERSION), header.path)
        if header.attributes.get("store_version", STORE_VERSION) != STORE_VERSION:
            raise InputError(f"{header.path} is a store of a later release. Update modis-warp to read it.")
    return header.ours


def check_whole(header: Header) -> None:
    """Refuse a store of our own that lacks some of its chunks."""
    if "store_version" in header.attributes and (header.path / ".zgroup").exists():
        for variable in header.variables.values():
            if variable.text("grid_mapping") or variable.name in CORE:
                check_chunks(header.path, variable.name, variable.shape, variable.stored_chunks)


def record_of(header: Header) -> dict[str, Any] | None:
    """Return how a result was made, or None if the file is no result."""
    if not (set(CORE) <= set(header.variables) and is_ours(header)):
        return None
    of_the_file = ("Conventions", "title", "history", "store_version")
    return {k: plain(v) for k, v in header.attributes.items() if k not in of_the_file}


def attributes_of(header: Header, variable: Variable) -> dict[str, Any]:
    """Return the attributes that still hold once a variable is unpacked and out of its file."""
    if is_ours(header):
        return {
            name: plain(value) for name, value in variable.attributes.items() if name not in _OF_THE_FORMAT
        }
    kept = {name: variable.text(name) for name in _DESCRIPTIVE if variable.text(name)}
    if units := header.meaning(variable).units:
        kept["units"] = units
    times = ("time_coverage_start", "time_coverage_end")
    return (
        {"long_name": variable.short_name}
        | kept
        | {t: str(header.attributes[t]) for t in times if t in header.attributes}
    )


def gridded_variables(header: Header) -> list[Variable]:
    """Return the numeric variables of two or more dimensions, without those that only place others."""
    everything = header.variables.values()
    placing = {
        word.rpartition("/")[2]
        for v in everything
        for key in ("coordinates", "bounds", "climatology")
        for word in v.text(key).split()
    }
    return [
        variable
        for variable in everything
        if len(variable.dims) >= 2
        and variable.dtype.kind in "iuf"
        and variable.short_name not in placing | {DOMAIN}
        and not variable.short_name.endswith(("_bnds", "_bounds"))
        and role_of(variable) not in ("latitude", "longitude")
    ]


def _default_variables(header: Header, spent: Sequence[str] = ()) -> list[Variable]:
    """Return the variables that hold the file's measurements, as far as the header tells."""
    if record_of(header) is not None:
        return [header.variables[PREDICTION]]
    candidates = gridded_variables(header)
    ancillary = {word for variable in candidates for word in variable.text("ancillary_variables").split()}
    for is_likely in (
        lambda variable: variable.short_name not in spent and variable.name not in spent,
        lambda variable: header.meaning(variable).why_codes is None,
        lambda variable: variable.short_name not in ancillary,
        lambda variable: any(
            role_of(v) for v in header.variables.values() if v.dims and set(v.dims) <= set(variable.dims)
        ),
    ):
        candidates = [variable for variable in candidates if is_likely(variable)] or candidates
    return candidates


def _obvious_choice(header: Header, spent: Sequence[str] = ()) -> list[Variable]:
    """Return what to read when the user does not say; nothing if that would be a guess."""
    candidates = _default_variables(header, spent)
    # A known product's own field is chosen even if it holds codes, and is then refused.
    known = gridded_variables(header) if (row := row_of(header.product)) and row.eos else candidates
    if preferred := by_preference(header.product, [variable.short_name for variable in known]):
        best = known[preferred[0]]
        if [variable.short_name for variable in known].count(best.short_name) == 1:
            return [best]
    if len(candidates) == 1 or all(re.fullmatch(r"Band\d+", variable.name) for variable in candidates):
        return candidates
    standard = [variable for variable in candidates if variable.text("standard_name")]
    return standard if len(standard) == 1 else []


def find_variables(header: Header, band: Band) -> list[Variable]:
    """Return the variables that `band` names, with or without their groups; none if one is absent."""
    present = gridded_variables(header)
    aliases = [(variable.name, f"/{variable.name}", variable.short_name) for variable in present]
    found = [present[position] for position in find_bands(band, aliases) or ()]
    for variable in found:
        namesakes = [other.name for other in present if other.short_name == variable.short_name]
        if len(namesakes) > 1 and variable.name.lower() not in str(band).lower():
            raise InputError(
                f"{header.path} has more than one {variable.short_name}. Name one of: {', '.join(namesakes)}."
            )
    return found


def choose_variables(header: Header, band: Band, spent: Sequence[str] = ()) -> tuple[list[Variable], Band]:
    """Return the variables that `band` asks for, and what is left to select along their band dimension."""
    present = gridded_variables(header)
    names = [variable.name for variable in present]
    if not present:
        raise InputError(
            f"{header.path} holds no variable with rows and columns. Use a file with a raster in it."
        )
    if band == "all":
        return _default_variables(header, spent), None
    if band is not None and (named := find_variables(header, band)):
        return named, None
    obvious = _obvious_choice(header, spent)
    if band is None:
        if not obvious:
            raise InputError(
                f"{header.path} holds several variables. "
                + Message("Choose with {--band} from: {choices}.", choices=", ".join(names))
            )
        others = [v for v in _default_variables(header, spent) if v not in obvious]
        if names := [v.short_name if v.group == obvious[0].group else v.name for v in others]:
            said = f"{header.path}: reading {obvious[0].name}. " + Message(
                "Use {--band} for {choices}.", choices=", ".join(names)
            )
            logger.warning(Remark(("default field", obvious[0].name), said))
        return obvious, None
    if len(obvious) == 1 and "band" in (*obvious[0].dims, *obvious[0].text("coordinates").split()):
        return obvious, band
    if found := find_bands(band, [(number,) for number in range(1, len(present) + 1)]):
        return [present[position] for position in found], None
    alike = [variable for variable in present if f" {words(str(band))} " in f" {words(variable.short_name)} "]
    if len(alike) == 1:
        return alike, None
    raise no_such_band(header.path, band, names)


def describe_netcdf(path: str | Path) -> dict[str, Any]:
    """Return what the header says of the file and of its main variable's grid, ready for JSON."""
    header = read_header(Path(path))
    present, obvious, record = gridded_variables(header), _obvious_choice(header), record_of(header)
    summary: dict[str, Any] = {"path": str(path), "format": "Zarr" if header.path.is_dir() else "NetCDF"}
    summary |= describe_origin(header.product, None)
    if present:
        main = (obvious or _default_variables(header))[0]
        placement = locate(header, main)
        summary["kind"] = "grid" if placement.positions is None else "swath"
        summary |= describe_grid(
            [main.shape[axis] for axis in placement.axes], placement.transform, placement.crs
        )
        time = other_coordinates(header, main, placement.axes).get("time")
        if time is not None and time.size:
            summary |= {"start_time": str(np.ravel(time)[0]), "time_steps": time.size}
    if record is not None:
        summary |= {"kind": "result", "record": record}
    summary["default_band"] = ",".join(variable.name for variable in obvious) or None
    summary["bands"] = [
        {"band": v.name, "name": v.text("long_name"), "units": v.text("units"), "dtype": v.dtype.name}
        | {"shape": " x ".join(f"{dim} {size}" for dim, size in zip(v.dims, v.shape, strict=True))}
        for v in present
    ]
    return json_ready(summary)
