"""The unknowns of a model, as blocks of one unconstrained vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np


@dataclass(frozen=True)
class Block:
    """Unknowns that belong together, on a scale on which every real value is allowed.

    Attributes
    ----------
    start : (size,) where a fit starts, and the mean of the Gaussian prior.
    prior_sd : the prior's standard deviation; infinite for no prior.
    random : whether these are weights, which Bayesian inference integrates over.
        The others are always point estimates.
    rate : Adam's step size.
    """

    start: np.ndarray
    prior_sd: float = np.inf
    random: bool = False
    rate: float = 0.05


def spans(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def total_size(blocks: Sequence[Block]) -> int:
    return sum(block.start.size for block in blocks)


def per_entry(blocks: Sequence[Block], attribute: str) -> np.ndarray:
    """One attribute of the blocks, laid out like the parameter vector."""
    return np.concatenate([np.broadcast_to(getattr(block, attribute), block.start.shape) for block in blocks])
