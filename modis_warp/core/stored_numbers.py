"""Limits that a user has written in a product's stored numbers, and not in physical values.

Sentinel-2 and Landsat keep their scale outside their images, so other programs show their stored numbers, and
people know them by those: reflectances from 1 to 10000, say.
"""

import math
from collections.abc import Mapping
from typing import Any

from modis_warp.core.conventions import STORED_PACKING

_LARGEST_STORED = 65535


def are_stored_numbers(low: float, high: float, scale: float, offset: float) -> bool:
    """Say whether two limits, of which either may be infinite, make no sense as physical values."""
    largest = _LARGEST_STORED * scale + offset
    far_beyond = any(3 * largest < abs(end) < math.inf for end in (low, high))
    # Nobody keeps only the reflectances above 1, but many keep the stored numbers from 1 up.
    return far_beyond or (largest < 10 and 1 <= low < math.inf and low % 1 == 0)


def as_physical(low: float, high: float, scale: float, offset: float) -> tuple[float, float]:
    """Return two limits as physical values, whichever way they were written."""
    if are_stored_numbers(low, high, scale, offset):
        return low * scale + offset, high * scale + offset
    return low, high


def physical_bounds(bounds: Any, attributes: Mapping[Any, Any]) -> Any:
    """The same for the user's `bounds` of a scene with these attributes, where None is no limit."""
    if STORED_PACKING not in attributes:
        return bounds
    low, high = (
        limit if end is None else end for end, limit in zip(bounds, (-math.inf, math.inf), strict=True)
    )
    ends = as_physical(low, high, *attributes[STORED_PACKING])
    return tuple(None if given is None else end for given, end in zip(bounds, ends, strict=True))
