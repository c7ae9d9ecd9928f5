"""The parts of a file's description that do not depend on its format."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from rasterio.transform import array_bounds

from modis_warp.core.manifest import plain


def describe_grid(shape: Sequence[int], transform: Affine, crs: Any) -> dict[str, Any]:
    """Return a grid's size, CRS, cell size and bounds (west, south, east, north)."""
    described: dict[str, Any] = {"rows": shape[0], "columns": shape[1], "crs": None}
    if crs:
        system = pyproj.CRS.from_user_input(crs)
        code, operation = system.to_authority(min_confidence=90), system.coordinate_operation
        described["crs"] = ":".join(code) if code else operation.method_name if operation else system.name
        described["cell_units"] = system.axis_info[0].unit_name if system.axis_info else None
    if not transform.is_identity:
        left, bottom, right, top = array_bounds(shape[0], shape[1], transform)
        described["cell_size"] = [math.hypot(transform.a, transform.d), math.hypot(transform.b, transform.e)]
        described["bounds"] = [min(left, right), min(bottom, top), max(left, right), max(bottom, top)]
    return described


def describe_origin(product: str, start_time: np.datetime64 | None) -> dict[str, Any]:
    """Return the product and when it was observed, as far as they are known."""
    known = {"product": product} if product else {}
    return known | ({} if start_time is None else {"start_time": f"{start_time.astype('datetime64[s]')}Z"})


def json_ready(value: Any) -> Any:
    """Return nested values as strict JSON holds them, NaN and infinity as text."""
    value = plain(value)
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
