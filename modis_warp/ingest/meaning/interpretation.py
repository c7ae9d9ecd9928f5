"""Decide what a field's stored numbers mean: scale, offset, valid range, special values and units.

Every format comes here with a name, a type and attributes, so a product means the same in any container.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from modis_warp.core.stored_numbers import as_physical
from modis_warp.ingest.attributes import Attributes, words
from modis_warp.ingest.meaning.categories import NO_UNITS, declared_as_codes
from modis_warp.ingest.meaning.fill_values import is_any_of
from modis_warp.ingest.meaning.legends import Code, flag_codes, written_legend
from modis_warp.ingest.products.facts import LEGEND, Packing, Product, Storage
from modis_warp.ingest.products.lookup import row_of, row_titled, storage_of

RANGE_NAMES = ("valid_range", "valid_min", "valid_max")
FILL_NAMES = ("_fillvalue", "missing_value", "fill_value", "fillvalue", "nodata")
KELVIN = re.compile(r"(deg(rees?)?[ _]?)?(k|kelvins?)", re.IGNORECASE)
_RATIOS = ("reflectance", "ndvi", "evi", "evi2", "fraction")
_UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Origin:
    """What is known of the file that a field comes from."""

    product: str = ""
    hints: tuple[str, ...] = ()  # names of the field's grid, swath or dimensions
    hdf4: bool = False
    path: Path | None = None
    only_field: bool = False  # so that the file's name may say what the field is


@dataclass(frozen=True)
class Meaning:
    """How to read the stored numbers of one field: value = stored * scale + offset."""

    name: str
    dtype: np.dtype
    attributes: Attributes = field(default_factory=Attributes)
    product: str = ""
    family: str = ""  # the title of its row in the table of products
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    valid: tuple[float, float] = _UNBOUNDED  # stored
    fills: tuple[float, ...] = ()
    special: tuple[Code, ...] = ()  # stored values that stand for something other than a measurement
    why_codes: str | None = None  # what in the metadata marks the whole field as classes or bits
    surely_measured: bool = False  # so that its values need not be examined for classes
    screened: bool = False  # this package wrote the values, and has voiced its doubts before
    as_declared: "Meaning | None" = None  # the file's own word, where a documented scale was assumed
    remark: str = ""  # a doubt about the scaling, of which the user should hear
    quantity: str = ""  # in plain words, if the table of products gives it
    possible: tuple[float, float] = _UNBOUNDED  # the physical range of that quantity
    # The product keeps its scale outside its files, so people know it by its stored numbers.
    scale_from_table: bool = False

    @property
    def row(self) -> Product | None:
        return row_titled(self.family)

    def physical_limits(self, limits: Sequence[float] | None) -> Sequence[float] | None:
        """Return a user's valid range in physical units, although it may have been in stored numbers."""
        if limits is None or len(limits) != 2 or not self.scale_from_table:
            return limits
        return as_physical(limits[0], limits[1], self.scale, self.offset)

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def declares_gaps(self) -> bool:
        return bool(self.fills) or self.valid != _UNBOUNDED

    @property
    def bounds(self) -> tuple[float, float]:
        """The valid range in physical units, as far as the quantity can fill it."""
        low, high = sorted(float(f"{end * self.scale + self.offset:.12g}") for end in self.valid)
        return max(low, self.possible[0]), min(high, self.possible[1])

    @property
    def outside(self) -> list[Code]:
        """The values that mark cells where the quantity does not exist."""
        return [] if self.why_codes else [code for code in self.special if code.is_outside]

    def physical(self, stored: np.ndarray) -> np.ndarray:
        """Return the values, gaps or not."""
        if not self.scaled:
            return stored
        values = stored.astype(np.float64)
        values *= self.scale
        values += self.offset
        return values

    def marked(self, stored: np.ndarray) -> np.ndarray:
        """Return where the stored numbers are fill or special values."""
        special = () if self.why_codes else (code.value for code in self.special)
        return is_any_of(stored, (*self.fills, *special))

    def missing(self, stored: np.ndarray) -> np.ndarray:
        """Return where the stored numbers are no measurements."""
        missing = self.marked(stored)
        if self.valid != _UNBOUNDED:
            with np.errstate(over="ignore"):
                missing |= (stored < self.valid[0]) | (stored > self.valid[1])
        return missing


