"""Directions in degrees, for which 359 and 1 are neighbours. They are averaged and filled as unit vectors."""

import re
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core import conventions as names
from modis_warp.core.labels import label_of
from modis_warp.errors import InputError

_COMPONENT = "component"
_OF_ANGLES = ("standard_name", names.LOWER_BOUND, names.UPPER_BOUND)
_DEGREES = re.compile(r"\s*(arc_?|angular_)?(deg(rees?)?|°)([ _]?(true|t|from.*|clockwise.*|\(.*))?\s*", re.I)
_DIRECTION = re.compile(r"direction(?!al)|azimuth|heading|bearing|\b(aspect|w?dir|winddir|mwd|[rsv]aa|raz)\b")
_SPREAD = re.compile(r"spread|error|uncert|deviation|\bstd|zenith")
# The standard deviation of a direction of which nothing is known.
_WIDEST = 180 / 3**0.5


def direction_layers(scene: xr.DataArray) -> xr.DataArray:
    """Return whether a scene holds directions: one answer, or one for each band."""

    def is_direction(units: Any, *labels: Any) -> bool:
        text = " ".join(map(str, labels)).lower().replace("_", " ")
        named = _DIRECTION.search(text) and not _SPREAD.search(text)
        # A standard name fixes its units, which a file may then leave out.
        return bool(named and (_DEGREES.fullmatch(str(units)) or (not units and " direction" in text)))

    units = scene.attrs.get("units", "")
    labels = [scene.name, scene.attrs.get("long_name"), scene.attrs.get("standard_name")]
    if "band" not in scene.dims:
        return xr.DataArray(is_direction(units, *labels))
    own = scene.coords.get("band_name", scene["band"]).to_numpy()
    shared = [] if own.dtype.kind in "UO" else labels
    each = scene["band_units"].to_numpy() if "band_units" in scene.coords else [units] * own.size
    return xr.DataArray([is_direction(*band, *shared) for band in zip(each, own, strict=True)], dims="band")


def wraps_round(scene: xr.DataArray) -> bool:
    """Say whether a scene holds directions that plain numbers cannot stand for, spanning over 180 degrees."""
    layers = direction_layers(scene)
    if not layers.any() or scene.chunks is not None:
        return bool(layers.any())
    angles = scene.variable.where(layers.variable)
    return bool(angles.max() - angles.min() > 180)


def refuse_directions(scene: xr.DataArray, task: str) -> None:
    """Refuse directions that wrap round, for a `task` that would take them for plain numbers."""
    if wraps_round(scene):
        raise InputError(
            f"{label_of(scene)} holds directions in degrees, where 359 is next to 1, and {task} cannot treat "
            "them as angles. Use their eastward and northward components, or fill each image on its own."
        )


def as_components(scene: xr.DataArray) -> xr.DataArray:
    """Return cosines and sines along a new first dimension. Bands of other quantities are there twice."""
    angles, layers = np.radians(scene.variable), direction_layers(scene).variable
    parts = [scene.variable.where(~layers, part(angles)) for part in (np.cos, np.sin)]
    stacked = xr.Variable.concat(parts, _COMPONENT).transpose(_COMPONENT, *scene.dims)
    return xr.DataArray(stacked.data, scene.coords, stacked.dims, attrs=scene.attrs).rename(scene.name)


def from_components(parts: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """The inverse of `as_components`: from 0 to 360 or, if `like` is so, from -180 to 180."""
    cosine, sine = (parts.isel({_COMPONENT: at}) for at in (0, 1))
    angles = _wrapped(np.degrees(np.arctan2(sine.variable, cosine.variable)), like)
    return cosine.copy(data=cosine.variable.where(~direction_layers(like).variable, angles).data)


def fill_as_angles(scene: xr.DataArray, fill: Callable[[xr.DataArray], xr.Dataset]) -> xr.Dataset:
    """Return the result for a scene of directions, given the means to `fill` plain numbers."""
    if not direction_layers(scene).all():
        raise InputError(f"{label_of(scene)} mixes directions with other quantities. Fill them separately.")
    parts = as_components(scene).rename(None).drop_vars(names.BAND_BOUNDS, errors="ignore")
    parts.attrs = {key: scene.attrs[key] for key in scene.attrs.keys() - {"units", "long_name", *_OF_ANGLES}}
    filled = fill(parts)
    result = filled.isel({_COMPONENT: 0}, drop=True)
    (cosine, sine), (cosine_error, sine_error) = (
        [filled[name].variable[at] for at in (0, 1)] for name in (names.PREDICTION, names.STANDARD_ERROR)
    )
    # Only an error across the mean vector turns it, and the more so the shorter that vector is.
    across = np.hypot(sine * cosine_error, cosine * sine_error) / np.maximum(cosine**2 + sine**2, 1e-12)
    spread: Any = np.minimum(np.degrees(across), _WIDEST)
    mean = from_components(filled[names.PREDICTION], scene).variable.where(spread != 0, scene.variable)
    variables = {names.PREDICTION: mean, names.STANDARD_ERROR: spread}
    if names.SAMPLES in filled:
        samples = from_components(filled[names.SAMPLES], scene).variable
        variables[names.SAMPLES] = samples.where(spread != 0, mean)
    if names.QUANTILES in filled:
        normal = [NormalDist().inv_cdf(level) for level in filled["quantile"].to_numpy()]
        turn = (xr.Variable("quantile", np.array(normal, scene.dtype)) * spread).clip(-180, 180)
        variables[names.QUANTILES] = _wrapped(turn + mean, scene)
    for name, variable in variables.items():
        kept = ("units", "long_name", *_OF_ANGLES) if name == names.PREDICTION else ("units",)
        attributes = {key: scene.attrs[key] for key in kept if key in scene.attrs}
        result[name] = (
            result[name].copy(data=variable.transpose(*result[name].dims).data).assign_attrs(attributes)
        )
    return result


def _wrapped(angles: Any, like: xr.DataArray) -> Any:
    low, high = like.attrs.get(names.LOWER_BOUND), like.attrs.get(names.UPPER_BOUND)
    signed = (low < 0 and (high or 0) <= 180) if low is not None else bool((like < 0).any())
    start = -180 if signed else 0
    return (angles - start) % 360 + start
