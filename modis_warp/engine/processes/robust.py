"""Adjustments to the full-rank predictions for the ways in which real scenes are not Gaussian.

They compare the fitted model with a *uniform* one: the same without its fields. The constants were chosen
once, for CRPS and interval score over many scenes and masks together; docs/benchmarks.md says which.
"""

from typing import Any

from modis_warp.engine.kernels.backend import Array

# A fitted variance field is large wherever the data stand out, so at full strength it discounts exactly the
# bright cloud or dark lead that a neighbouring gap shares, and biases the mean.
VARIANCE_FIELD_IN_MEAN = 0.5

# What is learned at a gap's edge fades over this many typical distances between observations.
_FADING_DISTANCE = 4.0


def depth_in_gap(xp: Any, spacings_away: Array) -> Array:
    """From 0 at an observation to 1 far from any, given the distance in typical distances between them."""
    return 1 - xp.exp(-spacings_away / _FADING_DISTANCE)


def faded_mean(local: Array, uniform: Array, depth: Array) -> Array:
    """Deep in a gap, trust the two models equally."""
    return local + 0.5 * depth * (uniform - local)


def variance_factor(
    *, depth: Array, roughness: Array, uniform_variance: Array, disagreement: Array, observations: int
) -> Array:
    """What to multiply each predictive variance by.

    Parameters
    ----------
    depth : see `depth_in_gap`.
    roughness : the scatter of the neighbours about the prediction, relative to what the model expects.
    uniform_variance : the uniform model's variance, relative to the fitted model's.
    disagreement : the squared difference between the two models' means, relative to that variance.
    observations : how many there are. The fewer, the less well the covariance itself is known.
    """
    # Fields that were fitted to the observations suit them a little better than they suit the gaps.
    optimism = 1.2 + 10 / observations
    return optimism * uniform_variance ** (depth / 3) * (0.05 + roughness) ** 0.3 * (1 + disagreement) ** 0.7
