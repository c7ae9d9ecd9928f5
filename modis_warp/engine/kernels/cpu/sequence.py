"""The one pass that cannot run in parallel, and so runs on the host whatever the device."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel


@kernel
def predict_in_sequence(values: np.ndarray, sets: np.ndarray, weights: np.ndarray) -> None:
    """For each row of `sets` in turn, add its neighbours' weighted `values` (points,) to its point's."""
    last = sets.shape[1] - 1
    for conditional in range(len(sets)):
        total = 0.0
        for i in range(last):
            if sets[conditional, i] >= 0:
                total += weights[conditional, i] * values[sets[conditional, i]]
        values[sets[conditional, last]] += total
