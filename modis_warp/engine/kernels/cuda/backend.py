"""CuPy with the CUDA kernels."""

import re
from contextlib import ExitStack, suppress
from functools import partial
from types import SimpleNamespace
from typing import Self

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.cuda import dense, runs, search, sequence, vecchia
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.engine.kernels.cuda.series import chain, grids, histories
from modis_warp.engine.kernels.cuda.step import (
    ascent,
    batches,
    bisquare,
    covariance,
    effects,
    fields,
    lattice,
    marginal,
    warp,
)
from modis_warp.engine.kernels.cuda.turns import taking_turn
from modis_warp.errors import DeviceError

_TWINS = (
    ascent.adam_step,
    ascent.diagonal_bound,
    ascent.draw_diagonal,
    batches.number_batches,
    bisquare.bisquare_design,
    bisquare.column_sums,
    bisquare.gram,
    bisquare.window_product,
    chain.chain_odds,
    covariance.local_covariance,
    covariance.local_covariance_backward,
    covariance.point_features,
    dense.invert,
    effects.tilt,
    effects.tilt_backward,
    fields.sum_down,
    fields.sum_down_backward,
    grids.enlarge,
    grids.fill_from_stencil,
    grids.knot_sums,
    grids.set_sums,
    grids.weighted_sums,
    grids.window_sums,
    histories.complete_histories,
    histories.leave_out,
    lattice.deposit,
    lattice.interpolate,
    marginal.marginal_likelihood,
    marginal.mirrored_trace,
    marginal.misfits,
    marginal.prior_blocks,
    runs.average_runs,
    runs.flatnonzero,
    runs.join_sets,
    runs.least_in_runs,
    runs.stable_order,
    search.gap_depths,
    search.nearest_of_lower_rank,
    sequence.carry,
    vecchia.vecchia_gradient,
    vecchia.vecchia_weights,
    warp.warp_backward,
    warp.warp_forward,
)
# How the runtime, the driver, and cuBLAS or cuSOLVER say that memory ran out.
_NO_MEMORY = re.compile("cudaErrorMemoryAllocation|OUT_OF_MEMORY|ALLOC_FAILED")


class CudaBackend(Backend):
    """Computes on CuPy's current device, the `card`.

    ``with backend:`` waits for a turn on it, and turns CuPy's errors into `DeviceError`.
    """

    most_threads = 2
    values_at_once = 2**23

    def __init__(self, launcher: Launcher, card: str = "") -> None:
        self.xp = launcher.xp
        self.kernels = SimpleNamespace(**{twin.__name__: partial(twin, launcher) for twin in _TWINS})
        self._constants = {}
        self._card = card
        self._turns: list[ExitStack] = []

    def __enter__(self) -> Self:
        turn = ExitStack()
        turn.enter_context(taking_turn(self._card, self._free_memory))
        self._turns.append(turn)
        return self

    def _free_memory(self) -> None:
        """CuPy would keep it from the next process. On a card that has failed, this fails too."""
        with suppress(RuntimeError):
            self.xp.get_default_memory_pool().free_all_blocks()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._turns.pop():
            super().__exit__(kind, error, traceback)
        if error is None or not type(error).__module__.startswith("cupy"):
            return
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            raise DeviceError(
                Message(
                    "The GPU ran out of memory. Close other programs that use it, or use a smaller "
                    "{--tile-size}, or {--device cpu}."
                )
            ) from error
        raise DeviceError(
            f"The GPU failed ({first_line(error)}). "
            + Message("Run `modis-warp doctor` to check it, or use {--device cpu}.")
        ) from error

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def multiply(self, left: Array, right: Array) -> Array:
        return left @ right

    def cholesky(self, matrix: Array) -> Array:
        return dense.cholesky(self.xp, matrix)


def first_line(error: BaseException) -> str:
    """The gist of one of CuPy's errors, which can run to pages."""
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if any(map(str.isalpha, line))), type(error).__name__).rstrip(".")
