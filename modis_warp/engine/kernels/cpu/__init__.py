"""The kernels of the NumPy backend. Numba compiles each on first use and caches it on disk."""

from modis_warp.engine.kernels.cpu.bisquare import add_gram, column_sums, window_product
from modis_warp.engine.kernels.cpu.dense import invert
from modis_warp.engine.kernels.cpu.histories import condition_histories
from modis_warp.engine.kernels.cpu.lattice import deposit, interpolate
from modis_warp.engine.kernels.cpu.notice import announce_compilation
from modis_warp.engine.kernels.cpu.radial import radial_backward, radial_forward
from modis_warp.engine.kernels.cpu.runs import (
    average_runs,
    flatnonzero,
    join_sets,
    least_in_runs,
    stable_order,
)
from modis_warp.engine.kernels.cpu.search import gap_depths, nearest_of_lower_rank
from modis_warp.engine.kernels.cpu.sequence import carry
from modis_warp.engine.kernels.cpu.vecchia import vecchia_gradient, vecchia_weights

__all__ = [
    "add_gram",
    "average_runs",
    "carry",
    "column_sums",
    "condition_histories",
    "deposit",
    "flatnonzero",
    "gap_depths",
    "interpolate",
    "invert",
    "join_sets",
    "least_in_runs",
    "nearest_of_lower_rank",
    "radial_backward",
    "radial_forward",
    "stable_order",
    "vecchia_gradient",
    "vecchia_weights",
    "window_product",
]

announce_compilation()
