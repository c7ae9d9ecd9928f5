"""The paper's low-rank models: which warp, how many bisquares and what training each name stands for."""

import math

from modis_warp.engine.inference import Inference, MaximumLikelihood, VariationalBayes
from modis_warp.engine.processes.bisquare import MAX_BASIS, Bisquare
from modis_warp.engine.warps import SRRBF, Axial, Moebius, Unit
from modis_warp.errors import InputError

_UNITS: dict[str, tuple[Unit, ...]] = {
    "axial": (Axial(0, 50, 100.0, prior_sd=1.0), Axial(1, 50, 100.0, prior_sd=1.0)),
    "rbf1": (SRRBF(1),),
    "rbf2": (SRRBF(2, prior_sd=0.35),),
    "moebius": (Moebius(),),
    "none": (),
}
_PAPER_WARP = "axial+rbf1+rbf2+moebius"
PAPER_WARPS = {"sdsp": _PAPER_WARP, "siwgp": _PAPER_WARP, "sdsp-rbf": "rbf1", "frk": "none"}
_PAPER_BASIS = 1600
# In grid spacings. Wider functions cannot form the grid's finest waves, and narrower ones add up to a ripple.
_APERTURE = 1.45
# A longer climb fits the observations better and the gaps no better, so effort buys more climbs instead.
_VARIATIONAL = {
    "fast": VariationalBayes(100, components=20),
    "normal": VariationalBayes(150, components=10, fits=4),
    "thorough": VariationalBayes(150, components=10, fits=6),
}
# Maximum likelihood draws nothing, and would only repeat its climb.
_LIKELIHOOD_STEPS = {"fast": 100, "normal": 150, "thorough": 150}
# Without a warp there are only four numbers to learn.
_UNWARPED_STEPS = 60


def paper_parts(
    name: str, architecture: list[str], effort: str
) -> tuple[tuple[Unit, ...], Bisquare, Inference]:
    """The warp, top layer and inference of a name in `PAPER_WARPS`. Its `architecture` may be empty."""
    warp, count, *extra = *architecture, *(PAPER_WARPS[name], str(_PAPER_BASIS))[len(architecture) :]
    per_axis = math.isqrt(int(count)) if count.isdecimal() and len(count) < 9 else 0
    if (
        extra
        or not set(warp.split("+")) <= set(_UNITS)
        or not 16 <= per_axis**2 <= MAX_BASIS
        or per_axis**2 != int(count)
    ):
        raise InputError(
            f"{':'.join([name, *architecture])!r} is no architecture. Write one such as "
            f"{name}:axial+rbf1:400, with units from {', '.join(_UNITS)} "
            f"and a square number of bisquares from 16 to {MAX_BASIS}."
        )
    units = tuple(unit for word in warp.split("+") for unit in _UNITS[word])
    top = Bisquare(per_axis, aperture=_APERTURE)
    if units and name.startswith("sdsp"):
        return units, top, _VARIATIONAL[effort]
    return units, top, MaximumLikelihood(_LIKELIHOOD_STEPS[effort] if units else _UNWARPED_STEPS)
