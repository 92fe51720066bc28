"""Sizes past which a model is refused, before anything large is allocated."""

FORMULA_LENGTH = 10_000
NESTING = 20
EXPRESSION_TOKENS = 200
EXPANDED_TERMS = 1_000
POWER = 100
POLY_DEGREE = 15
DEGREE, ORDER = 7, 5
RUNS_PER_CHAIN = 1_000

# These are decomposed as dense matrices, at a cost that grows with the cube of their size.
SPLINES = 1_000
SURFACE_COEFFICIENTS = 2_500
REGIONS = 5_000
FIXED_EFFECTS = 2_500

# 4000 draws of this many coefficients take 1.6 GB.
COEFFICIENTS = 50_000

# The square of a response times a covariate times a weight must stay within floating point.
MAGNITUDE = 1e40


# The draws of a fit, whose sampler holds them twice over for a while. This many take 4 GB.
DRAWN_NUMBERS = 500_000_000
