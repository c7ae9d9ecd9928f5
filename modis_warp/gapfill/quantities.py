"""What each band of a series measures: the range that it keeps to, and what cloud does to it."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Quantity:
    """The fields after `limits` are those of the engine's `CloudEffect`."""

    limits: tuple[float, float] = (-math.inf, math.inf)
    direction: int = 0  # 1 if cloud raises it, -1 if cloud lowers it, and 0 if that is not known
    weather: bool = False
    skewed: bool = False
    # Cloud is near 0 in it, and so raises a landscape whose values are negative.
    grey_cloud: bool = False


UNKNOWN = Quantity()
_POSITIVE = (0, math.inf)
# The first pattern that the words of a band's names match says what it is.
_QUANTITIES = (
    (
        r"anomal|differences?\b(?! \w+ index)|error|uncert|\bstd|deviation|\bcount|quality|\bqa\b|angle"
        r"|zenith|azimuth|radiance|brightness|cloud (top|optical|fraction)",
        Quantity(weather=True),
    ),
    (r"surface temp|skin temp|\b[lsi]st\b|\bst b\d", Quantity(direction=-1, weather=True)),
    (r"aerosol|\bao[dt]\b|optical depth", Quantity(direction=1, weather=True)),
    (r"chlor", Quantity(_POSITIVE, 1, weather=True, skewed=True)),
    (r"precipitation|\brain(fall)?\b", Quantity(_POSITIVE, weather=True)),
    (r"\b(k|g)?ndvi\b|\bevi2?\b|\b[mo]?savi2?\b|\bndre\b|\bnirv\b|vegetation ind", Quantity((-1, 1), -1)),
    (r"\bm?nd[wmbs]i\b|\bnbr2?\b|burn ratio|(water|moisture) index", Quantity((-1, 1), -1, grey_cloud=True)),
    (r"\bfa?par\b|\bfcover\b|\bfvc\b|vegetation (cover )?fraction", Quantity((0, 1), -1)),
    (r"\blai\b|leaf area", Quantity(_POSITIVE, -1, skewed=True)),
    (
        r"reflectance|\brefl\b|albedo|\bsr b\d|\bb(0\d|8a)\b"
        r"|\b(coastal|blue|green|red|rededge\d*|nir\d*|swir\d*)\b",
        Quantity((0, 1), 1),
    ),
    # Any other temperature may be the air's or a cloud's, but has weather all the same.
    (r"temperature|\b(k|kelvins?|deg(rees?)? ?[ck]|celsius)\b", Quantity(weather=True)),
)
_DIRECTIONS = {"lowers": -1, "raises": 1}
# A range is taken to be in the data's units if it holds this share of them.
_WITHIN_RANGE = 0.9

# A band of no known name is screened if its cloudy dates all but agree in departing from its clear ones, and
# by so many times as much as those do from each other. The benchmarks' temperatures reach 0.9.
_CLEAR_BELOW, _CLOUDY_ABOVE, _LEAST_DATES = 0.1, 0.3, 4
_AGREEMENT, _DEPARTURE = 0.75, 2.0
# A cloudy date counts if there is a clear one within fewer than so many dates on either side.
_BETWEEN = 4


def quantities_of(
    scene: xr.DataArray, sample: np.ndarray, days: np.ndarray, cloud_effect: str | None = None
) -> list[Quantity]:
    """One for each band of a `sample` (bands, dates, cells) of the scene, whose `days` are in order.

    The user's `cloud_effect` outranks a band's names, and those outrank what the sample suggests.
    """
    quantities = []
    for quantity, values in zip(named_quantities(scene), sample, strict=True):
        known = values[np.isfinite(values)]
        if cloud_effect:
            quantity = replace(quantity, direction=_DIRECTIONS[cloud_effect])
        elif quantity == UNKNOWN:
            quantity = replace(quantity, direction=_direction_shown(values, days))
        elif quantity.grey_cloud and known.size and known.mean() < 0:
            quantity = replace(quantity, direction=1)
        quantities.append(replace(quantity, limits=_limits_in_units(quantity.limits, known)))
    return quantities


def named_quantities(scene: xr.DataArray) -> list[Quantity]:
    """What its names say of each band, in the order of the dimensions other than time, rows and columns."""
    shared = [scene.name, scene.attrs.get("long_name"), scene.attrs.get("standard_name")]
    # A file's name speaks only for data that has none of its own.
    shared = shared if any(shared[1:]) else [*shared, scene.attrs.get("source")]
    units = str(scene.attrs.get("units", "")).replace("°", "deg")
    sizes = {dim: scene.sizes[dim] for dim in scene.dims[:-2] if dim != "time"}
    labels = [
        coordinate.variable.set_dims(sizes).to_numpy().ravel()
        for coordinate in scene.coords.values()
        if coordinate.dims and set(coordinate.dims) <= set(sizes) and coordinate.dtype.kind in "UOT"
    ]
    return [
        _named([own[band] for own in labels]) or _named(shared) or _named([units]) or UNKNOWN
        for band in range(math.prod(sizes.values()))
    ]


def _named(names: list) -> Quantity | None:
    words = re.sub(r"[\W_]+", " ", " ".join(str(name) for name in names if name).lower())
    return next((quantity for pattern, quantity in _QUANTITIES if re.search(pattern, words)), None)


def _limits_in_units(limits: tuple[float, float], values: np.ndarray) -> tuple[float, float]:
    """Of a range, only a lower limit of 0 holds for values that are scaled, as by 10,000."""
    for low, high in (limits, _POSITIVE if limits[0] == 0 else UNKNOWN.limits):
        if ((values >= low) & (values <= high)).sum() >= _WITHIN_RANGE * values.size:
            return low, high
    return UNKNOWN.limits


def _direction_shown(values: np.ndarray, days: np.ndarray) -> int:
    """The way in which `values` (dates, cells) depart on cloudy dates, or 0 if they do not plainly do so."""
    values = values[:, np.isfinite(values).any(axis=0)]
    dates = np.flatnonzero(np.isfinite(values).any(axis=1))
    if len(dates) < 2 * _LEAST_DATES:
        return 0
    values, days = values[dates].astype(float), days[dates]
    levels, gaps = np.nanmean(values - np.nanmean(values, axis=0), axis=1), np.isnan(values).mean(axis=1)
    clear, cloudy = gaps < _CLEAR_BELOW, gaps > _CLOUDY_ABOVE
    # In a long cloudy spell, such as a night of hourly data, the clear dates are no guide.
    window = np.ones(_BETWEEN)
    cloudy &= (np.convolve(clear, window)[: len(clear)] > 0) & (
        np.convolve(clear, window)[_BETWEEN - 1 :] > 0
    )
    if min(clear.sum(), cloudy.sum()) < _LEAST_DATES:
        return 0
    when, level = days[clear], levels[clear]
    departures = levels[cloudy] - np.interp(days[cloudy], when, level)
    usual = [
        level[at] - np.interp(when[at], np.delete(when, at), np.delete(level, at)) for at in range(len(when))
    ]
    direction = int(np.sign(np.median(departures)))
    plain = abs(np.median(departures)) > _DEPARTURE * np.median(np.abs(usual))
    return direction if plain and np.mean(np.sign(departures) == direction) >= _AGREEMENT else 0
