"""What messages and tables call a scene and its layers."""

import numpy as np
import xarray as xr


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


def _short(values: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(values, unit="auto") if values.dtype.kind == "M" else values


def units_of(layer: xr.DataArray) -> str:
    """The units to print beside a value; none for a pure number."""
    units = _attribute(layer, "units")
    return "" if units == "1" else units


def describe_quantity(layer: xr.DataArray) -> str:
    """Name and units, as an axis shows them."""
    name, units = _attribute(layer, "long_name"), units_of(layer)
    return f"{name} ({units})" if name and units else name or units


def _attribute(layer: xr.DataArray, name: str) -> str:
    """Bands that differ in name or units carry them as a coordinate, which then counts."""
    of_band = layer.coords.get({"units": "band_units", "long_name": "band_name"}[name])
    value = layer.attrs.get(name, "") if of_band is None else of_band.to_numpy().ravel().tolist()[0]
    return value if isinstance(value, str) else ""
