"""Read MODIS Level-1B granules: MOD and MYD 021KM, 02HKM, 02QKM and 02SSH, whole or cropped."""

import logging
import re
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import bounds_attributes
from modis_warp.core.wording import Message, Text
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import bridge_lost_scans
from modis_warp.grids.swath import Swath
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.bands import with_common_names
from modis_warp.ingest.eos.grids import read_grid
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.hdf4 import l1b_bands
from modis_warp.ingest.hdf4.file import Hdf4File
from modis_warp.ingest.hdf4.l1b_bands import Band, calibration_table, count_flags, find_bands
from modis_warp.ingest.hdf4.positions import read_geolocation
from modis_warp.ingest.hdf4.product_fields import check_stack
from modis_warp.ingest.hdf4.selection import ALL_BANDS, Label, Selection, label_stack, needs_no_geolocation
from modis_warp.ingest.meaning.fields import Notes
from modis_warp.ingest.meaning.screening import outside_range
from modis_warp.ingest.summary import describe_grid

log = logging.getLogger(__name__)

DEFAULT_BAND = "3"
_WIDEST_STRIPE = 41  # cells: a scan of the 250 m bands has 40 rows
_UNCERTAIN = "too uncertain"
_WORST_UNCERTAINTY_INDEX = 15
_NIGHT_ADVICE = "Use an emissive band (20 to 25, or 27 to 36) of the 1 km granule, or a daytime granule."


def is_l1b(file: Hdf4File) -> bool:
    """Say whether the file is a Level-1B granule, by its bands or, if it has none, by its metadata."""
    return file.short_name[3:] in ("021KM", "02HKM", "02QKM", "02SSH") or bool(find_bands(file))


def read_l1b(file: Hdf4File, selection: Selection) -> Swath | xr.DataArray:
    """Return the chosen bands, calibrated, with NaN wherever a flag stood in for a measurement.

    They are a scene if the archive has put them on a map grid.
    """
    bands = _choose_bands(file, selection.bands)
    quantity = _choose_quantity(selection.quantity)
    tables = [calibration_table(file, band, quantity) for band in bands]
    check_stack(file, [band.field.shape[-2:] for band in bands])
    stack = np.empty((len(bands), *bands[0].field.shape[-2:]), np.float32)
    grid = grid_of_bands(file, bands[0])
    if grid and selection.geolocation:
        raise needs_no_geolocation(file)
    located = None if grid else read_geolocation(file, stack[0].shape, selection.geolocation)

    flags: Counter[str] = Counter()
    for layer, band, table in zip(stack, bands, tables, strict=True):
        if selection.nodata is not None:
            table[np.arange(len(table)) == selection.nodata] = np.nan
        scaled = file.read(band.field.name, band.plane)
        layer[:] = table[scaled]
        counts = count_flags(scaled)
        if not selection.keep_uncertain and (uncertain := _uncertain(file, band, scaled)).any():
            layer[uncertain] = np.nan
            counts[_UNCERTAIN] = int(uncertain.sum())
        _report_flags(file, band, counts, layer.size)
        flags.update(counts)
    stack[outside_range(stack, selection.valid_range)] = np.nan
    geolocation = located and bridge_lost_scans(located[0], stack)

    labels = [_label(band, quantity) for band in bands]
    lowest = -np.inf if quantity == l1b_bands.BRIGHTNESS_TEMPERATURE else 0.0
    bounds = bounds_attributes([(lowest, np.inf)], selection.valid_range)
    notes = Notes(geolocation=located[1] if located else None)
    if np.isnan(stack).all():
        notes.why_empty = _why_empty(file, bands, flags, stack.size)
    image = label_stack(file, stack, labels, bounds, notes).rename(quantity)
    image = with_common_names(image, [l1b_bands.COMMON_NAMES.get(band.name, "") for band in bands])
    image.attrs |= {"flagged_pixels": flags.total(), "saturated_pixels": flags[l1b_bands.SATURATED]}
    if geolocation:
        return Swath(image, geolocation)
    assert grid is not None
    notes.put_outside("they are beyond the edge of the swath", ~_within_swath(file, bands))
    return grid.label(image)


def grid_of_bands(file: Hdf4File, band: Band) -> Grid | None:
    """Return the map grid onto which the archive has put a band; None for a swath."""
    description = file.grid_of(band.field)
    return (
        read_grid(file.path, description, (band.field.shape[-2], band.field.shape[-1]))
        if description
        else None
    )


def _within_swath(file: Hdf4File, bands: list[Band]) -> np.ndarray:
    """On a map, the fill value marks both the cells that no scan covers and lost scans.

    A swath has no holes, so unrecorded cells are gaps if they are enclosed, or in a narrow stripe.
    """
    from scipy.ndimage import binary_fill_holes, maximum_filter, minimum_filter

    recorded = np.any(
        [file.read(band.field.name, band.plane) != l1b_bands.NOT_RECORDED for band in bands], axis=0
    )
    return binary_fill_holes(minimum_filter(maximum_filter(recorded, _WIDEST_STRIPE), _WIDEST_STRIPE))


