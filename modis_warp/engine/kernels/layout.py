"""How the arguments of the Vecchia kernels and their search are laid out, on either device.

The covariance of points i and j, with d their separation after the warp and e before it, is

    A_i A_j det(S_i + S_j)^(-1/2) (1 + s r) exp(-r)  +  B (1 + t h) exp(-h)  +  [i = j] N_i,

where r^2 = d' (S_i + S_j)^-1 d and h^2 = e' M e.
"""

from typing import NamedTuple

# Rows of `features` (draws, FEATURES, points). Gradients come back for the first LEARNED of them.
WARPED_X, WARPED_Y, SHAPE_XX, SHAPE_XY, SHAPE_YY, AMPLITUDE, NOISE, RESIDUAL, PLAIN_X, PLAIN_Y = range(10)
LEARNED, FEATURES = 8, 10

# Entries of `shared` (SHARED,): M, B, s and t.
METRIC_XX, METRIC_XY, METRIC_YY, LONG_VARIANCE, SHORT_SMOOTHNESS, LONG_SMOOTHNESS = range(6)
SHARED = 6

# A row of `sets` (conditionals, neighbours + 1), int32, lists a point's neighbours and then the point itself.
NO_NEIGHBOUR = -1

# The coordinates of a cell in the space of `series.likeness`.
LIKENESS_DIMENSIONS = 9


def lattice_shape(shape: tuple[int, ...], step: int) -> tuple[int, int]:
    """The rows and columns of nodes, `step` cells apart, that reach over images (..., rows, columns)."""
    return (shape[-2] + step - 2) // step + 1, (shape[-1] + step - 2) // step + 1


class Buckets(NamedTuple):
    """The grid by which a search sorts its points. Those outside it fall into the buckets at the edge."""

    left: float
    top: float
    side: float  # of a bucket
    columns: int
    rows: int
