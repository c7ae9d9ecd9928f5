"""Turn any reasonable DataArray into a scene (see `conventions`), and measure its cells."""

import numpy as np
import xarray as xr

from modis_warp.axes import to_yx
from modis_warp.errors import InputError
from modis_warp.georeference import is_swath, transform_of
from modis_warp.ingest.limits import check_grid
from modis_warp.ingest.screening import undeclared_fill_values

_GAP_MARKERS = ("_FillValue", "missing_value", "nodata")
_PACKING = ("scale_factor", "add_offset")
# A cell next to a pole is a sliver, and the fit learns what anisotropy remains.
_MOST_ASPECT = 20.0


def as_scene(array: xr.DataArray) -> xr.DataArray:
    """Return physical values of shape (..., y, x), NaN where missing, leaving `array` as it is."""
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"A scene is an xarray DataArray, not a {type(array).__name__}. Read a file with open_scene, "
            "choose one variable of a Dataset, or wrap an array in xarray.DataArray."
        )
    if array.dtype.kind not in "iuf":
        raise InputError(f"{label_of(array)} holds {array.dtype} values. Only real numbers can be filled.")
    stored = to_yx(array)
    check_grid(stored.shape, label_of(array))
    values = stored.data.astype(np.result_type(stored.dtype, np.float32))
    gaps = ~np.isfinite(values)
    for marker in _gap_markers(stored):
        gaps |= values == values.dtype.type(marker)
    scale, offset = float(stored.attrs.get("scale_factor", 1)), float(stored.attrs.get("add_offset", 0))
    scene = stored.copy(deep=False, data=np.where(gaps, np.nan, values * scale + offset))
    scene.attrs = {name: value for name, value in stored.attrs.items() if name not in _GAP_MARKERS + _PACKING}
    return scene


def label_of(scene: xr.DataArray) -> str:
    """What messages call the scene."""
    return str(scene.attrs.get("source") or "The scene")


def layer_names(scene: xr.DataArray) -> list[str]:
    """A name such as ``band 3`` for each layer, in the order of the flattened leading dimensions."""
    labels = [[f"{dim} {value}" for value in _short(scene[dim].to_numpy())] for dim in scene.dims[:-2]]
    return [
        " ".join(label[at] for label, at in zip(labels, index, strict=True))
        for index in np.ndindex(scene.shape[:-2])
    ]


def row_aspects(scene: xr.DataArray) -> np.ndarray:
    """Ground height of a cell over its ground width, for each row: shape (rows,)."""
    rows = scene.sizes["y"]
    if is_swath(scene):
        return np.full(rows, _swath_aspect(scene))
    if any(scene[dim].dtype.kind not in "iuf" for dim in "yx"):
        return np.ones(rows)
    grid = transform_of(scene)
    shrink = np.ones(rows)
    if scene.rio.crs is not None and scene.rio.crs.is_geographic:
        latitude = grid.f + grid.d * scene.sizes["x"] / 2 + grid.e * (np.arange(rows) + 0.5)
        shrink = np.maximum(np.cos(np.radians(latitude)), 1 / _MOST_ASPECT)
    return np.hypot(grid.b * shrink, grid.e) / np.hypot(grid.a * shrink, grid.d)


def _gap_markers(stored: xr.DataArray) -> list[float]:
    declared = [value for name in _GAP_MARKERS for value in np.ravel(stored.attrs.get(name, ()))]
    markers = [float(value) for value in declared if value is not None]
    # A reader has screened whatever names its source, and a lazy array must not be read here.
    if markers or "source" in stored.attrs or stored.chunks is not None:
        return markers
    values = stored.to_numpy()
    return undeclared_fill_values(values, label_of(stored), declared=bool(np.isnan(values).any()))


def _short(values: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(values, unit="auto") if values.dtype.kind == "M" else values


def _swath_aspect(scene: xr.DataArray) -> float:
    """The ratio of the typical distances between neighbours along and across the track."""
    if min(scene.shape[-2:]) < 2:
        return 1.0
    rows, columns = (np.linspace(0, size - 2, min(size - 1, 50)).astype(int) for size in scene.shape[-2:])

    def on_sphere(down: int, across: int) -> np.ndarray:
        latitude, longitude = (
            np.radians(scene[name].isel(y=rows + down, x=columns + across).to_numpy().astype(float))
            for name in ("latitude", "longitude")
        )
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])

    height, width = (np.linalg.norm(on_sphere(*step) - on_sphere(0, 0), axis=0) for step in ((1, 0), (0, 1)))
    located = (height > 0) & (width > 0)
    return float(np.median(height[located] / width[located])) if located.any() else 1.0
