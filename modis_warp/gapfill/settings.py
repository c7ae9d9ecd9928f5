"""What a user may choose about one fill. Light to import, so that `--help` can list the choices."""

import math
from dataclasses import dataclass
from numbers import Integral

from modis_warp.errors import InputError

MODELS = ("auto", "sdsp", "siwgp", "sdsp-rbf", "frk", "gp")
EFFORTS = ("fast", "normal", "thorough")
DEVICES = ("auto", "cpu", "cuda")
PRECISIONS = ("float64", "float32")
MAX_SAMPLES = 1000
# Fewer observed cells than this cannot tell a covariance from noise.
MIN_OBSERVED = 10


@dataclass(frozen=True)
class Settings:
    """The model and the outputs wanted of it.

    `model` is a preset, or an architecture such as ``"sdsp:axial+rbf1+moebius:400"``
    (inference, warp units or ``none``, number of bisquares).
    """

    model: str = "auto"
    effort: str = "normal"
    seed: int = 0
    device: str = "auto"
    precision: str = "float64"
    samples: int = 0
    quantiles: tuple[float, ...] = ()
    bounds: tuple[float, float] = (-math.inf, math.inf)
    noise_free: bool = False

    def __post_init__(self) -> None:
        _check_choice("model", self.model.partition(":")[0], MODELS)
        _check_choice("effort", self.effort, EFFORTS)
        _check_choice("device", self.device, DEVICES)
        _check_choice("precision", self.precision, PRECISIONS)
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number, zero or more.")
        if not isinstance(self.samples, Integral) or not 0 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"{self.samples!r} samples were asked for. Ask for 0 to {MAX_SAMPLES}.")
        for level in self.quantiles:
            if not 0 < level < 1:
                raise InputError(f"The quantile {level} is not between 0 and 1. Write 5% as 0.05.")
        if not self.bounds[0] < self.bounds[1]:
            raise InputError(f"The bounds {self.bounds} are empty. Give the lower one first.")


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
