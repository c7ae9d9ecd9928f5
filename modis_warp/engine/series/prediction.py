"""What is predicted of some cells of one date, and how two such predictions are joined."""

from typing import NamedTuple

import numpy as np


class DatePrediction(NamedTuple):
    """On the host, in the order of the grid."""

    mean: np.ndarray  # (targets,)
    standard_error: np.ndarray  # (targets,)
    errors: np.ndarray  # (samples, targets): simulated, joint over the targets

    def at(self, targets: np.ndarray) -> "DatePrediction":
        return DatePrediction(*(part.take(targets, axis=-1) for part in self))

    def in_units(self, centre: float, spread: float) -> "DatePrediction":
        return DatePrediction(centre + spread * self.mean, spread * self.standard_error, spread * self.errors)

    def mixed(
        self, other: "DatePrediction", chance: np.ndarray | float, rng: np.random.Generator
    ) -> "DatePrediction":
        """The moments of a mixture in which the `other` is right with this `chance`.

        Where the two disagree, the doubt about which is right widens the error. In a sample it moves all
        cells together.
        """
        apart, own = other.mean - self.mean, 1 - chance
        between = np.sqrt(chance * own) * apart
        variance = own * self.standard_error**2 + chance * other.standard_error**2 + between**2
        errors = np.sqrt(own) * self.errors + np.sqrt(chance) * other.errors
        errors = errors + rng.standard_normal((len(errors), 1)) * between
        return DatePrediction(self.mean + chance * apart, np.sqrt(variance), errors)
