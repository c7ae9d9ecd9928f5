"""A fitted model, and its file: JSON that holds numbers and names, never code.

The file records the parts of the model themselves, not the preset's name alone, so it keeps its meaning when
a preset is retuned. It holds no observations: a fill conditions on the scene that it is given.
"""

import json
import os
from copy import copy
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from modis_warp.core.files import replacing
from modis_warp.core.messages import for_python
from modis_warp.core.stored_numbers import are_stored_numbers
from modis_warp.core.wording import Message
from modis_warp.engine.domain import Domain
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.inference import Posterior
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import total_size
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.trend import Trend
from modis_warp.engine.warps import SRRBF, Axial, Moebius, Warp
from modis_warp.errors import InputError
from modis_warp.gapfill.models.covariates import Subset
from modis_warp.gapfill.settings import TRANSFORMS
from modis_warp.version import __version__

FORMAT = "modis-warp model"
# Version 3 gave `Bisquare` its aperture. The default is that of the earlier files.
FORMAT_VERSION = 3
# A thorough fit with three sets of covariates takes under 20 MB.
_MAX_BYTES = 256 * 2**20
_MOST_LATTICE = 1024
_PARTS = {part.__name__: part for part in (Axial, SRRBF, Moebius, Bisquare, Vecchia)}


@dataclass(frozen=True, repr=False)
class FittedModel:
    """What `fit` learned from one layer. Pass it to `fill` as the model, for any scene on the same grid."""

    name: str
    shape: tuple[int, int]
    aspect: float
    covariate_count: int
    # One for each set of covariates, the fullest first.
    _members: dict[Subset, WarpedProcess]
    transform: str | None = None

    def __repr__(self) -> str:
        return f"FittedModel({self.name!r}, shape={self.shape}, covariates={self.covariate_count})"

    @property
    def trace(self) -> np.ndarray:
        """The objective at each step of the fit."""
        return next(iter(self._members.values())).posterior_.trace

    def warp_cells(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """(cells, 2): the column and the row to which the learned warp sends these cells."""
        warped = next(iter(self._members.values())).warp((columns, np.multiply(rows, self.aspect)))
        return warped / [1.0, self.aspect]

    def _for_packing(self, scale: float, offset: float) -> "FittedModel":
        """The same model of physical values, if it was fitted to a product's stored numbers."""
        level = next(iter(self._members.values())).trend_.offset
        if self.transform or not are_stored_numbers(-np.inf, level, scale, offset):
            return self
        members = {subset: copy(member) for subset, member in self._members.items()}
        for member in members.values():
            trend = member.trend_
            member.trend_ = replace(
                trend,
                offset=trend.offset * scale + offset,
                scale=trend.scale * scale,
                slopes=trend.slopes * scale,
            )
        return replace(self, _members=members)

    @for_python
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to `path`, as JSON."""
        record = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "modis_warp_version": __version__,
            "name": self.name,
            "shape": self.shape,
            "aspect": self.aspect,
            "covariate_count": self.covariate_count,
            "transform": self.transform,
            "members": [_describe_member(subset, member) for subset, member in self._members.items()],
        }
        with replacing(Path(path), overwrite=overwrite) as temporary:
            temporary.write_text(json.dumps(record, default=_listed, allow_nan=False), encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Read a file that `FittedModel.save` or ``--save-model`` wrote."""
    path = Path(path)
    refusal = InputError(
        f"{path} is not a modis-warp model, or is damaged. " + Message("Write one with fill {--save-model}.")
    )
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise refusal
        record = json.loads(path.read_bytes())
        if record["format"] != FORMAT:
            raise refusal
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later release of modis-warp. Upgrade to read it.")
        if record["format_version"] == 1:
            record = _from_version_1(record)
        rows, columns = map(int, record["shape"])
        count = int(record["covariate_count"])
        members = dict(_restore_member(member, count) for member in record["members"])
        if not members or record["transform"] not in (None, *TRANSFORMS):
            raise refusal
        return FittedModel(
            str(record["name"]), (rows, columns), float(record["aspect"]), count, members, record["transform"]
        )
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise refusal from error


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 warped every point by itself. Its second, `wide` estimator for deep gaps has no more use."""
    members = [
        {"covariates": member["covariates"], "warp_lattice": None, **member["main"]}
        for member in record["members"]
    ]
    return record | {"transform": None, "members": members}


def _listed(array: np.ndarray) -> Any:
    """JSON has no NaN or infinity, so a skipped step or an unused covariate's spread is written as null."""
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _describe_part(part: Any) -> dict[str, Any]:
    return {"kind": type(part).__name__, **asdict(part)}


def _restore_part(record: dict[str, Any]) -> Any:
    return _PARTS[record["kind"]](**{key: value for key, value in record.items() if key != "kind"})


def _restore_member(record: dict[str, Any], covariate_count: int) -> tuple[Subset, WarpedProcess]:
    subset = tuple(map(int, record["covariates"]))
    if not all(0 <= index < covariate_count for index in subset):
        raise ValueError("a covariate is out of range")
    return subset, _restore_estimator(record, len(subset))


def _describe_member(subset: Subset, estimator: WarpedProcess) -> dict[str, Any]:
    return {
        "covariates": subset,
        "warp_lattice": estimator.warp_lattice,
        "units": [_describe_part(unit) for unit in estimator.units],
        "process": _describe_part(estimator.process),
        "domain": asdict(estimator.domain_),
        "trend": asdict(estimator.trend_),
        "posterior": asdict(estimator.posterior_),
    }


def _restore_estimator(record: dict[str, Any], covariates: int) -> WarpedProcess:
    def arrays(name: str) -> dict[str, np.ndarray]:
        return {key: np.array(value, dtype=float) for key, value in record[name].items()}

    estimator = WarpedProcess(list(map(_restore_part, record["units"])), _restore_part(record["process"]))
    estimator.warp_lattice = record["warp_lattice"]
    trend = arrays("trend")
    spreads = np.nan_to_num(trend["spreads"], nan=np.inf)
    estimator.trend_ = Trend(
        float(trend["offset"]), float(trend["scale"]), trend["slopes"], trend["centres"], spreads
    )
    estimator.domain_ = Domain(**arrays("domain"))
    estimator.posterior_ = Posterior(**arrays("posterior"))
    if not _is_whole(estimator, covariates):
        raise ValueError("the parts of the model do not fit together")
    return estimator


def _is_whole(estimator: WarpedProcess, covariates: int) -> bool:
    backend, posterior, trend = Backend(), estimator.posterior_, estimator.trend_
    top = estimator.process.likelihood(
        backend, np.zeros((2, 2)), estimator.domain_.sides, np.random.default_rng(0)
    )
    size = total_size([*Warp(backend, estimator.units, 2).blocks, trend.block, *top.blocks])
    return (
        estimator.warp_lattice in (None, *range(2, _MOST_LATTICE + 1))
        and not isinstance(estimator.warp_lattice, float)
        and posterior.mean.shape == posterior.draws.shape[1:] == (size,)
        and trend.slopes.shape == trend.centres.shape == trend.spreads.shape == (covariates,)
        and bool(np.isfinite(posterior.mean).all() and np.isfinite(posterior.draws).all() and trend.scale > 0)
    )