def interpret(name: str, dtype: np.dtype, attributes: Attributes, origin: Origin) -> Meaning:
    """Return the meaning of a field. What a tool has dropped of a known product's attributes is restored."""
    row = row_of(origin.product, name, *origin.hints)
    declared = _respelt(attributes, origin, row)
    if row is None:
        return _interpret(name, dtype, declared, row, origin)
    storage, doubt = _storage_in_force(name, dtype, declared, row, origin)
    meaning = _interpret(name, dtype, _completed(name, dtype, declared, row, storage, origin), row, origin)
    if storage is None:
        return meaning
    # An original in HDF4 says all that there is to say, so its silence is believed.
    assumed = declared.decimal("scale_factor") is None and not origin.hdf4
    if meaning.scaled:
        meaning = replace(meaning, quantity=storage.quantity, possible=storage.possible)
    if assumed and storage.scale != 1 and row.eos:
        doubt = (
            f"it gives no scale, but is named like a field of {origin.product or 'a MODIS or VIIRS product'}"
            f", so the product's own is applied: {storage.scale:g}. If the numbers are not as NASA "
            "stored them, set the file's scale, or convert it to floating point."
        )
    if not assumed or (storage.scale == 1 and not storage.remark):
        return meaning
    as_declared = _interpret(name, dtype, declared, row, origin)
    return replace(
        meaning, remark=doubt or storage.remark, as_declared=as_declared, scale_from_table=not row.eos
    )


def _interpret(
    name: str, dtype: np.dtype, attributes: Attributes, row: Product | None, origin: Origin
) -> Meaning:
    eos = row is not None and row.eos
    units = attributes.text("units", "unit")
    scale, offset, doubt = _packing(name, attributes, units, row, origin)
    legend, measured = written_legend(attributes, scale, offset)
    valid = measured or _valid_range(attributes, dtype, scale, offset, always_stored=eos)
    # The file's own word for a code comes later, and so prevails over the documented one.
    named = legend + [code for code in flag_codes(attributes) if code.mask is None]
    texts = {_as_stored(code.value, dtype, attributes): code.text for code in named}
    if row and row.also_cloud in texts:
        texts[row.also_cloud] += ", or cloud"
    listed = [Code(value, text) for value, text in texts.items()]

    whole = dtype.kind in "iub" and (scale, offset) == (1, 0)
    beyond = [not valid[0] <= code.value <= valid[1] for code in listed if code.value]
    surely_measured = measured is not None or (scale, offset) != (1, 0)
    why_codes = declared_as_codes(
        name,
        attributes,
        whole=whole and measured is None,
        only_special_values=surely_measured or (bool(beyond) and all(beyond)),
        modis=origin.hdf4 or eos,
    )
    return Meaning(
        name=name,
        dtype=dtype,
        attributes=attributes,
        product=origin.product,
        family=row.title if row else "",
        scale=scale,
        offset=offset,
        units="1" if units and units.lower() in (*NO_UNITS, *_RATIOS) else units,
        valid=valid,
        fills=_fill_values(attributes, dtype, scale, offset),
        special=tuple(code for code in listed if _is_no_measurement(code, valid)),
        why_codes=why_codes,
        surely_measured=surely_measured or units.lower() not in NO_UNITS,
        remark=doubt,
    )


def _respelt(attributes: Attributes, origin: Origin, row: Product | None) -> Attributes:
    """VIIRS and the old ocean products have their own names, which elsewhere may mean something else."""
    names = {"scale_factor": "scale", "add_offset": "offset"} if origin.product and row and row.eos else {}
    if origin.hdf4 and "slope" in attributes:
        names = {"scale_factor": "slope", "add_offset": "intercept"}
    return Attributes({ours: attributes[n] for ours, n in names.items() if n in attributes}, attributes)


def _storage_in_force(
    name: str, dtype: np.dtype, attributes: Attributes, row: Product, origin: Origin
) -> tuple[Storage | None, str]:
    """Return how the product stores a field, unless the file has packed it anew, and any doubt about that."""
    storage = storage_of(row, name, dtype)
    if storage is None and origin.path and origin.only_field and not row.eos:
        name = origin.path.stem
        storage = storage_of(row, name, dtype)
    if storage is None:
        return None, ""
    scale, offset, doubt = attributes.decimal("scale_factor"), attributes.decimal("add_offset") or 0, ""
    if storage.offset_of and scale is None:
        if origin.path is None:
            return None, ""
        stored_offset, doubt = storage.offset_of(origin.path, words(name))
        storage = replace(storage, offset=round(stored_offset * storage.scale, 12))
    same_offset = offset in (0, storage.offset) or storage.offset_of is not None
    if scale is not None and not (storage.scale in (scale, 1 / (scale or 1)) and same_offset):
        return None, ""
    return storage, doubt


