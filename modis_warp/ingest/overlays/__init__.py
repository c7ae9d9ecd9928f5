"""The masks, regions and covariates that accompany a scene: as they are given, and on its grid."""

from modis_warp.ingest.overlays.aligner import align_overlays
from modis_warp.ingest.overlays.dated import spelt_out
from modis_warp.ingest.overlays.options import Overlays, each_of, split_distance

__all__ = ["Overlays", "align_overlays", "each_of", "spelt_out", "split_distance"]
