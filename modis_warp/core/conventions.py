"""The names by which the layers of the package understand each other's xarray objects.

A **scene** is a floating-point ``DataArray`` of physical values, NaN where missing, whose last two
dimensions are ``("y", "x")``. Any others (``band``, ``time``) come first and keep their coordinates.
Its CRS and transform travel in rioxarray's ``spatial_ref`` coordinate. A scene left in swath geometry
has 2-D ``latitude`` and ``longitude`` coordinates instead. ``units``, ``long_name`` and ``source`` are
attributes.

A **result** is a ``Dataset`` on the scene's grid with the variables named below. Its attributes record
``source``, ``model``, ``settings`` (JSON), ``seed``, ``modis_warp_version`` and ``format_version``.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

# Optional boolean (y, x) coordinate of a scene. Where it is false, as outside a swath, a NaN is no gap.
DOMAIN = "in_domain"
# Optional scene attributes: the least and the greatest value that the quantity can take.
LOWER_BOUND, UPPER_BOUND = "lower_bound", "upper_bound"
# Optional coordinates along `band`, where its quantities differ in their bounds: each one's own two.
BAND_BOUNDS = ("band_lower_bound", "band_upper_bound")
# STAC's name for what a band measures, such as "nir": a coordinate along `band`, or a lone band's attribute.
COMMON_NAME = "common_name"
# Optional scene attribute: the scale and offset of a product that people know by its stored numbers.
STORED_PACKING = "stored_scale_and_offset"
# Optional scene attribute: the files that it was read from (see `ingest.provenance`). No output keeps it.
SOURCE_FILES = "source_files"

PREDICTION = "prediction"
STANDARD_ERROR = "standard_error"
STATUS = "status"
# Present on request, with a leading "quantile" or "sample" dimension.
QUANTILES = "quantiles"
SAMPLES = "samples"
# Present in a series that was screened: the chance that an observed cell is spoiled, and 0 elsewhere.
SUSPICION = "suspicion"
SUSPECT_ABOVE = 0.5

# Version 2 added `Status.REPLACED` and SUSPICION, so a file of version 1 reads as it is.
RESULT_FORMAT_VERSION = 2
# How a result or a scene is laid out in a Zarr store: the attribute ``store_version``.
STORE_VERSION = 1

# What a table's dates can be averaged over.
PERIODS = ("month", "season", "year", "all")


class Status(IntEnum):
    """What the ``status`` variable says of a cell."""

    OBSERVED = 0
    FILLED = 1
    EMPTY = 2
    REPLACED = 3


def bounds_attributes(
    ranges: Sequence[Sequence[float]], within: Sequence[float] | None = None
) -> dict[str, float]:
    """Return the bounds of a scene whose layers have these `ranges`: the loosest, cut to `within`."""
    low, high = min(ends[0] for ends in ranges), max(ends[1] for ends in ranges)
    if within is not None:
        low, high = max(low, within[0]), min(high, within[1])
    bounds = {LOWER_BOUND: float(low), UPPER_BOUND: float(high)}
    return {name: bound for name, bound in bounds.items() if math.isfinite(bound) and low < high}