def _completed(
    name: str, dtype: np.dtype, attributes: Attributes, row: Product, storage: Storage | None, origin: Origin
) -> Attributes:
    """Return a field's attributes, with those of the original product that a tool has dropped."""
    known = storage.attributes() if storage else {}
    scale = attributes.decimal("scale_factor")
    # The codes of a product's other measurements are the same, unless the field was packed anew.
    if scale and dtype.name in row.legends and (storage or not storage_of(row, name, dtype)):
        known.setdefault(LEGEND, row.legends[dtype.name])
    if origin.hdf4:
        known = {key: value for key, value in known.items() if key == LEGEND}
    if any(key in attributes for key in RANGE_NAMES):
        known.pop("valid_range", None)
    if scale is not None and not row.eos:
        known.pop("add_offset", None)
    return Attributes(known, {key: value for key, value in attributes.items() if not _is_blank(value)})


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _packing(
    name: str, attributes: Attributes, units: str, row: Product | None, origin: Origin
) -> tuple[float, float, str]:
    """Return the scale, the offset and any doubt. MODIS teams gave the two attributes three meanings."""
    scale, offset = attributes.decimal("scale_factor") or 1.0, attributes.decimal("add_offset") or 0.0
    packing = row.packing if row else Packing.UNKNOWN

    # Surface reflectance and vegetation indices give a divisor, but not in every field or collection.
    names = words(f"{name} {attributes.text('long_name')}")
    is_ratio = units.lower() in _RATIOS or re.search(r"\b(ndvi|evi2?|reflectance)\b", names)
    if scale in (10, 100, 1000, 10000) and (packing is Packing.DIVISOR or is_ratio):
        return 1 / scale, -offset / scale, ""
    if scale == 10000 and not ((row and row.eos) or units or offset):
        doubt = (
            "its numbers are multiplied by its scale, 10000. In MODIS reflectance and vegetation indices "
            "that is a divisor: if this is one, set the file's scale to 0.0001."
        )
        return scale, offset, doubt

    # CF adds the offset last. So do land temperature and emissivity, which often spell that out.
    texts = (text for text in attributes.values() if isinstance(text, str))
    spelt_out = any(re.search(r"factor\s*\+\s*add_offset", text) for text in texts)
    if not offset or packing is Packing.OFFSET_LAST or spelt_out:
        return scale, offset, ""

    # The atmosphere products keep to HDF4's own rule, whose offset is a stored number. Some converters
    # rewrite it for CF, and it is then a physical value, such as 150 K.
    if packing is Packing.OFFSET_FIRST:
        rewritten = offset % 1 or "orig_add_offset" in attributes or (offset > 0 and KELVIN.fullmatch(units))
        return scale, offset if rewritten and not origin.hdf4 else -scale * offset, ""
    if not origin.hdf4 or "slope" in attributes:
        return scale, offset, ""
    doubt = (
        f"the product's scaling rule is unknown, so it is read by HDF4's: {scale:g} * (stored - {offset:g}). "
        "Check the values against the product's guide."
    )
    return scale, -scale * offset, doubt


def _as_stored(number: float, dtype: np.dtype, attributes: Attributes) -> float:
    """Signed attributes of an `_Unsigned` variable wrap round with it."""
    wraps = dtype.kind == "u" and attributes.text("_unsigned").lower() == "true"
    return number + 2 ** (8 * dtype.itemsize) if wraps and number < 0 else number


def _fill_values(attributes: Attributes, dtype: np.dtype, scale: float, offset: float) -> tuple[float, ...]:
    fills = []
    for name in FILL_NAMES:
        for number in attributes.numbers(name).tolist():
            fills.append(_as_stored(number, dtype, attributes))
            # No integer holds such a marker, so it was given unpacked.
            if dtype.kind in "iu" and math.isfinite(number) and number % 1:
                packed = (number - offset) / scale
                fills[-1] = round(packed) if abs(packed - round(packed)) < 0.01 else number
    return tuple(fills)


def _valid_range(
    attributes: Attributes, dtype: np.dtype, scale: float, offset: float, *, always_stored: bool
) -> tuple[float, float]:
    span = attributes.numbers("valid_range")
    ends = (span[:1], span[1:]) if span.size == 2 else [attributes.numbers(n)[:1] for n in RANGE_NAMES[1:]]
    given = np.concatenate(ends)
    low, high = (
        _as_stored(float(str(end[0])), dtype, attributes) if end.size and abs(float(end[0])) < 1e30 else limit
        for end, limit in zip(ends, _UNBOUNDED, strict=True)
    )
    if dtype.kind == "u" and high < 0 <= low:  # "0, -1" is every byte
        high += 2 ** (8 * dtype.itemsize)
    if not low < high:
        return _UNBOUNDED
    # CF wants the range of packed integers in stored units, but many files give it unpacked.
    floating = all(end.dtype.kind == "f" for end in ends if end.size)
    if dtype.kind in "iu" and given.size and floating and not (always_stored and not (given % 1).any()):
        packed = as_packed((low, high), scale, offset)
        if all(abs(end) <= 2.0 * np.iinfo(dtype).max for end in packed if math.isfinite(end)):
            return packed
    return low, high


def as_packed(bounds: tuple[float, float], scale: float, offset: float) -> tuple[float, float]:
    """Return the stored numbers that two physical values stand for, the lesser first."""
    low, high = sorted(round((end - offset) / scale, 3) for end in bounds)
    return low, high


def _is_no_measurement(code: Code, valid: tuple[float, float]) -> bool:
    """A legend may also name a real value, such as 0 for open water in a fraction of ice."""
    if not valid[0] <= code.value <= valid[1] or code.is_gap:
        return True
    return code.value != 0 and (code.is_outside or valid == _UNBOUNDED)
