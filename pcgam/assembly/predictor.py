"""One predictor's fixed effects, smooths and priors."""

import itertools
from dataclasses import dataclass

import numpy as np

from pcgam.design.design import Design
from pcgam.design.fixed import FixedColumns
from pcgam.design.smooths import SmoothSet, build_smooths
from pcgam.formula.variable import Values
from pcgam.linalg import Matrix, place
from pcgam.priors.choose import SmoothPrior, choose_priors
from pcgam.priors.defaults import DataSizes
from pcgam.terms.random_effect import RandomEffect


@dataclass(frozen=True)
class PredictorPlan:
    """The columns and priors of a predictor.

    Attributes
    ----------
    design : Design
        Of this predictor alone.
    gram, weighted : matrix
        Its basis's cross-products, plain and under the weights that define degrees of freedom.
    priors : list of list of SmoothPrior
        One list for each of the `sets`.
    """

    design: Design
    gram: Matrix
    weighted: Matrix
    fixed: FixedColumns
    sets: list[SmoothSet]
    priors: list[list[SmoothPrior]]

    def loose_columns(self, fixed: Matrix) -> Matrix:
        """Return the `fixed` columns, followed by those of the smooths whose priors ignore the noise."""
        blocks, width = [(0, 0, fixed)], fixed.shape[1]
        for each, priors in zip(self.sets, self.priors, strict=True):
            for start, transform, *_ in [] if priors[0].hyperprior.relative else each.coordinates:
                blocks.append((start, width, transform))
                width += transform.shape[1]
        return place(blocks, (self.design.width, width))


def plan_predictor(
    design: Design,
    values: Values,
    gram: Matrix,
    weighted: Matrix,
    fixed: FixedColumns,
    sizes: DataSizes,
) -> PredictorPlan:
    """Split the terms into smooths, and calibrate each one's prior."""
    sets, priors = build_smooths(design, gram, weighted), []
    for position, own in itertools.groupby(sets, lambda each: each.smooths[0].term):
        term, multiplier = design.terms[position], 1.0
        if term.by and not term.levels:
            centre = term.centre if isinstance(term, RandomEffect) else 0.0
            multiplier = float(np.sqrt(np.mean((values[term.by.key] - centre) ** 2)))
        effects = sizes.typical_effect / multiplier, sizes.largest_effect / multiplier
        priors += choose_priors(term, list(own), DataSizes(sizes.n_rows, *effects))
    return PredictorPlan(design, gram, weighted, fixed, sets, priors)
