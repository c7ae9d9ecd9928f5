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
