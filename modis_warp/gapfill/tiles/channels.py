"""The arrays that travel through the Dask graph. All are (layers, channels, rows, columns).

**Inputs** hold the values, a channel that is 1 where a cell is wanted, and the covariates.

**Outputs** are what the model of one block says of its cells:

- OBSERVED is 1 where it takes a cell for an observation, and 0 elsewhere.
- SUSPICION is the chance that such an observation is spoiled by cloud.
- PREDICTED is 1 where it has predicted a cell, which may be an observed one too, and 0 elsewhere.
- The prediction follows, and is 0 where there is none: the mean, the standard error, the quantiles, and each
  sample's departure from the mean.

Where tiles overlap, their outputs are weighted and added up, so the channels before MEAN become weighted
means over the tiles. Whatever else a model has to say of every cell belongs among those.

**Finished** channels have the layout of the outputs. They hold the result's values, and STATUS for OBSERVED.
"""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from modis_warp.core.conventions import SUSPECT_ABOVE, Status
from modis_warp.gapfill.settings import Settings

VALUES, WANTED, FIRST_COVARIATE = range(3)
OBSERVED, SUSPICION, PREDICTED, MEAN, SPREAD, FIRST_QUANTILE = range(6)
STATUS = OBSERVED


def first_sample(settings: Settings) -> int:
    return FIRST_QUANTILE + len(settings.quantiles)


def output_channels(settings: Settings) -> int:
    return first_sample(settings) + settings.samples


def unpredicted(inputs: np.ndarray, settings: Settings) -> np.ndarray:
    """The outputs of a model that believes every value among the `inputs`, and has yet to predict a cell."""
    outputs = np.zeros((len(inputs), output_channels(settings), *inputs.shape[2:]), inputs.dtype)
    outputs[:, OBSERVED] = np.isfinite(inputs[:, VALUES])
    return outputs


def put(
    layer: np.ndarray, cells: np.ndarray, mean: np.ndarray, standard_error: np.ndarray, errors: np.ndarray
) -> None:
    """Enter a prediction of the `cells` (rows, columns) in one `layer` of outputs, but for its quantiles."""
    layer[PREDICTED][cells], layer[MEAN][cells], layer[SPREAD][cells] = 1, mean, standard_error
    for sample, own in zip(layer[len(layer) - len(errors) :], errors, strict=True):
        sample[cells] = own


def weigh(outputs: np.ndarray, weight: np.ndarray, settings: Settings) -> None:
    """Multiply `outputs` (..., channels, rows, columns) in place by a `weight` (rows, columns).

    The samples of two tiles are independent, so they take the root of the weight, which keeps their variance.
    """
    weight = weight.astype(outputs.dtype)
    outputs[..., : first_sample(settings), :, :] *= weight
    outputs[..., first_sample(settings) :, :, :] *= np.sqrt(np.maximum(weight, 0))


def finish(
    inputs: np.ndarray, outputs: np.ndarray, settings: Settings, limits: Sequence[tuple[float, float]]
) -> np.ndarray:
    """Turn the summed `outputs` into finished channels in place. Unpredicted cells keep their values.

    The layers take turns among the `limits` of their predictions, as the bands of a series do.
    """
    for values, layer, own_limits in zip(inputs[:, VALUES], outputs, cycle(limits), strict=False):
        observed, predicted = layer[OBSERVED] > 0.5, layer[PREDICTED] > 0
        # Tiles may disagree on a cell, and their mean suspicion then decides.
        replaced = predicted & (layer[SUSPICION] > SUSPECT_ABOVE) & bool(settings.clean)
        predicted &= ~observed | replaced | settings.noise_free
        status = np.select(
            [replaced, observed, predicted], [Status.REPLACED, Status.OBSERVED, Status.FILLED], Status.EMPTY
        )
        # A cell that only some of its tiles have predicted is the mean of those.
        share = np.where(predicted, layer[PREDICTED], 1)
        layer[MEAN : first_sample(settings)] /= share
        layer[first_sample(settings) :] /= np.sqrt(share)
        layer[first_sample(settings) :] += layer[MEAN]
        for channel in (MEAN, *range(FIRST_QUANTILE, len(layer))):
            layer[channel] = np.where(predicted, np.clip(layer[channel], *own_limits), values)
        layer[SPREAD] = np.where(predicted, layer[SPREAD], np.where(observed, 0, np.nan))
        layer[STATUS] = status
    return outputs
