"""Keep rounding from giving a sign to a change along a stretch where a monotone curve is flat."""

import numpy as np

from pcgam.linalg import Array
from pcgam.record.inputs import Inputs

# Two predictions are the same if they differ by less than this share of their posterior sd.
_SHARE_OF_SD = 1e-11
# Or by less than this share of their size.
_SHARE_OF_SIZE = 8 * np.finfo(float).eps


def without_rounding(inputs: Inputs, a: Array, b: Array) -> tuple[Array, Array]:
    """Return draws with shape (points, draws), made equal wherever only rounding parts them."""
    if not any(term.direction for term in inputs.design.terms):
        return a, b
    rounding = _SHARE_OF_SD * a.std(axis=1, keepdims=True) + _SHARE_OF_SIZE * np.abs(a)
    return a, np.where(np.abs(a - b) <= rounding, a, b)
