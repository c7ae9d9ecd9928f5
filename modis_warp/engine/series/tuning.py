"""The series model's constants, and where each came from.

Unless its comment says otherwise, a value was tuned on the cut-out clouds that docs/benchmarks.md describes
under "Accuracy", and nothing more is recorded of it. "Was" gives the value in the first version of the model,
which was retuned as a whole. Widths are standard deviations of Gaussian windows, in cells. A *prior count* is
the number of observations that a prior is worth.

The screening has its own, in `screening/tuning.py`, and those that trade time for accuracy are in `effort`.
Guards against division by zero, and sizes that change only the speed, stay beside the code that uses them.
"""

# --- Bands (`stack`, `model`)

# This many other bands, the nearest in the stack's order, are covariates of each band.
OTHER_BANDS = 4
# They are used only if they observe more than this share of its gaps. This is not tuned: it saves a second
# fit where the bands' masks differ in a few cells.
LEAST_OWN_GAPS = 0.01

# --- Doubt about a date's trusted cells (`model`), chosen on the real-cloud series of docs/benchmarks.md

# With a mean suspicion q within the first width, the chance that they mislead is 1 - (1 - q) ** DOUBT_POWER.
DOUBT_WIDTHS, DOUBT_POWER = (20.0, 60.0), 3.0
# That chance is multiplied by the share of cells within this width that are not trusted.
SEAM_WIDTH = 3.0

# --- The background (`background`)

# The widths that separate one scale from the next.
SCALE_WIDTHS = (1.5, 6.0)
# The prior count, in cells, of the stationary covariance over dates. Was 150.
STATIONARY_CELLS = 400.0
# The same for layers without days, where that covariance is only a nugget and a constant.
STATIONARY_CELLS_WITHOUT_DAYS = 20.0
# At a scale of width w, a patch of 1 + PATCH_AREA * w**2 cells counts as one independent cell.
PATCH_AREA = 3.0
# The width that separates a date's smooth anomaly from the pattern that all dates share.
PATTERN_WIDTH = 3.0
# A scale is smoothed again by this share of its width, which hides the edges of other dates' clouds.
RESMOOTHING = 0.5
# These wider windows reach the cells that no date observed.
UNSEEN_WIDTHS = (4.0, 16.0)
# The broadest scale counts as observed where its window has the first share of what the date's best one has,
# and the second share of its cells more. The first was 0.1.
BROAD_COVERAGE, LEAST_BROAD_COVERAGE = 0.06, 0.002
# The prior weight of the background of whole images. The sum of the scales has the rest. Was 0.25.
WHOLE_IMAGE_WEIGHT = 0.12

# --- The covariance over dates (`histories`, `time_covariance`)

# Histories are Student-t with these degrees of freedom, so that a few odd ones, as on shores, steer little.
HISTORY_FREEDOM = 4.0
# The stationary covariance is fitted as if to this many independent histories.
STATIONARY_SERIES = 30.0
# Cells whose squared errors are this many times the median cell's, such as lakes among fields, get a
# covariance of their own, if there are enough of them to learn it from. The ratio was 5.
OUTLYING_RATIO, OUTLYING_LEAST_CELLS = 6.0, 30
# A cell is judged so only on this many dates. With fewer the choice was mostly chance, and cost about 1%.
OUTLYING_LEAST_DATES = 20
# The ranges of the exponential and of the Gaussian decays, in median steps between dates.
ROUGH_RANGES, SMOOTH_RANGES = (1.0, 3.0, 10.0, 30.0, 200.0), (1.5, 4.0, 12.0)
# The cycles, in days. These are the year and the day, and are not tuned.
PERIODS = (365.25, 1.0)
# Each cycle has one term for each s, whose correlation is exp(-s * sin(pi * lag / period) ** 2).
CYCLE_SHARPNESS = (1.5, 10.0)
# The prior count, in series, that holds the variance of each term near its first guess.
TERM_PRIOR_SERIES = 0.1

# --- Each date's regression (`conditionals`, `first_guess`, `regression`)

# A conditional is chosen with a weight of its place in the order to minus this power. The early ones span
# long distances, which would otherwise hardly count, as nearly all conditionals are of adjacent cells.
# Was 0.8.
FAVOUR_EARLY = 1.0
# The share of a date's variance that each group of terms is expected to explain. The level's is not tuned,
# but only large enough to leave it free.
LEVEL_SHARE, COVARIATE_SHARE, LIKENESS_SHARE = 1e4, 0.1, 0.1
# The background was fitted to the same cells, so most of the evidence for changing its weights is false.
BACKGROUND_SHARE = 0.002
# Of the terms that shift and blur a date. They lowered the RMSE on cut-out clouds by about 0.5%.
SHIFT_SHARE = 0.003
# The degrees of freedom of the Student-t weights, and the rounds in which the ridges are estimated.
REGRESSION_FREEDOM, RIDGE_ROUNDS = 4.0, 5

# --- The noise of each cell (`first_guess`)

# Residual detail finer than this width measures a cell's noise.
DETAIL_WIDTH = 2.0
# The square of that detail counts as at most this many times the date's mean square.
MOST_ROUGHNESS = 25.0
# The prior counts, in dates, that draw a cell's noise towards that of the cells around it and of all cells.
NOISE_DATES_AROUND, NOISE_DATES_OVERALL = 6.0, 4.0
# A background adds noise only where its variance is more than this many times the date's typical one.
USUAL_VARIANCE_RATIO = 1.5

# --- Likeness (`likeness`)

# The conditionals that each knot needs.
OBSERVATIONS_PER_KNOT = 12
# The side of the grid counts as this many standard deviations of the first component.
PLACE_WEIGHT = 6.0
# In the components, a date weighs FAR_DATE_WEIGHT + exp(-steps / NEAR_STEPS), so many steps from the target.
FAR_DATE_WEIGHT, NEAR_STEPS = 0.3, 2.0

