"""The predictive distribution: a mixture of equally likely Gaussians at each point."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

# Enough halvings to shrink any bracket to the rounding error of float64.
_BISECTIONS = 60


@dataclass(frozen=True)
class Prediction:
    """`means` and `sds` have shape (components, points). Point estimates give one component."""

    means: np.ndarray
    sds: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.means.mean(axis=0) if len(self.means) > 1 else self.means[0].copy()

    @property
    def standard_error(self) -> np.ndarray:
        if len(self.sds) == 1:
            return self.sds[0].copy()
        return np.sqrt((self.sds**2).mean(axis=0) + self.means.var(axis=0))

    def quantile(self, level: float) -> np.ndarray:
        """The value at each point below which the share `level` of the probability lies."""
        # The mixture's quantile lies among those of its components.
        own = self.means + ndtri(level) * self.sds
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(_BISECTIONS if len(own) > 1 else 0):
            middle = (low + high) / 2
            below = ndtr(standardise(middle - self.means, self.sds)).mean(axis=0) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


def standardise(offset: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """offset / sd, kept finite. With an sd of zero the distribution is a point, and its CDF a step."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The normal CDF is exactly 0 or 1, and its density 0, beyond 40.
        return np.clip(np.nan_to_num(offset / sd, nan=40.0), -40.0, 40.0)
