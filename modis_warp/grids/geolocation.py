"""Where each pixel of a swath lies, from coordinates that may be stored only at tie points."""

from dataclasses import dataclass, replace

import numpy as np

EARTH_RADIUS = 6_371_007.181  # metres; the sphere of the MODIS land grids
SCAN_ADVANCE = 10_000.0  # metres along the track from one MODIS scan to the next

# Image rows per tie row -> rows in a scan, and the image position (row, column) of a scan's first tie.
_TIE_LAYOUTS = {5: (10, (2.0, 2.0)), 2: (20, (0.5, 0.0)), 4: (40, (1.5, 0.0)), 10: (20, (5.5, 5.0))}
# Rows in a scan of the products that store a position for every pixel: 10, 5, 3 and 1 km, 500 and 250 m.
_ROWS_PER_SCAN = np.array([1, 2, 3, 10, 20, 40])


def to_vectors(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Turn degrees into unit vectors, shape (3, ...), which know no antimeridian and no pole."""
    lam, phi = np.radians(longitude, dtype=np.float64), np.radians(latitude, dtype=np.float64)
    cos_phi = np.cos(phi)
    return np.stack([cos_phi * np.cos(lam), cos_phi * np.sin(lam), np.sin(phi)])


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and latitude of `vectors` (3, ...), which need not have unit length."""
    x, y, z = vectors
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def spread_indices(length: int, count: int) -> np.ndarray:
    """Return at most `count` evenly spread indices into `length` items, the first and last included."""
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))


def pixel_widths(steps: np.ndarray) -> np.ndarray:
    """Return the widths of n pixels from the n - 1 `steps` between their centres, along the last axis.

    A step far longer than those around it is a space between two strips, and no pixel's width.
    """
    padding = [(0, 0)] * (steps.ndim - 1)
    around = np.pad(steps, [*padding, (2, 2)], mode="reflect")
    typical = np.sort(np.lib.stride_tricks.sliding_window_view(around, 5, axis=-1))[..., 2]
    return np.pad(np.where(steps > 2 * typical, typical, steps), [*padding, (0, 1)], mode="edge")


