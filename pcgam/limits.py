"""Sizes past which a model is refused, before anything large is allocated."""

# Characters in a formula.
FORMULA_LENGTH = 10_000
# Brackets inside one another.
NESTING = 20
# Names, numbers and operators in one expression.
EXPRESSION_TOKENS = 200
# Terms of a formula, once its interactions are expanded.
EXPANDED_TERMS = 1_000
# The size of a constant exponent, as in I(x^3).
POWER = 100
# The degree of poly().
POLY_DEGREE = 15
# The degree of a B-spline.
DEGREE = 7
# The order of the differences that a penalty takes.
ORDER = 5
# The longest lag of lagged().
LAGS = 2_000
# Columns in one signal().
SIGNAL_COLUMNS = 20_000
# Runs laid end to end in one chain of a saved fit.
RUNS_PER_CHAIN = 1_000

# The next four are decomposed as dense matrices, at a cost that grows with the cube of their size.

# Basis functions of one curve, which is its k.
SPLINES = 1_000
# Coefficients of one surface.
SURFACE_COEFFICIENTS = 2_500
# Regions of one map.
REGIONS = 5_000
# Fixed effects of a model.
FIXED_EFFECTS = 2_500

# Coefficients in all. 4000 draws of this many take 1.6 GB.
COEFFICIENTS = 50_000

# The size of a value or a weight. The square of a response times a covariate times a weight must
# stay within floating point.
MAGNITUDE = 1e40

# Numbers in all the draws of a fit, whose sampler holds them twice over for a while. This many take
# 4 GB.
DRAWN_NUMBERS = 500_000_000
