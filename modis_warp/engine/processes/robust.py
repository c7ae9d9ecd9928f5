"""Adjustments to the full-rank predictions for the ways in which real scenes are not Gaussian.

The exponents were chosen once, by minimising CRPS and interval score over many scenes and masks together;
docs/benchmarks.md says which, and what the adjustments gain.
"""

from typing import Any

from modis_warp.engine.backend import Array

# A fitted variance field is large wherever the data stand out, so at full strength it discounts exactly the
# bright cloud or dark lead that a neighbouring gap shares, and biases the mean.
VARIANCE_FIELD_IN_MEAN = 0.5

# What is learned at a gap's edge fades over this many typical distances between observations.
_FADING_DISTANCE = 4.0


def variance_factor(
    xp: Any,
    *,
    spacings_away: Array,
    roughness: Array,
    uniform_variance: Array,
    disagreement: Array,
    observations: int,
) -> Array:
    """What to multiply each predictive variance by.

    Parameters
    ----------
    spacings_away : the distance to the nearest observation, in typical distances between observations.
    roughness : the scatter of the neighbours about the prediction, relative to what the model expects.
    uniform_variance : the variance of the same model without its fields, relative to the variance with them.
    disagreement : the squared difference between those two models' means, relative to the variance.
    observations : how many there are. The fewer, the less well the covariance itself is known.
    """
    depth = 1 - xp.exp(-spacings_away / _FADING_DISTANCE)
    return (
        xp.exp(0.4 * depth)
        * uniform_variance ** (0.4 * depth)
        * (0.3 + 0.7 * roughness) ** 0.4
        * (1 + disagreement) ** 0.3
        * (1 + 10 / observations)
    )