def describe_l1b(file: Hdf4File) -> dict[str, Any]:
    """Return the granule's bands, with a count of each kind of flag in them."""
    bands = find_bands(file)
    summary: dict[str, Any] = {"kind": "swath", "bands": []}
    for band in bands.values():
        scaled = file.read(band.field.name, band.plane)
        counts = count_flags(scaled)
        if uncertain := int(_uncertain(file, band, scaled).sum()):
            counts[_UNCERTAIN] = uncertain
        summary["bands"].append(
            {
                "name": band.name,
                "wavelength_um": band.wavelength,
                "quantities": list(band.quantities),
                "valid_share": round(1 - sum(counts.values()) / scaled.size, 6),
                "flags": counts,
            }
        )
        summary["rows"], summary["columns"] = scaled.shape
    if bands:
        summary["default_band"] = _default_band(bands)
        if grid := grid_of_bands(file, bands[summary["default_band"]]):
            summary |= {"kind": "grid"} | describe_grid(grid.shape, grid.transform, grid.crs)
    return summary


def _default_band(bands: dict[str, Band]) -> str:
    return DEFAULT_BAND if DEFAULT_BAND in bands else next(iter(bands))


def _choose_bands(file: Hdf4File, asked: tuple[str, ...]) -> list[Band]:
    present = find_bands(file)
    if not present:
        raise InputError(
            f"{file.path} holds no bands, as happens at night to 250 and 500 m files. {_NIGHT_ADVICE}"
        )
    if asked == (ALL_BANDS,):
        return list(present.values())
    if not asked:
        name = _default_band(present)
        if name != DEFAULT_BAND:
            which = "only band" if len(present) == 1 else f"first band (it has {', '.join(present)})"
            said = f"{file.path} has no band {DEFAULT_BAND}, the default: using band {name}, its {which}."
            log.warning(Remark(("default band", name), said))
        return [present[name]]
    chosen = {}
    for text in asked:
        name = re.sub(r"^(band|b)?[ _]*0*", "", text.lower())
        # Of the two gains of bands 13 and 14, the low one saturates less.
        band = present.get(name) or present.get(f"{name}lo")
        if band is None:
            raise InputError(
                f"{file.path} has no band {text}. Bands present: {', '.join(present)}. "
                + Message("Choose with {--band}.")
            )
        chosen[band.name] = band
    return list(chosen.values())


def _choose_quantity(asked: str | None) -> str:
    quantity = re.sub(r"[- ]", "_", (asked or l1b_bands.RADIANCE).lower())
    if quantity not in l1b_bands.UNITS:
        raise InputError(f"{asked!r} is not a quantity. Choose from {', '.join(l1b_bands.UNITS)}.")
    return quantity


def _uncertain(file: Hdf4File, band: Band, scaled: np.ndarray) -> np.ndarray:
    """Mark the measurements that have the worst uncertainty index. Crops may lack the indexes."""
    indexes = file.fields.get(f"{band.field.name}_Uncert_Indexes")
    if indexes is None or indexes.shape != band.field.shape or indexes.dtype.kind == "f":
        return np.zeros(scaled.shape, bool)
    # Only the low four bits are the index.
    worst = (file.read(indexes.name, band.plane) & 0x0F) == _WORST_UNCERTAINTY_INDEX
    return worst & (scaled <= l1b_bands.LARGEST_VALID)


def _label(band: Band, quantity: str) -> Label:
    what = quantity.replace("_", " ")
    if quantity == l1b_bands.REFLECTANCE:
        what += " x cos(solar zenith)"
    return Label(
        number=band.number + 0.5 if band.name.endswith("hi") else band.number,  # as NASA numbers the gains
        name=f"band {band.name}",
        long_name=f"MODIS band {band.name} ({band.wavelength} um) {what}",
        units=l1b_bands.UNITS[quantity],
    )


def _list_counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {meaning}" for meaning, count in Counter(counts).most_common())


def _report_flags(file: Hdf4File, band: Band, counts: dict[str, int], pixels: int) -> None:
    where = f"{file.path}, band {band.name}"
    if counts:
        said = f"{where}: {sum(counts.values()):,} of {pixels:,} pixels are masked: {_list_counts(counts)}."
        log.info(Remark(("masked", band.name), said))
    if saturated := counts.get(l1b_bands.SATURATED):
        said = (
            f"{where}: {saturated:,} pixels are saturated. Their true values are above the sensor's range, "
            "so their fill, and the mean of any cell that holds them, is biased low."
        )
        log.warning(Remark(("saturated", band.name), said))
    if band.name == "2" and (failed := counts.get(l1b_bands.AGGREGATION_FAILED)):
        said = (
            f"{where}: {failed:,} pixels could not be aggregated from 250 m. Over bright cloud the cause is "
            "saturation, and there their fill is biased low."
        )
        log.warning(Remark("not aggregated", said))


def _why_empty(file: Hdf4File, bands: list[Band], flags: Counter[str], pixels: int) -> Text:
    start = f"{file.path} has no valid pixel in band {', '.join(band.name for band in bands)}"
    reflective = all(l1b_bands.REFLECTANCE in band.quantities for band in bands)
    if reflective and str(file.inventory.value_of("DAYNIGHTFLAG")).lower() == "night":
        return f"{start}: it is a night granule, and reflective bands exist only by day. {_NIGHT_ADVICE}"
    if flags.total() < pixels:
        return Message(
            "{start} that passes {--nodata} and {--valid-range}. Loosen them, or choose another band.",
            start=start,
        )
    remedy = Message("Pass {--keep-uncertain}, or choose") if flags[_UNCERTAIN] else "Choose"
    return f"{start}: all are flagged ({_list_counts(flags)}). " + remedy + " another band or granule."
