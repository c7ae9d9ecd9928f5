"""The independent Gaussian priors that parameter blocks declare."""

from collections.abc import Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block, per_entry


class Prior:
    """The log prior density, less its constant, of the entries marked `included`."""

    def __init__(self, backend: Backend, blocks: Sequence[Block], included: np.ndarray) -> None:
        self.mean = backend.to_device(per_entry(blocks, "start"))
        self.precision = backend.to_device(included / per_entry(blocks, "prior_sd") ** 2)

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """The value and the gradient at `theta` (size,)."""
        offset = theta - self.mean
        gradient = -self.precision * offset
        return 0.5 * (gradient * offset).sum(), gradient
