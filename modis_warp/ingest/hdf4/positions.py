"""Read a swath's positions from its own file, or from the MOD03 that belongs to it."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS, Geolocation, spread_indices, to_degrees
from modis_warp.ingest.hdf4.file import Hdf4File, open_hdf4

# A granule's own ties are copies of its MOD03's. The next frame is a kilometre away or more.
_LARGEST_DISAGREEMENT = 500.0  # metres, median


def has_positions(file: Hdf4File) -> bool:
    """Whether the file stores latitudes and longitudes."""
    return "Latitude" in file.fields and "Longitude" in file.fields


def read_geolocation(
    file: Hdf4File, shape: tuple[int, int], candidates: Sequence[Path]
) -> tuple[Geolocation, Path | None]:
    """Locate an image by its own file or, if MOD03 `candidates` are given, by the one that matches.

    Returns that candidate too.
    """
    own = None
    if has_positions(file):
        # The 500 m fields of the aerosol product have too few ties of their own, but a MOD03 can place them.
        with suppress(InputError) if candidates else nullcontext():
            own = _stored_geolocation(file, shape)
    if not candidates:
        if own is None:
            raise InputError(
                f"{file.path} holds no latitudes and longitudes. "
                + Message("Pass its MOD03 or MYD03 with {--geolocation}.")
            )
        return own, None
    objections = []
    for path in candidates:
        with open_hdf4(path) as companion:
            try:
                return _companion_geolocation(file, companion, shape, own), path
            except ValueError as objection:
                objections.append(f"{path} does not match {file.path}: {objection}.")
    raise InputError(
        f"{' '.join(objections[:3])} Pass the MOD03 or MYD03 of the same platform, start time and crop"
        + (Message(", or leave out {--geolocation}.") if own else ".")
    )


def outline(geolocation: Geolocation) -> dict[str, float]:
    """Return the centre of a swath and the range of its latitudes, in degrees."""
    positions = geolocation.sample()
    if not positions.size:
        return {}
    longitude, latitude = to_degrees(positions.mean(axis=1))
    latitudes = to_degrees(positions)[1]
    figures = {"centre_longitude": longitude, "centre_latitude": latitude}
    figures |= {"south": latitudes.min(), "north": latitudes.max()}
    return {name: round(float(degrees), 3) for name, degrees in figures.items()}


def _stored_geolocation(file: Hdf4File, shape: tuple[int, int]) -> Geolocation:
    try:
        return Geolocation.for_scans(*_read_degrees(file), shape, _first_tie(file, shape))
    except ValueError as error:
        raise InputError(
            f"{file.path} cannot be located: {error}. "
            + Message("Choose another {--band} or granule, or pass its MOD03 or MYD03 with {--geolocation}.")
        ) from error


def _read_degrees(file: Hdf4File) -> tuple[np.ndarray, np.ndarray]:
    return file.read("Longitude"), file.read("Latitude")


def _first_tie(file: Hdf4File, shape: tuple[int, int]) -> tuple[float | None, float | None]:
    """The image row and column of the first tie, where the file's dimension map gives them."""
    ties = file.fields["Latitude"]
    step = shape[0] // max(ties.shape[0], 1)
    offsets = {}
    for mapping in file.structure.having("GeoDimension"):
        offset, along = mapping.values.get("Offset"), str(mapping.values.get("DataDimension"))
        if isinstance(offset, int) and 0 <= offset < step and mapping.values.get("Increment", step) == step:
            named = f"HDFEOS_FractionalOffset_{along}"
            fractions = [value for name, value in file.attributes.items() if name.startswith(named)]
            fraction = fractions[0] if fractions and isinstance(fractions[0], float) else 0
            offsets[mapping.values["GeoDimension"]] = offset + fraction
    row, column = (offsets.get(ties.dimensions[axis].split(":")[0]) for axis in (0, -1))
    # A crop may move the column. Level-1B's rows are the instrument's, whatever its map rounds them to.
    return row if step == 10 else None, column


def _companion_geolocation(
    file: Hdf4File, companion: Hdf4File, shape: tuple[int, int], own: Geolocation | None
) -> Geolocation:
    """Raises ValueError, with the reason, if `companion` is not the geolocation file of `file`."""
    if not has_positions(companion) or companion.short_name[3:] not in ("03", ""):
        raise ValueError("it is not a geolocation file")
    for what, ours, theirs in (
        ("platform", file.platform, companion.platform),
        ("start time", file.start_time, companion.start_time),
    ):
        if ours is not None and theirs is not None and ours != theirs:
            raise ValueError(f"its {what} is {theirs}, not {ours}")
    longitude, latitude = _read_degrees(companion)
    if latitude.ndim == 2 and len(latitude) == 5 * shape[0]:
        # The 5 km products keep every fifth pixel, from the third on.
        kept = (slice(2, None, 5), slice(2, 5 * shape[1], 5))
        longitude, latitude = longitude[kept], latitude[kept]
    located = Geolocation.for_scans(longitude, latitude, shape)
    if located.step * located.latitude.shape[1] != shape[1]:
        raise ValueError(f"its {latitude.shape} positions do not fit the {shape} image")
    if own is not None:
        rows, columns = (spread_indices(length, 40) for length in shape)
        distances = np.linalg.norm(located.vectors(rows, columns) - own.vectors(rows, columns), axis=0)
        distances = distances[np.isfinite(distances)] * EARTH_RADIUS
        if distances.size and np.median(distances) > _LARGEST_DISAGREEMENT:
            raise ValueError(
                f"its positions are {np.median(distances) / 1000:,.1f} km from the granule's own"
            )
    return located
