"""The fields of MODIS Level-2 and Level-3 products: which are measurements, and how each is scaled."""

import logging
import re
import textwrap
from dataclasses import dataclass

import numpy as np

from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.hdf4.file import Field, Hdf4File
from modis_warp.ingest.meaning.categories import declared_as_codes, look_like_codes
from modis_warp.ingest.meaning.screening import sample_rows

log = logging.getLogger(__name__)

# MODIS names for codes, beyond those that other formats use.
_CODE_WORDS = re.compile(r"\b(gflags|q scan|rank|type\d?|phase|pointer|pnt|iobs|\w*seamask)\b")
# Fields that describe the observation and not the ground. They can be read, but are never the default.
_ANCILLARY_WORDS = re.compile(
    r"latitude|longitude|time|zenith|azimuth|angl|range|num_obs|day.of|height|offset|obscov"
)
# A legend entry such as "0-100=NDSI snow" marks the codes that are measurements.
_MEASURED_CODES = re.compile(r"(?:^|,)\s*(\d+)\s*-\s*(\d+)\s*=")
_NO_UNITS = {"none", "reflectance", "ndvi", "evi", "fraction", "unitless", "dimensionless", "n/a"}


@dataclass(frozen=True)
class Plane:
    """One image of a field: the whole of it, or one step along its third axis."""

    field: Field
    index: int | None = None

    @property
    def name(self) -> str:
        return self.field.name if self.index is None else f"{self.field.name}[{self.index + 1}]"

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (length for axis, length in enumerate(self.field.shape) if axis != self._axis)
        return rows, columns

    def read(self, file: Hdf4File) -> np.ndarray:
        """Return the stored numbers, shape (rows, columns)."""
        return file.read(self.field.name, self.index, self._axis or 0)

    @property
    def _axis(self) -> int | None:
        return None if self.index is None else _plane_axis(self.field)


def image_fields(file: Hdf4File) -> list[Field]:
    """Return the fields that are images, or stacks of images."""
    return [field for field in file.fields.values() if len(field.shape) in (2, 3) and 0 not in field.shape]


def planes_of(field: Field) -> list[Plane]:
    """Return the images that make up `field`."""
    if len(field.shape) == 2:
        return [Plane(field)]
    check_grid((field.shape[_plane_axis(field)], 1, 1), field.name)
    return [Plane(field, index) for index in range(field.shape[_plane_axis(field)])]


def find_planes(file: Hdf4File, asked: str) -> list[Plane]:
    """Return the images meant by a field's name, an unambiguous part of it, "NAME[2]", or a band number."""
    fields = image_fields(file)
    indexed = re.fullmatch(r"(.+)\[([0-9]{1,6})\]", asked)
    name = indexed[1] if indexed else asked
    patterns = [f"^{re.escape(name)}$", f"(?i)^{re.escape(name)}$"]
    patterns.append(rf"(?i)(b|band_?)0*{name}(_1)?$" if name.isdecimal() else f"(?i){re.escape(name)}")
    for pattern in patterns:
        matches = [field for field in fields if re.search(pattern, field.name)]
        if len(matches) == 1:
            planes = planes_of(matches[0])
            if not indexed:
                return planes
            if not 1 <= int(indexed[2]) <= len(planes):
                raise InputError(f"{file.path}: there is no {asked}. Give a plane from 1 to {len(planes)}.")
            return [planes[int(indexed[2]) - 1]]
    problem = "more than one field like" if matches else "no field"
    raise InputError(f"{file.path} has {problem} {asked!r}. Name one of: {list_names(matches or fields)}.")


def list_names(fields: list[Field]) -> str:
    """Name `fields` for a message."""
    return ", ".join(field.name for field in fields)


def why_codes(field: Field, stored: np.ndarray | None = None) -> str | None:
    """Return the reason to take a field for class codes or a bit field, or None for a measurement.

    Its `stored` numbers, masked at the gaps, are weighed too if they are given.
    """
    if field.dtype.kind == "f" or _number(field, "scale_factor", 1) != 1 or _measured_codes(field):
        return None
    units = field.text("units", "unit").lower()
    attributes = field.attributes | {"units": units}
    if reason := declared_as_codes(field.name, attributes, whole=True):
        return reason
    if units not in ("", "none", "n/a", "rank"):
        return None
    if legend := " ".join(field.text("Key", "key", "Legend", "legend").split()):
        return f"its legend reads {textwrap.shorten(legend, 90, placeholder=' ...')!r}"
    if _CODE_WORDS.search(f"{field.name} {units}".lower().replace("_", " ")):
        return f"it is named {field.name!r}"
    return None if stored is None else look_like_codes(sample_rows(stored))


