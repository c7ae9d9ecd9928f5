"""The constants of the screening, and where each came from.

They were set by reasoning, and then changed one at a time where that helped on the real-cloud series that
docs/benchmarks.md describes and on simulated haze, harvests, fires and floods. Anomalies are in standard
deviations of the clear values, odds are natural logarithms, and widths are standard deviations in cells.
"""

# --- What is screened (`screen`)

# With fewer dates, a dip cannot be told from the course of the series.
LEAST_SCREENED_DATES = 6
# The most bands that are looked at, and the share of the best band's observations that each needs.
MOST_BANDS, LEAST_BAND_COVERAGE = 5, 0.9
# Before its logarithm is taken, a skewed quantity is raised by this share of its mean.
LOG_OFFSET = 0.07
# Constants are learned from this many nodes, and the lattice has about as many if the effort allows.
LATTICE_CELLS = 1500

# --- The prior odds (`screen`)

# The odds far from any masked cloud. The roots of the masked share nearby and on the date add so much.
CLEAR_ODDS, ODDS_OF_MASK_NEARBY, ODDS_OF_MASK_ON_DATE, MASK_WIDTH = -2.5, 2.0, 2.0, 6.0
# Those odds, and a factor on what the mask adds, are then learned from the series, under this ridge.
PRIOR_RIDGE = 0.002
# The mean evidence within each of these widths, and on the whole date, counts so many times.
POOLING_WIDTHS, POOLING = (3.0, 12.0), (0.6, 0.6, 1.5)
# One cell's evidence counts as at most this much for the others, and no prior is surer than this.
MOST_EVIDENCE, MOST_PRIOR_ODDS = 4.0, 9.0
# A quantity with weather has these odds whatever the mask, pools its evidence only nearby, and has its
# broad field at this width. These were chosen on the cut-out clouds of the series of temperature and aerosol.
WEATHER_ODDS, WEATHER_POOLING, WEATHER_WIDTH = -6.0, 0.6, 20.0

# --- The first guess (`screen`)

# A value is on the envelope if fewer than ENVELOPE_RANK of the ENVELOPE_DATES on either side are clearer.
ENVELOPE_DATES, ENVELOPE_RANK = 4, 3
# Other values are trusted this much once the share of cells without contrast is well above OVERCAST_SHARE.
# That share was at most 0.17 in masked series, and at least 0.21 in unmasked ones with thick cloud.
OFF_ENVELOPE_TRUST, OVERCAST_SHARE = 0.02, 0.15
# The correlation of clear dates at no lag, and its range in median steps between dates.
FIRST_CORRELATION, FIRST_REACH = 0.88, 7.4

# --- The expected value (`anomalies`)

# A series of more than so many days gets so many harmonics of the year.
LEAST_CYCLE_DAYS, HARMONICS = 250, 2
# A combination of the terms is dropped if its root mean square over the dates is less than this.
LEAST_TERM = 0.02
# The prior count, in dates, that draws the seasonal course towards none.
SEASON_RIDGE = 0.5
# Anomalies count as at least this share of the spread of a band's clearer values, over all cells and dates.
# Otherwise the slightest misfit of a very regular series would pass for haze.
LEAST_ANOMALY = 0.8
# The covariance between bands is drawn towards its diagonal by this share.
BAND_SHRINKAGE = 0.1

# --- Thick cloud (`anomalies`, `screen`)

# It is learned from the spoiled cells that lie further than this towards cloud.
THICK_FROM = 2.5
# Its share of the spoiled values is this many times those cells' share of all, and at most this.
THICK_GAIN, MOST_THICK_SHARE = 2.0, 0.7
# It is Student-t, with a scale matrix of this share of their covariance, and at least this variance.
THICK_FREEDOM, THICK_SCALE, LEAST_THICK_VARIANCE = 4.0, 0.7, 0.1

# --- A cell's history (`chain`)

# The degrees of freedom here are whole numbers, so that the kernel needs no logarithm.
# The change between clear dates is Student-t, and the clear anomalies have at least this variance.
STEADY_FREEDOM, LEAST_CLEAR_VARIANCE = 6, 0.0025
# With this chance the ground changes, and the value is drawn afresh. Lighter tails lost short floods.
CHANGE_CHANCE, AFRESH_SD, AFRESH_FREEDOM = 0.04, 1.2, 2
# Haze is a one-sided Student-t step towards cloud, and multiplies the variance across that direction.
HAZE_SD, HAZE_FREEDOM, HAZE_ACROSS = 2.0, 3, 2.0
# This share of thin spoiling, such as shadow, may lie in any direction.
SHADOW_SHARE = 0.15

# --- Contrast (`contrast`)

# Detail finer than the first width is compared within windows of the second.
CONTRAST_DETAIL, CONTRAST_WINDOW = 1.5, 5.0
# Another date weighs CONTRAST_FAR_WEIGHT + exp(-steps / CONTRAST_STEPS).
CONTRAST_STEPS, CONTRAST_FAR_WEIGHT = 3.0, 0.01
# In another year, it weighs SAME_SEASON_WEIGHT * exp(-days of the year apart / SEASON_DAYS) more.
SAME_SEASON_WEIGHT, SEASON_DAYS = 1.0, 15.0
# Detail that the other dates lack adds this share of its energy to the variance of the contrast.
CONTRAST_NOISE = 0.03
# Contrast, relative to that of a clear date, counts as at most this.
MOST_CONTRAST = 1.2
# Its distributions are mixtures of Gaussians: a share, a mean, and a variance of so many times that of the
# trusted cells, plus so much. Spoiled cells are under thick cloud, thin cloud or haze.
CLEAR_CONTRAST = ((0.97, 1.0, 0.6, 0.0), (0.03, 1.0, 4.0, 0.0))
SPOILED_CONTRAST = ((0.35, 0.0, 0.25, 0.0), (0.25, 0.4, 0.5, 0.02), (0.4, 0.8, 0.6, 0.01))
# The limits of its evidence, and the weight of that evidence's mean at the wider of the POOLING_WIDTHS.
CONTRAST_EVIDENCE, CONTRAST_AFAR = (-2.5, 5.0), 0.5
