"""A raster's band properties and tags, as the attributes that the file it was converted from had."""

import math
from pathlib import Path

import numpy as np
from rasterio import windows
from rasterio.io import DatasetReader

from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.bands import Band, find_bands
from modis_warp.ingest.meaning.interpretation import RANGE_NAMES, Meaning, Origin, interpret
from modis_warp.ingest.products.lookup import date_of, product_of, row_of, unnamed_bands


def file_attributes(source: DatasetReader) -> Attributes:
    """Return the tags of the whole file."""
    tags = {name.removeprefix("NC_GLOBAL#"): text for name, text in source.tags().items()}
    return Attributes(source.tags(ns="IMAGERY"), tags)


def file_date(source: DatasetReader, path: Path) -> np.datetime64 | None:
    """Return the date that the file stands for, if its tags give one."""
    tags = file_attributes(source)
    return date_of(tags.start_time(), product_of(tags, path), path)


def band_names(source: DatasetReader) -> list[str]:
    """Return each band's description, or else its colour, or else the name that its product gives it."""
    colours = [kind.name if kind.name in ("red", "green", "blue") else "" for kind in source.colorinterp]
    names = [text or colour for text, colour in zip(source.descriptions, colours, strict=True)]
    return names if any(names) else list(unnamed_bands(Path(source.name), source.count) or names)


def numbers_of(source: DatasetReader, band: Band) -> list[int]:
    """Return the numbers that `band` names; none if the file lacks one of them."""
    aliases = [(number, name or None) for number, name in enumerate(band_names(source), 1)]
    return [position + 1 for position in find_bands(band, aliases) or ()]


def band_meanings(source: DatasetReader, path: Path, numbers: list[int]) -> tuple[Meaning, ...]:
    """Return what the stored numbers of each of these bands mean."""
    shared = file_attributes(source)
    origin = Origin(product_of(shared, path), path=path, only_field=source.count == 1)
    row = row_of(origin.product)
    columns = (
        band_names(source),
        source.dtypes,
        source.units,
        source.scales,
        source.offsets,
        source.colorinterp,
    )
    properties = list(zip(*columns, strict=True))
    meanings = []
    for number in numbers:
        name, kind, units, scale, offset, colour = properties[number - 1]
        dtype = np.dtype(kind.replace("complex_int16", "complex64"))
        attributes = Attributes(shared, source.tags(number), {"units": units} if units else {})
        attributes["colour_table"] = colour.name == "palette" and _has_class_colours(source, number)
        tagged = attributes.decimal("scale_factor") or 1, attributes.decimal("add_offset") or 0
        if (scale or 1, offset) != (1, 0):
            attributes |= _packing(scale or 1, offset, *tagged)
        elif tagged != (1, 0) and dtype.kind == "f" and (np.nan_to_num(middle(source, number)) % 1).any():
            # The values were unpacked, and the tags of the stored numbers copied along.
            for stale in ("scale_factor", "add_offset", "key", "flag_values", *RANGE_NAMES):
                attributes.pop(stale, None)
        scales, offsets = attributes.numbers("radiance_scales"), attributes.numbers("radiance_offsets")
        if scales.size == offsets.size == source.count and dtype == np.uint16 and scale == 1:  # Level-1B
            gain = scales[number - 1]
            attributes |= {"scale_factor": gain, "add_offset": -gain * offsets[number - 1]}
            attributes["units"] = "W m-2 um-1 sr-1"
        name = name or attributes.text("netcdf_varname", "long_name")
        if row and row.eos and not name:  # ordering tools leave the field's name in one of these
            described = shared.text("tifftag_imagedescription")
            name = described if described.isidentifier() else path.stem
        meanings.append(interpret(name, dtype, attributes, origin))
    return tuple(meanings)


def _packing(scale: float, offset: float, tagged_scale: float, tagged_offset: float) -> dict[str, float]:
    """A band's own scale and offset prevail, unless they are only GDAL's reading of the tags."""
    from_tags = math.isclose(scale, tagged_scale, rel_tol=1e-6) and (
        offset == 0 or math.isclose(offset, -scale * tagged_offset, rel_tol=1e-6)
    )
    return {"scale_factor": scale, "add_offset": tagged_offset if from_tags else offset}


def middle(source: DatasetReader, number: int) -> np.ndarray:
    """Return up to 512 x 512 cells from the middle of a band, with 0 for its nodata value."""
    spans = [slice(max(size // 2 - 256, 0), min(size // 2 + 256, size)) for size in source.shape]
    cells = source.read(number, window=windows.Window.from_slices(*spans))
    return np.where(cells == source.nodatavals[number - 1], 0, cells)


def _has_class_colours(source: DatasetReader, number: int) -> bool:
    """Say whether a palette is other than the ramps with which measurements are shown too."""
    colours = np.array(list(source.colormap(number).values()))[:, :3]
    steps = np.abs(np.diff(colours, axis=0)).max(axis=1)
    return bool(steps.any() and np.median(steps[steps > 0]) > 32)
