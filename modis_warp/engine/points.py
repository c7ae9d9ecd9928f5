"""Check the arrays that a user hands to the estimator."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from modis_warp.errors import InputError

Coordinates: TypeAlias = ArrayLike | tuple[ArrayLike, ...]


def as_points(coordinates: Coordinates, dimensions: int | None = None) -> np.ndarray:
    """(points, dimensions), from such an array, a tuple of one array per axis, or points on a line."""
    if isinstance(coordinates, tuple):
        axes = [_finite(axis, "coordinates").ravel() for axis in coordinates]
        if len({axis.size for axis in axes}) != 1:
            raise InputError("The coordinate arrays differ in length. Give one x and one y for each point.")
        points = np.column_stack(axes)
    else:
        points = _finite(coordinates, "coordinates")
        points = points[:, None] if points.ndim == 1 else points
    allowed = (1, 2) if dimensions is None else (dimensions,)
    if points.ndim != 2 or points.shape[1] not in allowed:
        wanted = " or ".join(f"(points, {count})" for count in allowed)
        raise InputError(
            f"The coordinates have shape {points.shape}. Give {wanted}, or a tuple of one array per axis."
        )
    return points


def as_values(values: ArrayLike, count: int) -> np.ndarray:
    """(count,)"""
    values = _finite(values, "values").ravel()
    if values.size != count or count < 2:
        raise InputError(
            f"There are {values.size} values for {count} points. Give one for each, and two at least."
        )
    return values


def as_covariates(covariates: ArrayLike | None, count: int, columns: int | None = None) -> np.ndarray:
    """(count, columns), with no columns for None."""
    table = np.empty((count, 0)) if covariates is None else _finite(covariates, "covariates")
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or len(table) != count or columns not in (None, table.shape[1]):
        wanted = "covariates" if columns is None else columns
        raise InputError(
            f"The covariates have shape {table.shape}. Give ({count}, {wanted}): a row for each point."
        )
    return table


def _finite(array: ArrayLike, name: str) -> np.ndarray:
    numbers = np.asarray(array, dtype=float)
    if not np.isfinite(numbers).all():
        raise InputError(f"The {name} hold NaN or infinity. Leave those points out.")
    return numbers
