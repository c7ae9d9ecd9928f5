"""Injective maps of the square [-0.5, 0.5]^d onto itself, and their composition."""

from modis_warp.engine.warps.axial import Axial
from modis_warp.engine.warps.composition import Warp
from modis_warp.engine.warps.moebius import Moebius
from modis_warp.engine.warps.radial import RBF, SRRBF
from modis_warp.engine.warps.unit import Unit

__all__ = ["RBF", "SRRBF", "Axial", "Moebius", "Unit", "Warp"]
