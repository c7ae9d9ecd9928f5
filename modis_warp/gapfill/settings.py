"""What a user may choose about one fill. Light to import, so that `--help` can list the choices."""

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from modis_warp.core.wording import Message
from modis_warp.errors import InputError

MODELS = ("auto", "sdsp", "siwgp", "sdsp-rbf", "frk", "gp")
EFFORTS = ("fast", "normal", "thorough")
DEVICES = ("auto", "cpu", "cuda")
PRECISIONS = ("float64", "float32")
TRANSFORMS = ("log",)
CLOUD_EFFECTS = ("lowers", "raises")
MAX_SAMPLES = 1000
MAX_DATES = 100_000
# Fewer observed cells than this cannot tell a covariance from noise.
MIN_OBSERVED = 10


@dataclass(frozen=True)
class Settings:
    """The keywords of `fill` that name no raster: the model, and the outputs wanted of it.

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
    bounds: tuple[float | None, float | None] | None = None  # None leaves them to the scene
    noise_free: bool = False
    max_distance: float | None = None
    borrow: bool = False
    tile_size: int | None = None
    transform: str | None = None
    # A series' suspect cells are replaced if True, returned as they were if None, and believed if False.
    clean: bool | None = None
    cloud_effect: str | None = None  # None leaves it to the scene's names
    # Other dates for a series' result: a step such as "10d", "6h", "dekad" or "month", or ISO dates.
    every: str | None = None
    dates: tuple[str, ...] = ()

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as numbers."""
        low, high = (None, None) if self.bounds is None else self.bounds
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    def __post_init__(self) -> None:
        if not isinstance(self.model, str):
            raise InputError(f"The model is {self.model!r}. Give its name, or use load_model for a file.")
        try:
            object.__setattr__(self, "quantiles", _sorted_levels(self.quantiles))
            low, high = self.limits
        except (TypeError, ValueError) as error:
            raise InputError(
                "Give the quantiles as numbers, and the bounds as two numbers or None."
            ) from error
        for name in ("model", "effort", "device", "precision", "transform", "cloud_effect", "every"):
            if isinstance(choice := getattr(self, name), str):
                object.__setattr__(self, name, choice.lower())
        _check_choice("model", self.model.partition(":")[0], MODELS)
        _check_choice("effort", self.effort, EFFORTS)
        _check_choice("device", self.device, DEVICES)
        _check_choice("precision", self.precision, PRECISIONS)
        if self.transform is not None:
            _check_choice("transform", self.transform, TRANSFORMS)
        if self.cloud_effect is not None:
            _check_choice("cloud effect", self.cloud_effect, CLOUD_EFFECTS)
        if self.clean not in (None, True, False):
            raise InputError(f"clean is {self.clean!r}. Give True, False or None.")
        object.__setattr__(self, "clean", None if self.clean is None else bool(self.clean))
        self._check_dates()
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number, zero or more.")
        if not isinstance(self.samples, Integral) or not 0 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"{self.samples!r} samples were asked for. Ask for 0 to {MAX_SAMPLES}.")
        for level in self.quantiles:
            if not 0 < level < 1:
                raise InputError(f"The quantile {level} is not between 0 and 1. Write 5% as 0.05.")
        if not low < high:
            raise InputError(f"The bounds {self.limits} are empty. Give the lower one first.")
        distance = self.max_distance
        if distance is not None and not (isinstance(distance, Real) and float(distance) > 0):
            raise InputError(f"The maximum distance is {distance!r}. Give a positive number of cells.")

    def _check_dates(self) -> None:
        if self.every is not None and not re.fullmatch(r"[1-9][0-9]{0,4}[dh]|dekad|month", str(self.every)):
            raise InputError(
                f"The step is {self.every!r}. Give days or hours, as 10d or 6h, or dekad or month."
            )
        if self.every and self.dates:
            raise InputError(Message("Give {--every} or {--dates}, but not both."))
        if len(self.dates) > MAX_DATES:
            raise InputError(f"{len(self.dates):,} dates were asked for. Ask for at most {MAX_DATES:,}.")


def _sorted_levels(levels: Any) -> tuple[float, ...]:
    if hasattr(levels, "flat"):
        levels = levels.flat
    return tuple(sorted({float(level) for level in ([levels] if isinstance(levels, Real | str) else levels)}))


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
