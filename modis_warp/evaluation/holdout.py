"""Choose which known cells to hide, so that a fill can be scored where the truth is known."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.engine.gaps import cloud_field, rank_under_moved_gaps
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import DEFAULT_FRACTION, PATTERNS
from modis_warp.gapfill.settings import MIN_OBSERVED

# Clouds and blocks are this share of the scene's side, and stripes this many rows, unless told otherwise.
_PATCH_SHARE = 0.1
_STRIPE_ROWS = 3
# A layer with a smaller share of gaps says little about their shapes.
_ENOUGH_GAPS = 0.02


@dataclass(frozen=True)
class Holdout:
    """How cells are hidden: in a `pattern`, until `fraction` of them is gone or `observed` are left."""

    pattern: str
    fraction: float | None
    observed: int | None
    gap_size: int | None

    @classmethod
    def choose(
        cls,
        pattern: str | None = None,
        *,
        fraction: float | None = None,
        observed: int | None = None,
        gap_size: int | None = None,
    ) -> "Holdout":
        """Check a user's choices, and supply the defaults for the rest."""
        pattern = pattern.lower() if isinstance(pattern, str) else pattern
        if observed is None:
            pattern = pattern or "clouds"
            fraction = DEFAULT_FRACTION if fraction is None else fraction
            if not 0 < fraction < 1:
                raise InputError(
                    f"The fraction to hide is {fraction}. Give one between 0 and 1, such as 0.2."
                )
        elif pattern not in (None, "random") or fraction is not None:
            raise InputError(
                Message(
                    "{--observed} keeps that many cells at random and hides the rest. Give it alone, or "
                    "give {--holdout} and {--fraction} without it."
                )
            )
        elif not isinstance(observed, Integral) or observed < MIN_OBSERVED:
            raise InputError(
                Message(
                    "{--observed} is {observed}. Keep a whole number of cells, at least {min_observed}.",
                    observed=observed,
                    min_observed=MIN_OBSERVED,
                )
            )
        pattern = pattern or "random"
        if pattern not in PATTERNS:
            raise InputError(f"There is no hold-out {pattern!r}. Choose one of: {', '.join(PATTERNS)}.")
        if gap_size is not None and pattern in ("random", "own"):
            how = "at random" if pattern == "random" else "under the input's own gaps"
            raise InputError(
                Message(
                    "Cells hidden {how} have no {--gap-size}. Drop it, or choose another {--holdout}.",
                    how=how,
                )
            )
        if gap_size is not None and (not isinstance(gap_size, Integral) or gap_size < 1):
            raise InputError(f"The gap size is {gap_size}. Give a whole number of cells, at least 1.")
        return cls(
            pattern,
            None if fraction is None else float(fraction),
            None if observed is None else int(observed),
            None if gap_size is None else int(gap_size),
        )

    def hide(self, known: np.ndarray, seed: int, gaps: np.ndarray | None = None) -> np.ndarray:
        """The cells to hide among `known`; all are boolean, (layers, rows, columns).

        `gaps` are the cells that a fill would be asked for: by default, all that are not known.
        Each layer gets its own draw. One with too few cells to both fit and score is left whole.
        """
        generator = np.random.default_rng(seed)
        hidden = np.zeros(known.shape, dtype=bool)
        for layer_known, layer_gaps, layer_hidden in zip(
            known, ~known if gaps is None else gaps, hidden, strict=True
        ):
            rows, columns = np.nonzero(layer_known)
            count = self._count_to_hide(rows.size)
            if count > 0 and rows.size - count >= MIN_OBSERVED:
                # Patterns are laid over the data's own extent, which may be one corner of the grid.
                extent = layer_gaps[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
                order = self._order(rows - rows.min(), columns - columns.min(), extent, count, generator)
                first = np.argsort(order, kind="stable")[:count]
                layer_hidden[rows[first], columns[first]] = True
        if not hidden.any():
            most = known.sum(axis=(1, 2)).max()
            if self.observed is not None and most > MIN_OBSERVED:
                raise InputError(
                    f"{most:,} cells are known, so keeping {self.observed:,} leaves none to score. "
                    + Message("Give a smaller {--observed}.")
                )
            raise InputError(
                f"{most:,} cells are known: too few to hide some and keep {MIN_OBSERVED} to fit. "
                + Message("Choose a scene with more data, or another {--fraction}.")
            )
        return hidden

    def _count_to_hide(self, known: int) -> int:
        return known - (self.observed or 0) if self.fraction is None else round(self.fraction * known)

    def _order(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        gaps: np.ndarray,
        count: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """A number for each cell. Hiding the `count` lowest draws the pattern, with an exact count."""
        if self.pattern == "random":
            return generator.random(rows.size)
        shape = (gaps.shape[0], gaps.shape[1])
        if self.pattern == "own":
            if (order := rank_under_moved_gaps(rows, columns, gaps, count, generator)) is None:
                raise InputError(
                    Message("it has too few gaps of its own to hide cells under. Choose another {--holdout}.")
                )
            return order
        if self.pattern == "stripes":
            period = min(self.gap_size or _STRIPE_ROWS, shape[0]) * rows.size / count
            return (rows + generator.uniform(0, period)) % period
        size = min(self.gap_size or max(2, round(_PATCH_SHARE * math.sqrt(rows.size))), max(shape))
        if self.pattern == "blocks":
            return generator.random((shape[0] // size + 1, shape[1] // size + 1))[
                rows // size, columns // size
            ]
        return cloud_field(shape, size, generator)[rows, columns]


def has_enough_gaps(known: np.ndarray, gaps: np.ndarray) -> bool:
    """Say whether every layer that shows something, (layers, rows, columns), has gaps worth moving."""
    seen, missing = known.sum(axis=(1, 2)), gaps.sum(axis=(1, 2))
    return bool((missing >= _ENOUGH_GAPS * (seen + missing))[seen > 0].all())
