"""How much work each part of a series' model is given."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """The defaults are those of `--effort normal`, and `gapfill.series.presets` has the others.

    They were chosen as the constants in `tuning` were. docs/benchmarks.md shows what each part earns.
    """

    # --- The screening

    # Its rounds of expectation-maximisation. With six, the prior had not settled where there was no mask.
    screening_rounds: int = 8
    # Those of them that look at the ground's contrast afresh. The first guess always does.
    contrast_rounds: tuple[int, ...] = (0, 2, 4, 6)
    # The rounds run on a lattice that takes at least every so many rows and columns.
    most_stride: int = 3
    # A clear value is remembered for this many dates. Ten did no better than seven.
    lookback: int = 7

    # --- The background

    # The rounds that refine the pattern which all dates share.
    pattern_rounds: int = 2
    # The middle scale is predicted in every so many rows and columns: 1 or 2.
    middle_step: int = 1
    # The whole images get a background too, beside those of their scales.
    whole_images: bool = False
    # Cells that the covariance over dates suits badly get one of their own.
    outlying_cells: bool = True
    # The rounds of expectation-maximisation for a covariance over dates, and the cells in each.
    history_rounds: int = 10
    history_cells: int = 2000

    # --- The process

    # Whether the model "auto" has a warp, and fields of variance, range and direction. The background has
    # already taken out most of what they would describe.
    warp: bool = False
    fields: bool = False
    # The steps of its fit, and the conditionals in each.
    steps: int = 30
    batch: int = 2048
    # The neighbours of a conditional, and of a target of kriging.
    neighbours: int = 12
    kriging_neighbours: int = 10

    # --- Each date

    # The most conditionals that its regression uses, and the most knots of its likeness, which may be none.
    conditionals: int = 3000
    knots: int = 128
    # A square is kriged within so many squares of an observation. Interpolating the others needs at least 2.
    kriged_depth: int = 2

    # --- The calibration

    # The most dates that lose cells, and the side of the crop of a large grid that they lose them in.
    cut_dates: int = 16
    crop_side: int = 144
