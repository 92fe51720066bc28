"""Where the monotone curves lie in the basis and among the fixed effects."""

from typing import NamedTuple

import numpy as np

from pcgam.design.design import Design
from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import level_grams
from pcgam.errors import FormulaError
from pcgam.linalg import Array, Matrix, dense

# A line's steps are only rounding if they are below this share of its largest coefficient.
_ROUNDING = 1e-9


class ShapedCurve(NamedTuple):
    """One level of a monotone term.

    Attributes
    ----------
    term, level : int
    columns : slice
        Its place in the basis.
    gram : ndarray
        Its splines' unweighted cross-products.
    slope : int or None
        The position of its straight line among the fixed effects, if it has one.
    """

    term: int
    level: int
    columns: slice
    gram: Array
    slope: int | None

    @property
    def mean_weights(self) -> Array:
        """What gives its mean over the rows from its coefficients, since its splines sum to one."""
        return self.gram.sum(axis=0) / self.gram.sum()

    def line(self, fixed: FixedEffects) -> Array:
        """Return the coefficients of a centred straight line whose slope is one."""
        return dense(fixed.to_basis[self.columns])[:, self.slope]


def shaped_curves(design: Design, fixed: FixedEffects, grams: list[Matrix]) -> list[ShapedCurve]:
    """Return every monotone curve, given the unweighted cross-products of each predictor's basis."""
    curves = []
    for position, term in enumerate(design.terms):
        if not term.direction:
            continue
        parameter = design.parameter_of(position)
        within = position - design.positions(parameter).start
        gram = grams[design.parameters.index(parameter)]
        for level, level_gram in enumerate(level_grams(design.only(parameter), within, gram)):
            start = design.slices[position].start + level * term.size
            columns = slice(start, start + term.size)
            curve = ShapedCurve(
                term=position,
                level=level,
                columns=columns,
                gram=dense(level_gram),
                slope=_own_slope(design, fixed, position, columns),
            )
            curves.append(curve)
    return curves


def _own_slope(design: Design, fixed: FixedEffects, position: int, columns: slice) -> int | None:
    """Find a curve's line, and refuse one that another term has too, which could undo the shape."""
    term = design.terms[position]
    if len(term.base().names) == 1:
        return None
    in_predictor = dense(fixed.to_basis[columns])
    steps = np.diff(in_predictor, axis=0)
    steps_in_effect = np.diff(dense(fixed.to_effects[columns]), axis=0)
    sizes = np.abs(in_predictor).max(axis=0)
    (slopes,) = np.nonzero(np.abs(steps).max(axis=0) > _ROUNDING * sizes)
    is_own = len(slopes) == 1 and np.allclose(
        steps, steps_in_effect, rtol=0, atol=_ROUNDING * np.abs(steps).max()
    )
    if not is_own:
        x = term.arguments[0].name
        raise FormulaError(
            f"{term.label} has a shape, but another term has a straight line in {x} too, which could "
            f"turn the sum the other way. Remove that line: write {x}:z in place of {x}*z, and keep "
            f"just one of s({x}) and s({x}, by=g)."
        )
    return int(slopes[0])
