"""What the model is given."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Stack:
    """Images of one quantity, on the host."""

    values: np.ndarray  # (dates, rows, columns), NaN where missing
    days: np.ndarray | None  # (dates,), or None for layers in no order, such as bands
    covariates: np.ndarray  # (covariates, dates, rows, columns), NaN where missing
    aspect: float = 1.0  # a cell's height on the ground over its width

    def of_dates(self, dates: np.ndarray) -> "Stack":
        days = None if self.days is None else self.days[dates]
        return replace(self, values=self.values[dates], days=days, covariates=self.covariates[:, dates])

    def cropped(self, rows: slice, columns: slice) -> "Stack":
        return replace(
            self, values=self.values[:, rows, columns], covariates=self.covariates[..., rows, columns]
        )

    @property
    def coordinates(self) -> np.ndarray:
        """(cells, 2): the x and y of each cell, row by row."""
        rows, columns = np.indices(self.values.shape[1:]).reshape(2, -1)
        return np.column_stack([columns, rows * self.aspect])
