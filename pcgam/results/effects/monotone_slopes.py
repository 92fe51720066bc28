"""The slope of a monotone curve, which is exactly zero in some draws and never has the wrong sign."""

import numpy as np
import scipy

from pcgam.linalg import Array, Matrix
from pcgam.results.intervals import summarise

# A slope is only rounding if it is below this share of the terms that were added to make it.
_ROUNDING = 1e-11


def summarise_monotone_slope(
    basis: Matrix, coefficients: Array, prob: float | None, simultaneous: bool
) -> dict[str, Array]:
    """Summarise ``basis @ coefficients``, for the derivatives of one level's splines.

    A simultaneous band is not a multiple of the sd. Where nearly every draw is flat the sd is tiny,
    and the few others would set that multiple far too high. It is the pointwise band that is just wide
    enough to hold `prob` of the whole curves (Besag, Green, Higdon and Mengersen, 1995).
    """
    draws = basis @ coefficients
    sizes = abs(basis).sum(axis=1)[:, None] * np.abs(coefficients).max()
    draws[np.abs(draws) <= _ROUNDING * sizes] = 0
    statistics = summarise([draws.copy()], prob)
    if prob is None or not simultaneous:
        return statistics
    # Each value's depth is how many draws are as far out as it is, on its nearer side.
    depths = np.minimum(
        scipy.stats.rankdata(draws, "max", axis=1), scipy.stats.rankdata(-draws, "max", axis=1)
    )
    depth = int(np.quantile(depths.min(axis=0), 1 - prob, method="lower"))
    draws.sort(axis=1)
    return statistics | {"lower": draws[:, depth - 1], "upper": draws[:, -depth]}
