"""The tables and constants that describe a model to the kernels of a step, on either device."""

# A row of `layers` (layers, LAYER_COLUMNS). The layer's SIZE parameters start at FIRST in theta.
KIND, SIZE, SHARPNESS, CENTRE_X, CENTRE_Y, AXIS, FIRST, LAYER_COLUMNS = range(8)
RADIAL, AXIAL, MOEBIUS = range(3)
# A radial layer is injective exactly while its weight lies between -1 and this, exp(1.5) / 2.
MAX_WEIGHT = 2.2408445351690323
# The parameter at which that weight is 0: -log(MAX_WEIGHT).
RADIAL_IDENTITY = -0.8068528194400546
# A Moebius layer's pole is at -1 / c. Below this |c| it stays over 0.76 from the centre; a corner is at 0.71.
MAX_BEND = 1.3

# A row of `levels` (levels, LEVEL_COLUMNS), int32. The level's HEIGHT x WIDTH bumps start at TOP and LEFT
# among those of all levels, and its weights (fields, HEIGHT, WIDTH) start at WEIGHTS in theta.
TOP, HEIGHT, LEFT, WIDTH, WEIGHTS, LEVEL_COLUMNS = range(6)

# The constants of the full-rank covariance. The first LOCAL of them may have fields.
LOG_AMPLITUDE, LOG_RANGE, STRETCH, SHEAR, LOG_NOISE = range(5)
LONG_LOG_SD, LONG_LOG_RANGE, LONG_STRETCH, LONG_SHEAR, SHORT_LOGIT, LONG_LOGIT, CONSTANTS = range(5, 12)
LOCAL = 4
# The least noise variance, on values of variance 1. It keeps smooth covariances invertible.
JITTER = 1e-8

# The widest radius of a bisquare, in grid spacings. So a point lies under at most four functions per axis.
MAX_APERTURE = 2

# The rows of `prior` (3, size). IS_RANDOM is 1 for a weight and 0 for a point estimate.
PRIOR_MEAN, PRIOR_PRECISION, IS_RANDOM = range(3)

# The rows of a series' `effects` (EFFECTS, dates). The first four are logarithms.
DATE_SCALE, DATE_AMPLITUDE, DATE_NOISE, DATE_RANGE, DATE_STRETCH, DATE_SHEAR, EFFECTS = range(7)

# The screening's chain. A row of `pairs` has a pair's correlation; the height of its steady density and what
# multiplies the squared change there; and the same for haze, along and across cloud's direction, and a skew.
PAIR_CORRELATION, PAIR_STEADY, PAIR_STEADY_SCALE, PAIR_HAZE, PAIR_HAZE_ALONG, PAIR_HAZE_ACROSS = range(6)
PAIR_SKEW, PAIR_COLUMNS = range(6, 8)
# Entries of `shared`: what multiplies the square of a value that starts afresh, and its density's heights.
AFRESH_SCALE, AFRESH_IF_CLEAR, AFRESH_IF_SPOILED = range(3)
# Entries of `powers`.
STEADY, AFRESH, HAZE = range(3)
# These keep single-precision products clear of zero, and of the slow numbers just above it.
LEAST_DENSITY, LEAST_CHANCE, MOST_LOG_ODDS = 1e-18, 1e-12, 15.0
