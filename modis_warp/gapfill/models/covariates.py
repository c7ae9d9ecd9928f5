"""Decide which covariates serve which cells, when covariates have gaps of their own.

Cells are grouped by the covariates present there, and each of the larger groups gets a model of its own.
Guessing a covariate's missing values instead would pass the guess off as data.
"""

import numpy as np

from modis_warp.gapfill.settings import MIN_OBSERVED

# Models with covariates, at most. A plain model serves whatever they leave.
_MAX_MODELS = 3
# A group smaller than this share of the wanted cells is not worth a fit, unless it is the only one.
_LEAST_SHARE = 0.02
_OBSERVED_PER_COVARIATE = 10

Subset = tuple[int, ...]


def covered(present: np.ndarray, subset: Subset) -> np.ndarray:
    """The cells at which `present` (covariates, cells) holds for the whole `subset`."""
    return np.asarray(present[list(subset)].all(axis=0))


def can_learn(observed: np.ndarray, present: np.ndarray, subset: Subset) -> bool:
    """Whether enough observed cells have these covariates."""
    needed = MIN_OBSERVED + _OBSERVED_PER_COVARIATE * len(subset)
    return bool((observed & covered(present, subset)).sum() >= needed)


def choose_subsets(observed: np.ndarray, wanted: np.ndarray, present: np.ndarray) -> list[Subset]:
    """Sets of covariates, the largest first, such that every wanted cell has all those of at least one."""
    usable = [index for index in range(len(present)) if can_learn(observed, present, (index,))]
    if not usable:
        return [()]
    cells = wanted if wanted.any() else observed
    patterns, counts = np.unique(present[usable][:, cells], axis=1, return_counts=True)
    subsets: list[Subset] = []
    for column in np.argsort(-counts, kind="stable"):
        if len(subsets) == _MAX_MODELS or (subsets and counts[column] < _LEAST_SHARE * counts.sum()):
            break
        # Covariates that rarely meet the observations are given up first.
        members = sorted(
            np.compress(patterns[:, column], usable), key=lambda index: -(observed & present[index]).sum()
        )
        while members and not can_learn(observed, present, tuple(members)):
            members.pop()
        subset = tuple(sorted(map(int, members)))
        if subset and subset not in subsets:
            subsets.append(subset)
    served = np.any([covered(present, subset) for subset in subsets], axis=0)
    return sorted(subsets, key=len, reverse=True) + ([()] if (cells & ~served).any() else [])
