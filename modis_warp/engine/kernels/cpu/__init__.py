"""The kernels of the NumPy backend. Numba compiles each on first use and caches it on disk."""

from modis_warp.engine.kernels.cpu.dense import invert
from modis_warp.engine.kernels.cpu.notice import announce_compilation
from modis_warp.engine.kernels.cpu.runs import (
    average_runs,
    flatnonzero,
    join_sets,
    least_in_runs,
    stable_order,
)
from modis_warp.engine.kernels.cpu.search import gap_depths, nearest_of_lower_rank
from modis_warp.engine.kernels.cpu.sequence import carry
from modis_warp.engine.kernels.cpu.series.chain import chain_odds
from modis_warp.engine.kernels.cpu.series.histories import complete_histories, leave_out
from modis_warp.engine.kernels.cpu.series.likeness import knot_sums, set_sums
from modis_warp.engine.kernels.cpu.series.stencil import fill_from_stencil, weighted_sums
from modis_warp.engine.kernels.cpu.series.windows import enlarge, window_sums
from modis_warp.engine.kernels.cpu.step.ascent import adam_step, diagonal_bound, draw_diagonal
from modis_warp.engine.kernels.cpu.step.batches import number_batches
from modis_warp.engine.kernels.cpu.step.bisquare import bisquare_design, column_sums, gram, window_product
from modis_warp.engine.kernels.cpu.step.covariance import (
    local_covariance,
    local_covariance_backward,
    point_features,
)
from modis_warp.engine.kernels.cpu.step.effects import tilt, tilt_backward
from modis_warp.engine.kernels.cpu.step.fields import sum_down, sum_down_backward
from modis_warp.engine.kernels.cpu.step.lattice import deposit, interpolate
from modis_warp.engine.kernels.cpu.step.marginal import (
    marginal_likelihood,
    mirrored_trace,
    misfits,
    prior_blocks,
)
from modis_warp.engine.kernels.cpu.step.warp import warp_backward, warp_forward
from modis_warp.engine.kernels.cpu.vecchia import vecchia_gradient, vecchia_weights

__all__ = [
    "adam_step",
    "average_runs",
    "bisquare_design",
    "carry",
    "chain_odds",
    "column_sums",
    "complete_histories",
    "deposit",
    "diagonal_bound",
    "draw_diagonal",
    "enlarge",
    "fill_from_stencil",
    "flatnonzero",
    "gap_depths",
    "gram",
    "interpolate",
    "invert",
    "join_sets",
    "knot_sums",
    "least_in_runs",
    "leave_out",
    "local_covariance",
    "local_covariance_backward",
    "marginal_likelihood",
    "mirrored_trace",
    "misfits",
    "nearest_of_lower_rank",
    "number_batches",
    "point_features",
    "prior_blocks",
    "set_sums",
    "stable_order",
    "sum_down",
    "sum_down_backward",
    "tilt",
    "tilt_backward",
    "vecchia_gradient",
    "vecchia_weights",
    "warp_backward",
    "warp_forward",
    "weighted_sums",
    "window_product",
    "window_sums",
]

announce_compilation()
