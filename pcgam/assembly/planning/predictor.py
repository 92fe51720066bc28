"""One predictor's fixed effects, smooths and priors."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from pcgam.design.design import Design
from pcgam.design.fixed import FixedColumns, FixedEffects
from pcgam.design.smooths import SmoothSet, build_smooths
from pcgam.formula.variable import Values
from pcgam.linalg import Matrix, dense, place, side_by_side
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
    sizes: DataSizes

    def columns_free_of_noise(self, fixed: Matrix) -> Matrix:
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
            squares = (values[term.by.key] - centre) ** 2
            multiplier = float(np.sqrt(np.average(squares, weights=sizes.repeats)))
        per_unit = sizes._replace(
            typical_effect=sizes.typical_effect / multiplier,
            largest_effect=sizes.largest_effect / multiplier,
        )
        priors += choose_priors(term, list(own), per_unit)
    return PredictorPlan(design, gram, weighted, fixed, sets, priors, sizes)


def join(design: Design, plans: list[PredictorPlan]) -> PredictorPlan:
    """Put the plans of all a design's predictors side by side."""
    if len(plans) == 1:
        return plans[0]
    sets, priors, effects = [], [], [plan.fixed.effects for plan in plans]
    firsts = [design.positions(name)[0] for name in design.parameters]
    for plan, name, first in zip(plans, design.parameters, firsts, strict=True):
        start = design.columns(name).start
        for each, own in zip(plan.sets, plan.priors, strict=True):
            smooths = [replace(smooth, term=first + smooth.term) for smooth in each.smooths]
            sets.append(
                SmoothSet(
                    each.part,
                    smooths,
                    [c._replace(start=start + c.start) for c in each.coordinates],
                )
            )
            priors.append(
                [replace(chosen, smooth=s) for chosen, s in zip(own, smooths, strict=True)]
            )
    prefixes = ["", *(f"{name}: " for name in design.parameters[1:])]
    aliases = [
        np.zeros((p.design.width, 0)) if e.aliases is None else e.aliases
        for p, e in zip(plans, effects, strict=True)
    ]
    named, placed = (
        list(zip(prefixes, effects, strict=True)),
        list(zip(firsts, effects, strict=True)),
    )
    joined = FixedEffects(
        [prefix + name for prefix, own in named for name in own.names],
        side_by_side([own.to_basis for own in effects]),
        side_by_side([own.to_effects for own in effects]),
        side_by_side(aliases) if any(own.shape[1] for own in aliases) else None,
        [prefix + name for prefix, own in named for name in own.unidentified],
        [[first + term for term in pair] for first, own in placed for pair in own.confounded],
        [first + term for first, own in placed for term in own.unidentified_terms],
    )
    transform, to_user = (side_by_side([plan.fixed[i] for plan in plans]) for i in (0, 1))
    grams = (
        side_by_side([plan.gram for plan in plans]),
        side_by_side([plan.weighted for plan in plans]),
    )
    return PredictorPlan(
        design,
        *grams,
        FixedColumns(transform, dense(to_user), joined),
        sets,
        priors,
        plans[0].sizes,
    )
