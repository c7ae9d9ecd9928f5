"""The rasters that accompany a scene, once they lie on its grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class AlignedOverlays:
    """NumPy or Dask arrays, each (rows, columns) or of the scene's whole shape."""

    masked: Any = None  # true where a cell is a gap although it holds a value
    region: Any = None  # true where gaps are to be filled
    everywhere: bool = False  # fill outside the scene's own domain too
    covariates: Sequence[Any] = ()  # NaN where missing
    # What a result's record says of each: the names of files, and "array" for anything else.
    names: Mapping[str, Any] = field(default_factory=dict)
