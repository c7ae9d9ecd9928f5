"""What the model is given."""

from dataclasses import dataclass, replace

import numpy as np

from modis_warp.engine.series import tuning


@dataclass(frozen=True)
class BandStack:
    """Images of one quantity, on the host."""

    values: np.ndarray  # (dates, rows, columns), NaN where missing
    days: np.ndarray | None  # (dates,), or None for layers in no order
    covariates: tuple[np.ndarray, ...]  # each (dates, rows, columns), NaN where missing
    aspect: float = 1.0  # a cell's height on the ground over its width

    def of_dates(self, dates: np.ndarray) -> "BandStack":
        """The band on some of its `dates`, which are indices in ascending order."""
        if len(dates) == len(self.values):
            return self
        days = None if self.days is None else self.days[dates]
        covariates = tuple(covariate[dates] for covariate in self.covariates)
        return replace(self, values=self.values[dates], days=days, covariates=covariates)

    def cropped(self, rows: slice, columns: slice) -> "BandStack":
        covariates = tuple(covariate[:, rows, columns] for covariate in self.covariates)
        return replace(self, values=self.values[:, rows, columns], covariates=covariates)


@dataclass(frozen=True)
class Stack:
    """Images of one or more bands on the same dates, on the host.

    The layers of a single image have no days. They take the place of the dates of one band.
    """

    values: np.ndarray  # (bands, dates, rows, columns), NaN where missing
    days: np.ndarray | None  # (dates,), or None for layers in no order
    covariates: np.ndarray  # (covariates, bands, dates, rows, columns), NaN where missing
    aspect: float = 1.0  # a cell's height on the ground over its width

    def band(self, number: int, *, with_others: bool = False) -> BandStack:
        """One band, perhaps with the nearest other bands after its own covariates. Nothing is copied."""
        others = neighbours_of(number, len(self.values)) if with_others else []
        covariates = (*self.covariates[:, number], *(self.values[other] for other in others))
        return BandStack(self.values[number], self.days, covariates, self.aspect)


def neighbours_of(band: int, bands: int) -> list[int]:
    """The other bands that may be a band's covariates: the nearest in the stack's order."""
    return sorted(range(bands), key=lambda other: abs(other - band))[1 : tuning.OTHER_BANDS + 1]


def count_each(masks: np.ndarray) -> np.ndarray:
    """The true entries of each of the `masks`. One at a time is several times faster than along an axis."""
    return np.array([np.count_nonzero(mask) for mask in masks])
