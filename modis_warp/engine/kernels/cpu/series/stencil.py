"""Nearest neighbours on a grid, by walking outwards along a stencil, and sums over them."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR


def fill_from_stencil(
    sets: np.ndarray,
    numbers: np.ndarray,
    places: np.ndarray,
    limits: np.ndarray,
    stencil: np.ndarray,
    most: int,
) -> None:
    """Add neighbours to the rows of `sets` (queries, size), in place, until each has `most`.

    A query looks at the image `numbers` (rows, columns) at each offset of the `stencil` (offsets, 2) from
    its row and column in `places` (2, queries). It takes the numbers that are not negative, and are below its
    own of the `limits` (queries,). Free places hold `NO_NEIGHBOUR`, and come last. All arrays are int32.
    """
    _fill_from_stencil(sets, *map(np.ascontiguousarray, (numbers, places, limits, stencil)), most)


@kernel
def _fill_from_stencil(
    sets: np.ndarray,
    numbers: np.ndarray,
    places: np.ndarray,
    limits: np.ndarray,
    stencil: np.ndarray,
    most: int,
) -> None:
    rows, columns = np.uint32(numbers.shape[0]), np.uint32(numbers.shape[1])
    for query in range(len(sets)):
        own, limit, found = sets[query], np.uint32(limits[query]), 0
        for slot in range(most):
            found += own[slot] != NO_NEIGHBOUR
        for offset in range(len(stencil)):
            if found == most:
                break
            # Unsigned, a negative number is above every limit, and a negative place beyond the image.
            row = np.uint32(places[0, query] + stencil[offset, 0])
            column = np.uint32(places[1, query] + stencil[offset, 1])
            if row < rows and column < columns:
                # Written always and kept by counting, because a branch here is mispredicted.
                own[np.uint32(found)] = numbers[row, column]
                found += 1 if np.uint32(numbers[row, column]) < limit else 0
        if found < most:
            own[found] = NO_NEIGHBOUR


def weighted_sums(values: np.ndarray, sets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(channels, sets): the neighbours' `values` (channels, points), in single precision, under `weights`.

    The `weights` are those of `vecchia_weights` for these `sets`.
    """
    sums = np.empty((len(values), len(sets)), np.float32)
    _weighted_sums(*map(np.ascontiguousarray, (values, sets, weights)), sums)
    return sums


@kernel
def _weighted_sums(values: np.ndarray, sets: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for channel in range(len(values)):
        for row in range(len(sets)):
            total = 0.0
            for slot in range(sets.shape[1] - 1):
                if sets[row, slot] != NO_NEIGHBOUR:
                    total += weights[row, slot] * values[channel, np.uint32(sets[row, slot])]
            sums[channel, row] = total
