"""The kinds of fact that the table holds about a product.

A *pattern* is a regular expression. It is sought in a field's name after `attributes.words` has put that in
lower case, with single spaces between its words.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

# The attribute under which a documented legend joins any that the file has.
LEGEND = "documented_fillvalue_doc"
TOP_OF_ATMOSPHERE = "top-of-atmosphere reflectance"


class Packing(Enum):
    """What a product means by its attributes `scale_factor` and `add_offset`."""

    UNKNOWN = auto()  # what the file's format means by them
    DIVISOR = auto()  # (stored - offset) / scale, if the scale is a power of ten above 1
    OFFSET_LAST = auto()  # stored * scale + offset, even in HDF4
    OFFSET_FIRST = auto()  # scale * (stored - offset), even after a conversion from HDF4


@dataclass(frozen=True)
class Storage:
    """How a field is stored: value = stored * scale + offset."""

    pattern: str
    valid: tuple[int, int]  # stored
    scale: float
    units: str
    offset: float = 0.0
    legend: str = ""
    quantity: str = ""  # in plain words
    possible: tuple[float, float] = (-math.inf, math.inf)  # the physical range
    only_for: str = ""  # one type of integer, if the product stores the field in several
    # Where the offset differs from file to file: returns it, in stored numbers, and any doubt about it.
    offset_of: Callable[[Path, str], tuple[float, str]] | None = None
    remark: str = ""  # what the user must hear if the file gives no scale

    def fits(self, dtype: np.dtype) -> bool:
        """Say whether numbers of this type can still be the product's own."""
        large_enough = dtype.kind in "iu" and np.iinfo(dtype).max >= min(self.valid[1], 32767)
        return large_enough and self.only_for in ("", dtype.name)

    def attributes(self) -> dict[str, Any]:
        """Return the attributes that would say the same."""
        packing = {"scale_factor": self.scale, "add_offset": self.offset, "valid_range": self.valid}
        return packing | {"units": self.units} | ({LEGEND: self.legend} if self.legend else {})


@dataclass(frozen=True)
class CloudMask:
    """The quality rules that ``--quality auto`` stands for."""

    rules: tuple[str, ...]
    removes: str  # in plain words
    of: str = ""  # a pattern of the measurements that it goes with


@dataclass(frozen=True)
class Outside:
    """How to know the cells in which a product has no value, whatever the weather."""

    rules: tuple[str, ...]  # the cells outside pass them; the first whose field is at hand counts
    what: str
    of: str = ""  # a pattern of the measurements that it goes with
    cloudy: tuple[str, ...] = ()  # rules that the cells pass which are empty because of cloud


@dataclass(frozen=True)
class Product:
    """One row of the table."""

    title: str
    # A regular expression for its name, as its metadata or a file's path has it.
    named: str
    # A pattern of names of fields, grids or swaths that give it away once a tool has dropped its name.
    signature: str = ""
    # Patterns of the fields that it is about, best first. A product of class codes names those.
    main_fields: tuple[str, ...] = ()
    packing: Packing = Packing.UNKNOWN
    storage: tuple[Storage, ...] = ()  # the first that matches counts
    # The legend that all of its scaled measurements share, by their type.
    legends: Mapping[str, str] = field(default_factory=dict)
    # A code that its legend gives to a surface, but that also stands for cloud.
    also_cloud: int | None = None
    # Patterns of its bands, each with its common name in STAC. Where two would serve, the first is taken.
    bands: Mapping[str, str] = field(default_factory=dict)
    # The bands of a file that does not name them, under a regular expression for that file's name.
    band_orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    cloud_masks: tuple[CloudMask, ...] = ()  # the first whose fields are at hand counts
    outside: tuple[Outside, ...] = ()  # the first that goes with the measurement counts
    # Patterns of quality fields, each with its lowest and highest bit that tell land from water.
    surface_bits: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    # The days from the start of the period in its metadata to the date that it stands for.
    days_into_period: int = 0
    # MODIS and VIIRS files give their own scale, and share many habits in naming their fields.
    eos: bool = True
