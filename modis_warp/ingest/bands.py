"""Match what the user gave as `band` with what a file holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from modis_warp.core.conventions import COMMON_NAME
from modis_warp.core.wording import Message
from modis_warp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Band = int | str | Sequence[int | str] | None


def band_names_in(band: Band) -> tuple[str, ...]:
    """Return each name or number that the user gave, as text."""
    if band is None:
        return ()
    names = (
        name.strip() for item in np.atleast_1d(np.asarray(band, object)) for name in str(item).split(",")
    )
    return tuple(name for name in names if name)


def find_bands(band: Band, aliases: Sequence[Sequence[object]]) -> list[int] | None:
    """Return the positions that `band` names, or None if one is unknown. `aliases` lists each one's names."""
    if band is None or band == "all":
        return list(range(len(aliases)))
    if isinstance(band, str) and "," in band and _find(band, aliases) is None:
        band = band.split(",")
    wanted = list(band) if isinstance(band, Sequence) and not isinstance(band, str) else [band]
    found = [_find(name, aliases) for name in wanted]
    return None if not found or None in found else list(dict.fromkeys(found))  # type: ignore[arg-type]


def _find(name: object, aliases: Sequence[Sequence[object]]) -> int | None:
    for simplify in (str, lambda text: str(text).strip().lower()):
        for rank in range(max(map(len, aliases), default=0)):
            for position, names in enumerate(aliases):
                if rank < len(names) and names[rank] is not None and simplify(names[rank]) == simplify(name):
                    return position
    return None


def no_such_band(label: object, band: object, names: Sequence[object]) -> InputError:
    """Return the refusal of a band that is absent, listing those present."""
    listed = ", ".join(map(str, names[:40])) + (", ..." if len(names) > 40 else "")
    return InputError(
        f"{label} has no band {band!r}. " + Message("Choose with {--band} from: {listed}.", listed=listed)
    )


def select_layers(scene: xr.DataArray, band: Band) -> xr.DataArray | None:
    """Return the layers whose `band` or `band_name` label is among `band`, or None if one is not there."""
    if band is None or band == "all":
        return scene
    labels = [
        scene[name].to_numpy().ravel().tolist() for name in ("band", "band_name") if name in scene.coords
    ]
    if "band" in scene.dims and "band" not in scene.coords:
        labels.append(list(range(1, scene.sizes["band"] + 1)))
    found = find_bands(band, list(zip(*labels, strict=True)))
    if found is None:
        return None
    if "band" not in scene.dims:
        return scene
    chosen = scene.isel(band=found[0] if len(found) == 1 else found)
    if len(found) == 1 and "band_units" in chosen.coords:
        chosen = chosen.assign_attrs(units=str(chosen["band_units"].item())).drop_vars("band_units")
    if len(found) == 1 and COMMON_NAME in chosen.coords:
        common_name = str(chosen[COMMON_NAME].item())
        chosen = chosen.drop_vars(COMMON_NAME).assign_attrs({COMMON_NAME: common_name} if common_name else {})
    return chosen


def label_bands(scene: xr.DataArray, names: Sequence[str], units: Sequence[str]) -> xr.DataArray:
    """Attach each band's name and units, empty if unknown, to a scene; a lone band loses its dimension."""
    if len(set(units)) > 1:
        scene = scene.assign_coords(band_units=("band", list(units)))
    elif units[0]:
        scene = scene.assign_attrs(units=units[0])
    if len(names) == 1:
        return scene.isel(band=0, drop=True).assign_attrs({"long_name": names[0]} if names[0] else {})
    return scene.assign_coords(band_name=("band", list(names))) if any(names) else scene


def with_common_names(image: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    """Attach STAC's name of each band, "" if unknown: as a coordinate, or of a lone band as an attribute."""
    if not any(names):
        return image
    if "band" in image.dims:
        return image.assign_coords({COMMON_NAME: ("band", list(names))})
    return image.assign_attrs({COMMON_NAME: names[0]})
