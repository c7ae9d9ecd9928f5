"""The order in which the gaps of one date are kriged, from large squares down to cells, and from what.

A square that holds observations is stood for by their mean, a *block*. A square that holds none has the value
of the process at its centre. Near the observations that value is kriged, from the blocks of its own level
and of the two below, and from the empty squares of the level above, which have seen the far shores. Deeper in
a gap nothing finer can be learned, so it is interpolated from the level above.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.series import tuning
from modis_warp.engine.series.smoothing import enlarge, window_sums
from modis_warp.engine.series.squares import compacted, places_of, pooled, stencil

# The channels of the sums over a square's observations. The images follow.
_COUNT, _ROWS, _COLUMNS, _SQUARES, _FIRST_IMAGE = range(5)


class Points(NamedTuple):
    """The blocks that some target is conditioned on, and then the targets."""

    places: Array  # (2, points): rows and columns, which need not be whole
    values: Array  # (images, points), and zero at the targets
    scatter: Array  # (blocks,): the variance of the first image within each
    single: Array  # (blocks,): true for one observation alone


class _Look(NamedTuple):
    """The arguments of `fill_from_stencil`, and how many neighbours are to be added."""

    numbers: Array
    places: Array
    stencil: Array
    share: int


class _Level(NamedTuple):
    sums: Array  # (channels, rows, columns)
    targets: Array  # the flat squares that are kriged, in the order of the visit

    @property
    def shape(self) -> tuple[int, int]:
        return self.sums.shape[1:]


class GridPlan:
    """Which squares are kriged, and from which, to predict the `wanted` cells (rows, columns) of `images`.

    The `images` (count, rows, columns) are zero where nothing is `present`. A target has so many
    `neighbours`, or twice as many from level 2 on. It lies within `depth` squares of an observation, or
    anywhere if the depth is None. Such a plan is for simulation, so its targets are also conditioned on
    earlier ones of their own level.

    Attributes
    ----------
    points : those that the sets number. The first `known` are blocks, and the other `targets` follow.
    sets, sides : for each level from the top, its conditioning sets and the side of its squares.
    cells : the flat cells of the last targets, which are those of level 0.
    """

    def __init__(
        self,
        backend: Backend,
        images: Sequence[Array],
        present: Array,
        wanted: Array,
        neighbours: int,
        depth: int | None,
        aspect: float,
    ) -> None:
        self.backend, self._aspect, self._joint = backend, aspect, depth is None
        self._levels = self._climb(self._sums_of(images, present), wanted, depth)
        self.targets = sum(len(level.targets) for level in self._levels)
        # The squares are numbered level by level from the top, and the targets follow them all.
        starts = np.cumsum([0, *(level.sums[0].size for level in self._levels)]).tolist()
        sets, centres = self._choose_sets(starts, neighbours)
        used, self.sets = compacted(backend, sets, starts[-1] + self.targets)
        self.sides, self.cells = (
            [2.0**height for height in reversed(range(len(sets)))],
            self._levels[-1].targets,
        )
        self.known = len(used) - self.targets
        self.points = self._gather(used[: self.known], starts, centres)

    def on_grid(self, values: Array) -> Array:
        """From `values` (channels, targets), images (channels, rows, columns) that hold the wanted cells."""
        backend, xp, start = self.backend, self.backend.xp, 0
        images = xp.zeros((len(values), 1, 1), np.float32)
        for level in self._levels:
            images = enlarge(backend, images, 2, level.sums.shape, offset=0.5)
            for image, own in zip(images, values, strict=True):
                image.ravel()[level.targets] = own[start : start + len(level.targets)]
            start += len(level.targets)
        return images

    def _sums_of(self, images: Sequence[Array], present: Array) -> Array:
        xp, (rows, columns) = self.backend.xp, present.shape
        sums = xp.empty((_FIRST_IMAGE + len(images), rows, columns), np.float32)
        sums[_COUNT] = present
        for channel, image in enumerate(images, _FIRST_IMAGE):
            sums[channel] = image
        xp.multiply(sums[_COUNT], xp.arange(rows, dtype=np.float32)[:, None], out=sums[_ROWS])
        xp.multiply(sums[_COUNT], xp.arange(columns, dtype=np.float32), out=sums[_COLUMNS])
        xp.multiply(images[0], images[0], out=sums[_SQUARES])
        return sums

    def _climb(self, sums: Array, needed: Array, depth: int | None) -> list[_Level]:
        """The levels from the top down. They end where every square that is needed holds observations."""
        backend, xp, levels = self.backend, self.backend.xp, []
        while True:
            kriged = needed if depth is None else needed & self._within(sums[_COUNT], depth)
            targets = backend.kernels.flatnonzero(kriged.ravel())
            if depth is None:
                # The order is fixed, so that a fitted model always simulates alike.
                targets = targets.take(backend.to_device(np.random.default_rng(0).permutation(len(targets))))
            levels.append(_Level(sums, targets))
            sums = pooled(sums, xp.add)
            needed = self._within(pooled(needed, xp.logical_or), 1) & (sums[_COUNT] == 0)
            if not backend.to_host(needed.any()):
                return levels[::-1]

    def _within(self, image: Array, squares: int) -> Array:
        return window_sums(self.backend, image, self.backend.constant(np.ones, 2 * squares + 1, "f4")) > 0

    def _choose_sets(self, starts: list[int], neighbours: int) -> tuple[list[Array], Array]:
        """The sets, by the numbers of squares and targets, and the targets' places (2, targets)."""
        backend, xp = self.backend, self.backend.xp
        blocks = [
            xp.arange(start + 1, stop + 1, dtype=np.int32).reshape(level.shape) * (level.sums[_COUNT] > 0) - 1
            for level, start, stop in zip(self._levels, starts, starts[1:], strict=False)
        ]
        all_sets, centres, above, first = [], [], None, starts[-1]
        for index, level in enumerate(self._levels):
            height, places = len(blocks) - 1 - index, places_of(backend, level.targets, level.shape[1])
            # Large squares are few, and all else rests on them.
            size = neighbours if height < 2 else 2 * neighbours
            sets = xp.full((len(level.targets), size + 1), NO_NEIGHBOUR, np.int32)
            # A target's number is also its limit, since all that it may look at has a lower one.
            numbers = sets[:, -1] = xp.arange(first, first + len(sets), dtype=np.int32)
            own = xp.full(level.shape, NO_NEIGHBOUR, np.int32)
            own.ravel()[level.targets] = numbers

            most = 0
            for look in self._looks(places, blocks[index:], above, own, size):
                most = min(most + look.share, size)
                backend.kernels.fill_from_stencil(
                    sets, look.numbers, look.places, numbers, look.stencil, most
                )
            all_sets.append(sets)
            centres.append((places << height).astype(np.float32) + (2**height - 1) / 2)
            above, first = own, first + len(sets)
        return all_sets, xp.concatenate(centres, axis=1)

    def _looks(
        self, places: Array, blocks: list[Array], above: Array | None, own: Array, size: int
    ) -> Iterator[_Look]:
        """Where the targets at the `places` of one level find their `size` neighbours, in turn.

        `blocks` has the numbers of the blocks of that level and of those below. `above` and `own` have the
        numbers of the targets.
        """
        around = partial(self.backend.constant, stencil)
        if above is not None:
            # The place is the first corner of the four squares above that surround the target.
            count = min(tuning.PARENTS, size // 3)
            yield _Look(above, (places - 1) >> 1, around(tuning.PARENT_RADIUS, 1.0, 0.5), count)
        if self._joint:
            yield _Look(own, places, around(tuning.PEER_RADIUS, self._aspect), size // 3)
        finer = min(len(blocks) - 1, tuning.FINER_LEVELS)
        for down in range(finer, 0, -1):
            # Here it is the first corner of the four squares in the target's middle.
            middle, radius = (places << down) + (1 << down - 1) - 1, tuning.FINER_RADIUS * 2**down
            yield _Look(
                blocks[down],
                middle,
                around(radius, self._aspect, 0.5),
                int(size * tuning.FINER_SHARE / finer),
            )
        yield _Look(blocks[0], places, around(tuning.BLOCK_RADIUS, self._aspect), size)

    def _gather(self, squares: Array, starts: list[int], centres: Array) -> Points:
        """The points, given the numbers of the `squares` that are used, in order."""
        backend, xp = self.backend, self.backend.xp
        ends = backend.to_host(xp.searchsorted(squares, backend.to_device(np.array(starts)))).tolist()
        sums = xp.concatenate(
            [
                level.sums.reshape(len(level.sums), -1).take(squares[first:stop] - start, axis=1)
                for level, start, first, stop in zip(self._levels, starts, ends, ends[1:], strict=False)
            ],
            axis=1,
        )
        means = sums / sums[_COUNT]
        values = xp.zeros((len(sums) - _FIRST_IMAGE, self.known + self.targets), np.float32)
        values[:, : self.known] = means[_FIRST_IMAGE:]
        scatter = xp.maximum(means[_SQUARES] - means[_FIRST_IMAGE] ** 2, 0)
        return Points(
            xp.concatenate([means[_ROWS:_SQUARES], centres], axis=1), values, scatter, sums[_COUNT] == 1
        )