def main_fields(file: Hdf4File) -> list[Field]:
    """Return the measurements that the product is about, in the file's order."""
    return [
        field
        for field in image_fields(file)
        if why_codes(field) is None and not _ANCILLARY_WORDS.search(field.name.lower())
    ]


def units_of(field: Field) -> str:
    """The units of the decoded values; "1" for a ratio."""
    units = field.text("units", "unit")
    return "1" if units.lower() in _NO_UNITS else units


def stored_range(field: Field) -> tuple[float, float]:
    """The least and greatest stored numbers that are measurements."""
    if codes := _measured_codes(field):
        return codes
    limits = field.numbers("valid_range")
    if len(limits) == 2 and limits[0] < limits[1]:
        return limits[0], limits[1]
    return _number(field, "valid_min", -np.inf), _number(field, "valid_max", np.inf)


def is_valid(field: Field, stored: np.ndarray) -> np.ndarray:
    """Mark the stored numbers that are neither fill nor out of range."""
    lowest, highest = stored_range(field)
    valid = np.isfinite(stored) & (stored >= lowest) & (stored <= highest)
    for fill in (*field.numbers("_FillValue"), *field.numbers("missing_value")):
        valid &= stored != float(fill)
    return valid


def scaling(file: Hdf4File, field: Field) -> tuple[float, float]:
    """Return (gain, bias), such that physical = gain * stored + bias.

    MODIS teams gave `scale_factor` and `add_offset` three different meanings. The product is recognised by
    its metadata, or by its grid and swath names where a cropping tool has removed the metadata.
    """
    scale, offset = _number(field, "scale_factor", 1) or 1, _number(field, "add_offset", 0)
    family = file.short_name[3:5]
    structure = " ".join(field.dimensions)

    # Surface reflectance and vegetation indices give a divisor, but not in every field or collection.
    may_divide = (
        family in ("09", "13")
        or re.search(r"_VI\b|Surface_Reflectance", structure)
        or field.text("units").lower() in ("reflectance", "ndvi", "evi")
    )
    if may_divide and scale in (10, 100, 1000, 10000):
        return 1 / scale, -offset / scale

    # Land temperature and emissivity add the offset last, and often spell that out.
    spelled_out = any(
        re.search(r"scale_factor\s*\+\s*add_offset", str(text)) for text in field.attributes.values()
    )
    if family in ("11", "21") or "LST" in structure or spelled_out:
        return scale, offset

    # The atmosphere products keep to HDF4's own rule.
    atmosphere = family in ("04", "05", "06", "07", "08", "AT") or "Slope_and_Offset_Usage" in file.attributes
    if offset and not atmosphere and not re.search(r":mod0[4-8]", structure):
        log.warning(
            "%s: the product's scaling rule is unknown, so %s is read by HDF4's: %g * (stored - %g). "
            "Check the values against the product's guide.",
            *(file.path, field.name, scale, offset),
        )
    return scale, -scale * offset


def _measured_codes(field: Field) -> tuple[float, float] | None:
    codes = _MEASURED_CODES.search(field.text("Key", "key"))
    return (float(codes[1]), float(codes[2])) if codes and _number(field, "scale_factor", 1) == 1 else None


def _number(field: Field, name: str, default: float) -> float:
    numbers = field.numbers(name)
    return float(numbers[0]) if numbers.size and np.isfinite(numbers[0]) else default


def _plane_axis(field: Field) -> int:
    """The axis of a 3-D field that is not an image axis: by name if possible, or else the shorter end."""
    spatial = [bool(re.match(r"[XY]Dim|Cell_A", name)) for name in field.dimensions]
    if spatial.count(False) == 1:
        return spatial.index(False)
    return 0 if field.shape[0] <= field.shape[2] else 2