@dataclass(frozen=True)
class Geolocation:
    """Tie points, and their place in an image. Build one with `for_pixels` or `for_scans`.

    Successive MODIS scans overlap towards the edge of the swath, so that positions jump back at each new
    scan. Interpolation therefore never uses the ties of two scans together.
    """

    longitude: np.ndarray  # (tie rows, tie columns) degrees, NaN where unknown
    latitude: np.ndarray
    shape: tuple[int, int]  # of the image
    step: int = 1  # pixels from one tie to the next
    offset: tuple[float, float] = (0.0, 0.0)  # row within a scan, and column, of the first tie
    rows_per_scan: int = 0  # 0 when the instrument's scans are unknown

    @classmethod
    def for_pixels(cls, longitude: np.ndarray, latitude: np.ndarray) -> "Geolocation":
        """One position per pixel. Anything off the globe, such as -999 or -999.9, counts as unknown."""
        known = (np.abs(latitude) <= 90) & (longitude >= -180) & (longitude <= 360)
        return cls(np.where(known, longitude, np.nan), np.where(known, latitude, np.nan), known.shape)

    @classmethod
    def for_scans(
        cls,
        longitude: np.ndarray,
        latitude: np.ndarray,
        shape: tuple[int, int],
        first_tie: tuple[float | None, float | None] = (None, None),
    ) -> "Geolocation":
        """The ties of a MODIS image of `shape`. Raises ValueError if they cannot belong to it."""
        if longitude.ndim != 2 or longitude.shape != latitude.shape:
            raise ValueError("its latitudes and longitudes are not two matching images")
        ties = cls.for_pixels(longitude, latitude)
        if not np.isfinite(ties.latitude).any():
            raise ValueError("none of its latitudes and longitudes is valid")
        if ties.shape == shape:
            misfit = np.abs(np.log(_ROWS_PER_SCAN * ties.pixel_size() / SCAN_ADVANCE))
            rows_per_scan = int(_ROWS_PER_SCAN[np.argmin(misfit)])
            return replace(ties, rows_per_scan=0 if shape[0] % rows_per_scan else rows_per_scan)
        step, remainder = divmod(shape[0], ties.shape[0])
        # The 5 km atmosphere products end one tie short of the scan.
        columns_fit = ties.shape[1] > 1 and abs(shape[1] - step * ties.shape[1]) < 2 * step
        if remainder or step not in _TIE_LAYOUTS or not columns_fit or shape[0] % _TIE_LAYOUTS[step][0]:
            raise ValueError(f"its {ties.shape} positions do not cover whole scans of the {shape} image")
        rows_per_scan, offset = _TIE_LAYOUTS[step]
        row, column = (
            usual if given is None else given for given, usual in zip(first_tie, offset, strict=True)
        )
        return replace(ties, shape=shape, step=step, offset=(row, column), rows_per_scan=rows_per_scan)

    def pixel_size(self) -> float:
        """Metres that the swath advances per row: for MODIS, the nominal size of a pixel."""
        if self.rows_per_scan:
            return SCAN_ADVANCE / self.rows_per_scan
        columns = spread_indices(self.latitude.shape[1], 25)
        vectors = to_vectors(self.longitude[:, columns], self.latitude[:, columns])
        # A lag of whole scans measures the advance, whatever the overlap; short swaths make do with less.
        for lag in (120, 10, 1):
            distances = np.linalg.norm(vectors[:, lag:] - vectors[:, :-lag], axis=0)
            if (distances > 0).any():
                return float(np.nanmedian(distances[distances > 0])) * EARTH_RADIUS / lag
        return SCAN_ADVANCE

    def ties_for(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the longitudes and latitudes of the tie rows that the image `rows` depend on."""
        needed = self._tie_rows(rows)
        return self.longitude[needed], self.latitude[needed]

    def interpolate(self, at_ties: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Carry a function of `ties_for(rows)`, shape (..., ties, tie columns), to (..., rows, columns)."""
        if self.step == 1:
            return at_ties[..., columns]
        before, share = self._row_weights(rows)
        before = np.searchsorted(self._tie_rows(rows), before)
        on_rows = _blend(at_ties, before, share[:, None], axis=-2)
        before, share = _bracket((columns - self.offset[1]) / self.step, self.latitude.shape[1])
        return _blend(on_rows, before, share, axis=-1)

    def vectors(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the positions of pixels, shape (3, rows, columns); NaN where unknown. `rows` ascend."""
        return self.interpolate(to_vectors(*self.ties_for(rows)), rows, columns)

    def sample(self) -> np.ndarray:
        """Return known positions (3, n) spread over the swath and along its outline."""
        vectors = self.vectors(spread_indices(self.shape[0], 150), spread_indices(self.shape[1], 150))
        vectors = vectors[:, np.isfinite(vectors[0])]
        known = np.isfinite(self.latitude)
        if known.all():
            return vectors
        # A subset may keep its positions in a thin sliver, which an even sample would miss.
        rows = np.flatnonzero(known.any(axis=1))
        ends = known[rows].argmax(axis=1), known.shape[1] - 1 - known[rows, ::-1].argmax(axis=1)
        outline = [to_vectors(self.longitude[rows, end], self.latitude[rows, end]) for end in ends]
        return np.concatenate([vectors, *outline], axis=1)

    def _row_weights(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ties_per_scan = self.rows_per_scan // self.step
        scan, detector = np.divmod(rows, self.rows_per_scan)
        before, share = _bracket((detector - self.offset[0]) / self.step, ties_per_scan)
        return scan * ties_per_scan + before, share

    def _tie_rows(self, rows: np.ndarray) -> np.ndarray:
        if self.step == 1:
            return rows
        before, _ = self._row_weights(rows)
        return np.union1d(before, before + 1)


def bridge_lost_scans(geolocation: Geolocation, values: np.ndarray) -> Geolocation:
    """Estimate unknown positions from the scans on either side, and blank their `values` in place.

    A lost scan then counts as a gap inside the swath, not as ground that the swath never crossed.
    `values` has shape (..., rows, columns).
    """
    unknown = np.isnan(geolocation.latitude)
    if not unknown.any():
        return geolocation
    columns = np.arange(geolocation.shape[1])
    rows_per_scan = geolocation.rows_per_scan or 1
    ties_per_scan = rows_per_scan // geolocation.step
    for scan in np.unique(np.flatnonzero(unknown.any(axis=1)) // ties_per_scan):
        rows = np.arange(scan * rows_per_scan, (scan + 1) * rows_per_scan)
        lost = np.isnan(geolocation.interpolate(geolocation.ties_for(rows)[1], rows, columns))
        values[..., rows[0] : rows[-1] + 1, :][..., lost] = np.nan

    # One column for each detector and frame, followed from scan to scan.
    unknown = unknown.reshape(-1, ties_per_scan * unknown.shape[1])
    longitude = geolocation.longitude.reshape(unknown.shape).copy()
    latitude = geolocation.latitude.reshape(unknown.shape).copy()
    scans = np.arange(len(unknown), dtype=np.int32)[:, None]
    previous = np.maximum.accumulate(np.where(unknown, -1, scans), axis=0)
    following = np.minimum.accumulate(np.where(unknown, len(scans), scans)[::-1], axis=0)[::-1]
    scan, series = np.nonzero(unknown & (previous >= 0) & (following < len(scans)))
    first, last = previous[scan, series], following[scan, series]
    start, end = (to_vectors(longitude[known, series], latitude[known, series]) for known in (first, last))
    share = (scan - first) / (last - first)
    longitude[scan, series], latitude[scan, series] = to_degrees(start + share * (end - start))
    shape = geolocation.latitude.shape
    return replace(geolocation, longitude=longitude.reshape(shape), latitude=latitude.reshape(shape))


def _bracket(position: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tie before each position and the share of the way to the next; the ends extrapolate."""
    before = np.clip(np.floor(position), 0, count - 2).astype(int)
    return before, position - before


def _blend(values: np.ndarray, before: np.ndarray, share: np.ndarray, axis: int) -> np.ndarray:
    blended = np.diff(values, axis=axis).take(before, axis=axis)
    blended *= share
    blended += values.take(before, axis=axis)
    return blended
