"""Give each minibatch of conditioning sets a numbering of its own, so that a step handles only its points."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR


def number_batches(
    sets: np.ndarray, starts: np.ndarray, count: int, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Renumber `sets` of `count` points, in batches that begin at the rows `starts` (batches + 1,), int32.

    Returns the points that each batch touches, in rising order and followed by zeros (batches, capacity);
    how many they are (batches,); and the sets as indices into their batch's points.
    """
    results = (
        np.zeros((len(starts) - 1, capacity), np.int64),
        np.empty(len(starts) - 1, np.int32),
        np.empty(sets.shape, np.int32),
    )
    scratch = np.zeros(-(-count // 8), np.uint64), np.empty(count, np.int32)
    _number_batches(*map(np.ascontiguousarray, (sets, starts)), *results, *scratch, scratch[0].view(np.uint8))
    return results


@kernel
def _number_batches(
    sets: np.ndarray,
    starts: np.ndarray,
    points: np.ndarray,
    sizes: np.ndarray,
    renumbered: np.ndarray,
    words: np.ndarray,
    numbers: np.ndarray,
    touched: np.ndarray,
) -> None:
    for batch in range(len(sizes)):
        for row in range(starts[batch], starts[batch + 1]):
            for member in range(sets.shape[1]):
                if sets[row, member] != NO_NEIGHBOUR:
                    touched[sets[row, member]] = 1
        size = 0
        # Most of a large scene is untouched, and `words` shows eight of its marks at once.
        for word in range(len(words)):
            if words[word]:
                for point in range(8 * word, 8 * word + 8):
                    if touched[point]:
                        points[batch, size], numbers[point], touched[point] = point, size, 0
                        size += 1
        sizes[batch] = size
        for row in range(starts[batch], starts[batch + 1]):
            for member in range(sets.shape[1]):
                point = sets[row, member]
                renumbered[row, member] = NO_NEIGHBOUR if point == NO_NEIGHBOUR else numbers[point]
