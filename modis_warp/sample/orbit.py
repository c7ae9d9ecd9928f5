"""Where the pixels of a simulated MODIS pass fall, on a spherical Earth that does not turn."""

from dataclasses import dataclass

import numpy as np

EARTH_RADIUS_KM = 6371.0
ALTITUDE_KM = 705.0
FRAMES = 1354  # 1 km pixels in a full scan
DETECTORS = 10  # 1 km rows in a scan


@dataclass(frozen=True)
class Overpass:
    """A stretch of orbit, given by its middle and its heading there in degrees clockwise from north."""

    latitude: float = 34.0
    longitude: float = -118.0
    heading: float = -12.0
    scans: int = 4
    frames: int = FRAMES  # fewer make a crop
    first_frame: int = 0

    def distances(self, pixels_per_km: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the km along the track from the middle, and to the left of it, each (rows, columns)."""
        rows_per_scan = DETECTORS * pixels_per_km
        scan, row = np.divmod(np.arange(self.scans * rows_per_scan)[:, None], rows_per_scan)
        # A 1 km pixel is centred between its finer rows, but on the first of its finer columns.
        detector = (row + 0.5) / pixels_per_km - DETECTORS / 2
        scan_angle, zenith = self._angles(np.arange(self.frames * pixels_per_km) / pixels_per_km)
        orbit_radius = EARTH_RADIUS_KM + ALTITUDE_KM
        slant_range = orbit_radius * np.cos(scan_angle) - EARTH_RADIUS_KM * np.cos(zenith)
        # Detectors fan out with distance, so scans overlap towards the edges: the bow-tie.
        along = DETECTORS * (scan + 0.5 - self.scans / 2) + detector * slant_range / ALTITUDE_KM
        return along, np.broadcast_to(EARTH_RADIUS_KM * (zenith - scan_angle), along.shape)

    def positions(self, pixels_per_km: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the longitude and latitude of every pixel in degrees, each (rows, columns)."""
        lam, phi, heading = np.radians([self.longitude, self.latitude, self.heading])
        up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
        east = np.array([-np.sin(lam), np.cos(lam), 0.0])
        forward = np.cos(heading) * np.cross(up, east) + np.sin(heading) * east
        left = np.cross(up, forward)
        along, across = self.distances(pixels_per_km)
        along, across = along / EARTH_RADIUS_KM, across[0] / EARTH_RADIUS_KM
        on_up, on_forward = np.cos(across) * np.cos(along), np.cos(across) * np.sin(along)
        x, y, z = (on_up * up[i] + on_forward * forward[i] + np.sin(across) * left[i] for i in range(3))
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def sensor_zenith(self) -> np.ndarray:
        """Return the angle between the vertical and the satellite in degrees, (rows, columns) at 1 km."""
        zenith = np.degrees(np.abs(self._angles(np.arange(self.frames))[1]))
        return np.broadcast_to(zenith, (self.scans * DETECTORS, self.frames))

    def _angles(self, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scan_angle = (self.first_frame + frame - (FRAMES - 1) / 2) / ALTITUDE_KM
        return scan_angle, np.arcsin((1 + ALTITUDE_KM / EARTH_RADIUS_KM) * np.sin(scan_angle))
