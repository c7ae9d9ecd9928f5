"""What every warp unit provides."""

from typing import NamedTuple, Protocol

from modis_warp.engine.parameters import Block


class WarpLayer(NamedTuple):
    """One map that the warp kernels know, which a rescaling follows: a row of `kernels.tables`."""

    kind: int
    size: int  # how many parameters it has
    sharpness: float = 0.0
    centre_x: float = 0.0
    centre_y: float = 0.0
    axis: int = 0


class Unit(Protocol):
    """A map that is injective for every value of its parameters."""

    def block(self, dimensions: int) -> Block:
        """The unit's unknowns. Raises `InputError` if it cannot work in this many dimensions."""

    def layers(self, dimensions: int) -> list[WarpLayer]:
        """What the unit is composed of, first to last. The layers take its unknowns in turn."""
