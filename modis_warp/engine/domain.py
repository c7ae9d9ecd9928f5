"""The box that holds the data, and its map onto the square [-0.5, 0.5]^d in which warps work."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modis_warp.errors import InputError


@dataclass(frozen=True)
class Domain:
    """An axis-aligned box between the corners `low` and `high`, each of shape (dimensions,)."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, coordinates: np.ndarray) -> "Domain":
        """The bounding box of `coordinates` (points, dimensions), with some width on every axis."""
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        margin = np.where(high > low, 0.0, 0.5 * ((high - low).max() or 1.0))
        return cls(low - margin, high + margin)

    @classmethod
    def of_region(cls, region: Sequence[float], dimensions: int) -> "Domain":
        """From the minimum and maximum of each axis in turn."""
        ends = np.asarray(region, dtype=float)
        if ends.shape != (2 * dimensions,) or not (
            np.isfinite(ends).all() and (ends[::2] < ends[1::2]).all()
        ):
            raise InputError(
                f"The region {region} is no {dimensions}-D box. Give each axis's minimum, then its maximum."
            )
        return cls(ends[::2], ends[1::2])

    @property
    def sides(self) -> np.ndarray:
        """The lengths of the sides, the longest being 1."""
        return (self.high - self.low) / (self.high - self.low).max()

    def to_square(self, coordinates: np.ndarray) -> np.ndarray:
        """(points, dimensions) in the user's units to (dimensions, points) in the square."""
        points = np.subtract(coordinates.T, self.low[:, None], order="C")
        points /= (self.high - self.low)[:, None]
        points -= 0.5
        return points

    def from_square(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_square`."""
        return (points.T + 0.5) * (self.high - self.low) + self.low