# --- The residual process (`residual_process`)

# The prior standard deviation of each of a date's effects, in the order of `kernels.tables`.
EFFECT_SDS = (1.0, 0.5, 0.7, 0.5, 0.2, 0.2)
# The fit takes turns among this many batches of conditionals.
BATCHES = 4
# The warp is interpolated on a lattice with this many nodes a side.
WARP_LATTICE = 41
# A short fit leaves much of the noise to the short-range component. That fills gaps about 1% better, but a
# noise-free fill would keep that noise. So its fit starts with this share of the residuals' spread as noise.
NOISY_START = 0.3
# The covariance learns this much faster than an image's, since the fit is short.
LEARNING_PACE = 2.0

# --- Kriging a date's residuals (`dates`, `grid_plan`, `grid_kriging`)

# The prior count, in observations, that draws a date's scale towards the typical date's.
SCALE_PRIOR = 10.0
# Likeness is multiplied by this, because on real series its ridge shrinks it too far.
LIKENESS_GAIN = 1.2
# This share of the kriged residual is replaced by a plain local mean, which did better on real series.
SMOOTHED_SHARE = 0.1
# The widths of the windows that are called nearby, around and afar.
LOCAL_WIDTHS = (2.5, 7.0, 20.0)
# This is added to the roughness before its logarithm is taken.
LEAST_ROUGHNESS = 0.005
# The slots in which a simulation carries each variance. Few will do, since its draws are scaled afterwards.
VARIANCE_SLOTS = 16
# The mean of a block of cells is one observation, whose noise is this many times the variance within it.
# Was 2.
BLOCK_NOISE = 0.5
# A target looks at so many empty squares of the level above, within this many of those squares.
PARENTS, PARENT_RADIUS = 4, 1.6
# It gives this share of its set to the blocks of so many levels below, within so many of its own squares.
# They show it the shore. Without them the RMSE was 2% higher on the two series that were tried.
FINER_SHARE, FINER_LEVELS, FINER_RADIUS = 0.65, 2, 2.5
# It looks so many squares far for blocks of its own level, and in a simulation for earlier targets.
BLOCK_RADIUS, PEER_RADIUS = 4.5, 3.0
# A target inherits this share of the variance that it would if the squares above it erred exactly alike.
# That made the variances closest to those of dense kriging, on a simulated exponential process.
INHERITED_SHARE = 0.75

# --- Standard errors (`calibration`)

# The log variance is regressed on these covariates. Each has the prior mean and the prior standard deviation
# of its coefficient.
VARIANCE_COVARIATES = {
    "constant": (0.2, 1.0),
    "date's scale": (-0.1, 0.2),
    "model's variance": (-0.2, 0.2),
    "depth": (0.15, 0.2),
    "roughness nearby": (0.45, 0.2),
    "roughness around": (0.1, 0.2),
    "roughness afar": (0.05, 0.2),
    "cell's noise": (0.3, 0.2),
    "cell's noise, by depth": (0.15, 0.2),
    "roughness around, by depth": (0.0, 0.2),
    "background's variance": (0.05, 0.2),
    "backgrounds disagree": (0.1, 0.2),
    "large residual": (0.15, 0.2),
    "large likeness": (0.35, 0.2),
    "value": (0.0, 0.2),
    "covariate missing": (0.0, 2.0),
}
# The observations that a date needs in order to lose some.
CUT_LEAST_OBSERVED = 100
# The least and the largest share of a date's observations that are cut. The largest was 0.65.
CUT_SHARES = (0.15, 0.55)
# Errors in different squares of this side, or on different dates, are taken to be independent.
PATCH_SIDE = 48
# A few patches may agree by chance, so each error is also taken to be repeated by this many others.
LEAST_REPETITION = 10.0
# The prior mean and standard deviation of the log of the factor that makes the 95% intervals hold.
USUAL_WIDENING, WIDENING_SD = 0.08, 0.1
# The change in those intervals' coverage for each unit of that logarithm.
COVERAGE_SLOPE = 0.15

# --- Dates with few cells or none (`time_kriging`, `band`)

# The width that separates an image's broad pattern from its detail.
BROAD_WIDTH = 5.0
# The level, the broad pattern and the detail count as this many independent series when their covariances in
# time are fitted.
INDEPENDENT_SERIES = (1.0, 8.0, 30.0)
# The prior count, in dates, that draws a cell's variance towards that of the cells around it.
VARIANCE_DATES_AROUND = 6.0
# The levels are one short series, so their variance is itself unsure. It is multiplied by
# 1 + LEVEL_DOUBT / dates.
LEVEL_DOUBT = 6.0
# The degrees of freedom of a date's level. Its n cells are followed with the chance
# n / (n + FEW_CELLS_PRIOR), since one or two may be strays. Neither is tuned.
LEVEL_FREEDOM, FEW_CELLS_PRIOR = 3.0, 1.0

# --- Smoothing (`smoothing`)

# Where less than this share of a window is observed, its mean is drawn towards that of the next wider one.
SPARSE_SHARE = 0.01
# A smooth image is computed on a lattice whose step is at most its width over this. Interpolating from there
# misses by under a tenth of the image's own spread.
LEAST_WIDTH_IN_STEPS = 1.25

# --- Samples

# A mean, a median or a product over all cells is taken from about this many. It is not tuned. The step
# between them is odd, which keeps clear of most stripes.
SAMPLED_CELLS = 20_000
# A date with fewer observations than this in the sample adds as many of its own. It is not tuned.
LEAST_LEVEL_CELLS = 30
