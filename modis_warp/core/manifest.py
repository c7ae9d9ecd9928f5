"""What a GeoTIFF of ours says about itself, so that its flat list of bands reads back as a Dataset."""

from __future__ import annotations

import base64
import json
import math
import zlib
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from modis_warp.core.conventions import DOMAIN, PREDICTION, RESULT_FORMAT_VERSION, STANDARD_ERROR, STATUS
from modis_warp.errors import InputError

# `info` reads a manifest too, and need not wait for xarray to load.
if TYPE_CHECKING:
    import xarray as xr

MANIFEST_TAG = "modis_warp_manifest"
CORE = (PREDICTION, STANDARD_ERROR, STATUS)
POSITIONS = ("latitude", "longitude")


@dataclass(frozen=True)
class Manifest:
    """Everything about a Dataset on a (y, x) grid but its cells and its CRS."""

    format_version: int
    attributes: dict[str, Any]
    sizes: dict[str, int]
    transform: list[float]
    variables: dict[str, dict[str, Any]]  # dims before y and x, dtype, attributes; a swath's positions too
    coordinates: dict[str, dict[str, Any]]  # those off the grid: dims, dtype, values, attributes
    domain: str | None  # the domain's bits, compressed

    @classmethod
    def of(cls, data: xr.Dataset) -> Manifest:
        """Describe `data`."""
        from modis_warp.core.georeference import is_swath, transform_of

        names = [*data.data_vars, *(POSITIONS if is_swath(data) else ())]
        off_grid = [
            coordinate
            for name, coordinate in data.coords.items()
            if name != data.rio.grid_mapping
            and name not in ("y", "x")
            and not {"y", "x"} & set(coordinate.dims)
        ]
        domain = None
        if DOMAIN in data.coords:
            bits = np.packbits(data[DOMAIN].transpose("y", "x").to_numpy().astype(bool))
            domain = base64.b64encode(zlib.compress(bits.tobytes())).decode()
        return cls(
            format_version=RESULT_FORMAT_VERSION,
            attributes=dict(data.attrs),
            sizes={str(dim): size for dim, size in data.sizes.items()},
            transform=list(transform_of(data)[:6]),
            variables={str(name): _entry(data[name], data[name].dims[:-2]) for name in names},
            coordinates={str(c.name): _entry(c, c.dims) | _labels(c.to_numpy()) for c in off_grid},
            domain=domain,
        )

    @classmethod
    def from_text(cls, text: str, label: object) -> Manifest:
        """Read what `to_text` wrote into the file that `label` names."""
        try:
            fields = json.loads(text)
            check_version(fields["format_version"], label)
            return cls(**fields)
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{label} has a damaged modis-warp record. Write the file again.") from error

    def to_text(self) -> str:
        """Return the manifest as ASCII JSON."""
        return json.dumps(asdict(self), default=plain)

    def band_indices(self) -> dict[str, np.ndarray]:
        """Return each variable's bands, counted from 0, in an array shaped like its leading dimensions."""
        shapes = {name: [self.sizes[dim] for dim in entry["dims"]] for name, entry in self.variables.items()}
        core = CORE if set(CORE) <= set(shapes) else ()
        indices, used = {}, 0
        for place, name in enumerate(core):
            indices[name] = (len(core) * np.arange(math.prod(shapes[name])) + place).reshape(shapes[name])
            used += indices[name].size
        for name in shapes:
            if name not in core:
                indices[name] = (used + np.arange(math.prod(shapes[name]))).reshape(shapes[name])
                used += indices[name].size
        return indices

    def restored_coordinates(self) -> dict[str, xr.Variable]:
        """Return the coordinates off the grid, and the domain."""
        import xarray as xr

        restored = {
            name: xr.Variable(entry["dims"], _values(entry), entry["attributes"])
            for name, entry in self.coordinates.items()
        }
        if self.domain is not None:
            shape = self.sizes["y"], self.sizes["x"]
            packed = zlib.decompressobj().decompress(base64.b64decode(self.domain), math.prod(shape) // 8 + 1)
            bits = np.unpackbits(np.frombuffer(packed, np.uint8), count=math.prod(shape))
            restored[DOMAIN] = xr.Variable(("y", "x"), bits.view(bool).reshape(shape))
        return restored


def check_version(version: Any, label: object) -> None:
    """Refuse a file written in a later format than this release knows."""
    if int(version) > RESULT_FORMAT_VERSION:
        raise InputError(
            f"{label} is in format {version}, and this modis-warp reads up to {RESULT_FORMAT_VERSION}. "
            "Upgrade modis-warp."
        )


def plain(value: Any) -> Any:
    """Return a NumPy value as a Python one, and anything else that JSON cannot hold as text."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    return value if isinstance(value, str | int | float | list | tuple | dict | None) else str(value)


def _entry(array: xr.DataArray, dims: tuple) -> dict[str, Any]:
    return {"dims": [str(dim) for dim in dims], "dtype": array.dtype.str, "attributes": dict(array.attrs)}


def _labels(values: np.ndarray) -> dict[str, Any]:
    if values.dtype.kind in "biuf":
        return {"values": values.tolist()}
    if values.dtype.kind == "m":
        return {"values": values.astype(np.int64).tolist()}
    return {"values": values.astype(str).tolist(), "calendar": getattr(values.flat[0], "calendar", None)}


def _values(entry: dict[str, Any]) -> np.ndarray:
    if entry.get("calendar"):
        import xarray as xr

        dates = [
            xr.date_range(t, periods=1, calendar=entry["calendar"], use_cftime=True)[0]
            for t in np.ravel(entry["values"])
        ]
        return np.reshape(dates, np.shape(entry["values"]))
    return np.array(entry["values"], entry["dtype"])
