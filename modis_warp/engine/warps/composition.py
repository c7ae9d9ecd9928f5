"""A warp: units applied one after another."""

from collections.abc import Callable, Sequence

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import spans
from modis_warp.engine.warps.rescaling import outline_knots
from modis_warp.engine.warps.unit import Unit

# Points times draws warped at once when no gradient is wanted. It bounds what the units keep.
_CHUNK = 16_384


class Warp:
    """The composition of `units`, first to last. Without units it is the identity."""

    def __init__(self, backend: Backend, units: Sequence[Unit], dimensions: int) -> None:
        self.backend = backend
        self.units = tuple(units)
        self.blocks = [unit.block(dimensions) for unit in self.units]
        self._spans = spans([block.start.size for block in self.blocks])
        self._knots = backend.constant(outline_knots, dimensions)

    def forward(self, points: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Warp `points` (dimensions, count) under each row of `theta` (draws, size).

        Returns (draws, dimensions, count), and the pullback from a gradient in that to one in `theta`.
        """
        xp = self.backend.xp
        knot_count = self._knots.shape[1]
        current = xp.repeat(xp.concatenate([self._knots, points], axis=1)[None], len(theta), axis=0)
        pullbacks = []
        for unit, span in zip(self.units, self._spans, strict=True):
            current, unit_pullback = unit.forward(self.backend, current, knot_count, theta[:, span])
            pullbacks.append((unit_pullback, span))

        def pullback(gradient: Array) -> Array:
            to_theta = xp.empty(theta.shape)
            gradient = xp.concatenate([xp.zeros((*gradient.shape[:2], knot_count)), gradient], axis=2)
            for unit_pullback, span in reversed(pullbacks):
                gradient, to_theta[:, span] = unit_pullback(gradient)
            return to_theta

        return current[..., knot_count:], pullback

    def apply(self, points: Array, theta: Array) -> Array:
        """As `forward`, without the gradient, in bounded memory for any number of points."""
        size = max(1024, _CHUNK // len(theta))
        starts = range(0, max(points.shape[1], 1), size)
        pieces = [self.forward(points[:, start : start + size], theta)[0] for start in starts]
        return self.backend.xp.concatenate(pieces, axis=2)
