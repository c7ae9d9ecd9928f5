"""The paper's low-rank models: which warp, how many bisquares and what training each name stands for."""

import math

from modis_warp.engine.inference import Inference, MaximumLikelihood, VariationalBayes
from modis_warp.engine.processes.bisquare import MAX_BASIS, Bisquare
from modis_warp.engine.warps import SRRBF, Axial, Moebius, Unit
from modis_warp.errors import InputError

_UNITS: dict[str, tuple[Unit, ...]] = {
    "axial": (Axial(0), Axial(1)),
    "rbf1": (SRRBF(1),),
    "rbf2": (SRRBF(2, prior_sd=0.5),),
    "moebius": (Moebius(),),
    "none": (),
}
_PAPER_WARP = "axial+rbf1+rbf2+moebius"
PAPER_WARPS = {"sdsp": _PAPER_WARP, "siwgp": _PAPER_WARP, "sdsp-rbf": "rbf1", "frk": "none"}
_PAPER_BASIS = 1600
_STEPS = {"fast": 100, "normal": 400, "thorough": 1200}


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
    # Without a warp there are only four numbers to learn.
    steps = _STEPS[effort] if units else max(60, _STEPS[effort] // 5)
    variational = name.startswith("sdsp") and units
    return (units, Bisquare(per_axis), VariationalBayes(steps) if variational else MaximumLikelihood(steps))
