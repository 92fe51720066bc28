"""From terms and rows to matrices: the basis, its cross-products, fixed effects and smooths.

All terms' basis functions, side by side, make the *basis*. The linear predictor is the basis times
*basis coefficients*, and these are linear in the fixed effects and the smooths' coordinates.
"""
