"""Sums in windows around every few cells of images, and interpolation from there back to all cells."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    inner,
    kernel,
    lane_sum,
    load,
    load_at,
    spread,
    store_at,
)
from modis_warp.engine.kernels.layout import lattice_shape

# Four vectors are summed side by side, since each addition must wait for the one before it.
_SPAN = 4 * LANES


def window_sums(images: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    """`images` (count, rows, columns) under a window, at the nodes of a lattice `step` cells apart.

    The window is the outer product of the symmetric `taps`, of odd length. NaN counts as zero, as does all
    that lies beyond the images.
    """
    images, (count, rows, columns) = np.ascontiguousarray(images), images.shape
    sums = np.empty((count, *lattice_shape((rows, columns), step)), np.float32)
    width = -(-columns // _SPAN) * _SPAN
    # The last rows that were read, without their NaN, and one row of sums down the columns between margins.
    recent, line = np.zeros((len(taps), width), np.float32), np.zeros(width + step + len(taps) + LANES, "f4")
    padded = np.zeros(len(taps) + LANES, np.float32)
    padded[: len(taps)] = taps
    scratch = recent, line, np.empty(width, np.float32), np.empty(len(taps), np.int64), np.arange(len(taps))
    _window_sums(images, padded, step, *scratch, sums)
    return sums


@inner
def _combine(
    source: np.ndarray, starts: np.ndarray, taps: np.ndarray, width: int, result: np.ndarray, offset: int
) -> None:
    """From `offset` on, the `result` gets the weighted sum of the `source`'s stretches from the `starts`."""
    for column in range(0, width, _SPAN):
        first = second = third = fourth = spread(np.float32(0))
        for index in range(len(starts)):
            tap, at = taps[index], starts[index] + column
            first += tap * load_at(source, at)
            second += tap * load_at(source, at + LANES)
            third += tap * load_at(source, at + 2 * LANES)
            fourth += tap * load_at(source, at + 3 * LANES)
        store_at(result, offset + column, first)
        store_at(result, offset + column + LANES, second)
        store_at(result, offset + column + 2 * LANES, third)
        store_at(result, offset + column + 3 * LANES, fourth)


@kernel
def _window_sums(
    images: np.ndarray,
    taps: np.ndarray,
    step: int,
    recent: np.ndarray,
    line: np.ndarray,
    across: np.ndarray,
    starts: np.ndarray,
    shifts: np.ndarray,
    sums: np.ndarray,
) -> None:
    (count, rows, columns), (size, width), zero = images.shape, recent.shape, np.float32(0)
    reach = size // 2
    for image in range(count):
        read = 0
        for node in range(sums.shape[1]):
            first, stop = min(max(node * step - reach, 0), rows), min(node * step + reach + 1, rows)
            for row in range(read, stop):
                source, copy = images[image, row], recent[row % size]
                for column in range(columns):
                    copy[column] = source[column] if source[column] == source[column] else zero
            read, lowest = stop, max(reach - node * step, 0)
            for row in range(first, stop):
                starts[row - first] = row % size * width
            _combine(recent, starts[: stop - first], taps[lowest:], width, line, reach)

            result = sums[image, node]
            if step == 1:
                _combine(line, shifts, taps, width, across, 0)
                for column in range(columns):
                    result[column] = across[column]
                continue
            for column in range(len(result)):
                total = load(taps, 0) * load_at(line, column * step)
                for tap in range(LANES, size, LANES):
                    total += load_at(taps, tap) * load_at(line, column * step + tap)
                result[column] = lane_sum(total)


def enlarge(coarse: np.ndarray, step: int, offset: float, rows: int, columns: int) -> np.ndarray:
    """(count, rows, columns): linear interpolation of `coarse` images, which stays level beyond their nodes.

    Along each axis, node i lies at ``offset + i * step``.
    """
    fine = np.empty((len(coarse), rows, columns), np.float32)
    scratch = np.empty((2, columns), np.float32), np.empty(columns, np.uint32), np.empty(columns, np.float32)
    _enlarge(np.ascontiguousarray(coarse), step, float(offset), *scratch, fine)
    return fine


@kernel
def _enlarge(
    coarse: np.ndarray,
    step: int,
    offset: float,
    lines: np.ndarray,
    lefts: np.ndarray,
    shares: np.ndarray,
    fine: np.ndarray,
) -> None:
    (count, rows, columns), (_, height, width) = fine.shape, coarse.shape
    for column in range(columns):
        place = min(max((column - offset) / step, 0.0), width - 1.0)
        lefts[column] = max(min(int(place), width - 2), 0)
        shares[column] = place - lefts[column]
    beside = np.uint32(width > 1)
    for image in range(count):
        widened = 0
        for row in range(rows):
            place = min(max((row - offset) / step, 0.0), height - 1.0)
            top, bottom, share = int(place), min(int(place) + 1, height - 1), np.float32(place - int(place))
            # Each coarse row is widened once, and kept while the fine rows need it.
            for node in range(widened, bottom + 1):
                source, line = coarse[image, node], lines[node % 2]
                for column in range(columns):
                    left = source[lefts[column]]
                    line[column] = left + shares[column] * (source[lefts[column] + beside] - left)
            widened, above, below, result = bottom + 1, lines[top % 2], lines[bottom % 2], fine[image, row]
            for column in range(columns):
                result[column] = above[column] + share * (below[column] - above[column])
