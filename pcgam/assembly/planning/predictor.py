"""One predictor's fixed effects, smooths and priors."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from pcgam.design.design import MEAN, Design
from pcgam.design.fixed import FixedColumns, FixedEffects
from pcgam.design.smooths import SmoothSet, build_smooths
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, block_diagonal, dense, place
from pcgam.priors.choose import SmoothPrior, choose_priors
from pcgam.priors.defaults import DataSizes
from pcgam.terms.base import Term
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
    sets : list of SmoothSet
        The smooths, in a set for each part of each term.
    """

    design: Design
    gram: Matrix
    weighted: Matrix
    fixed: FixedColumns
    sets: list[SmoothSet]
    priors: list[list[SmoothPrior]]
    sizes: DataSizes

    def columns_free_of_noise(self, fixed: Matrix) -> Matrix:
        """Return the `fixed` columns, followed by those of the smooths whose priors ignore the noise.

        Both are maps to the basis's coefficients. A `relative` prior shrinks its smooth along with
        the noise sd, so these are the columns that could still fit the rows as the noise vanishes.
        """
        blocks = [(0, 0, fixed)]
        width = fixed.shape[1]
        for smooth_set, priors in zip(self.sets, self.priors, strict=True):
            if priors[0].hyperprior.relative:
                continue
            for coordinates in smooth_set.coordinates:
                blocks.append((coordinates.start, width, coordinates.transform))
                width += coordinates.transform.shape[1]
        return place(blocks, (self.design.width, width))

    @property
    def smooth_priors(self) -> list[SmoothPrior]:
        """The priors of all the `sets`, in one list."""
        return [chosen for priors in self.priors for chosen in priors]


def plan_predictor(
    design: Design,
    values: Values,
    gram: Matrix,
    weighted: Matrix,
    fixed: FixedColumns,
    sizes: DataSizes,
) -> PredictorPlan:
    """Split the terms into smooths, and calibrate each one's prior."""
    sets = build_smooths(design, gram, weighted)
    priors = []
    for position, sets_of_term in itertools.groupby(sets, key=term_position):
        term = design.terms[position]
        # A numeric by= multiplies the term's effect, so the sizes are stated per unit of that.
        multiplier = _typical_multiplier(term, values, sizes.repeats)
        sizes_per_unit = sizes._replace(
            typical_effect=sizes.typical_effect / multiplier,
            largest_effect=sizes.largest_effect / multiplier,
        )
        priors += choose_priors(term, list(sets_of_term), sizes_per_unit)
    return PredictorPlan(
        design=design,
        gram=gram,
        weighted=weighted,
        fixed=fixed,
        sets=sets,
        priors=priors,
        sizes=sizes,
    )


def term_position(smooth_set: SmoothSet) -> int:
    """Return the position, among the design's terms, of the term that a set is part of."""
    return smooth_set.smooths[0].term


def _typical_multiplier(term: Term, values: Values, repeats: Array | None) -> float:
    """Return the root mean square of the numeric ``by=`` that multiplies a term, or else one."""
    # A term has levels if its by= is a factor.
    if not term.by or term.levels:
        return 1.0
    # The prior of a random slope beside a correlated intercept is stated for the centred covariate.
    centre = term.centre if isinstance(term, RandomEffect) else 0.0
    squares = (values[term.by.key] - centre) ** 2
    return float(np.sqrt(np.average(squares, weights=repeats)))


def join(design: Design, plans: list[PredictorPlan]) -> PredictorPlan:
    """Put the plans of all a design's predictors side by side."""
    if len(plans) == 1:
        return plans[0]
    sets = []
    priors = []
    for plan, parameter in zip(plans, design.parameters, strict=True):
        first_term = design.positions(parameter)[0]
        first_column = design.columns(parameter).start
        for smooth_set, set_priors in zip(plan.sets, plan.priors, strict=True):
            shifted = _shifted_set(smooth_set, first_term, first_column)
            sets.append(shifted)
            pairs = zip(set_priors, shifted.smooths, strict=True)
            priors.append([replace(chosen, smooth=smooth) for chosen, smooth in pairs])
    fixed = FixedColumns(
        transform=block_diagonal([plan.fixed.transform for plan in plans]),
        to_user=dense(block_diagonal([plan.fixed.to_user for plan in plans])),
        effects=_join_fixed_effects(design, plans),
    )
    return PredictorPlan(
        design=design,
        gram=block_diagonal([plan.gram for plan in plans]),
        weighted=block_diagonal([plan.weighted for plan in plans]),
        fixed=fixed,
        sets=sets,
        priors=priors,
        sizes=plans[0].sizes,
    )


def _shifted_set(smooth_set: SmoothSet, first_term: int, first_column: int) -> SmoothSet:
    """Count a set's term and columns from the start of the whole design, not of its predictor."""
    smooths = [replace(smooth, term=first_term + smooth.term) for smooth in smooth_set.smooths]
    coordinates = [
        level._replace(start=first_column + level.start) for level in smooth_set.coordinates
    ]
    return SmoothSet(part=smooth_set.part, smooths=smooths, coordinates=coordinates)


def _join_fixed_effects(design: Design, plans: list[PredictorPlan]) -> FixedEffects:
    """Return all predictors' fixed effects. Any but the mean's are named as in ``sigma: x``."""
    names = []
    unidentified = []
    confounded = []
    unidentified_terms = []
    for plan, parameter in zip(plans, design.parameters, strict=True):
        effects = plan.fixed.effects
        prefix = "" if parameter == MEAN else f"{parameter}: "
        names += [prefix + name for name in effects.names]
        unidentified += [prefix + name for name in effects.unidentified]
        first_term = design.positions(parameter)[0]
        for pair in effects.confounded:
            confounded.append([first_term + term for term in pair])
        unidentified_terms += [first_term + term for term in effects.unidentified_terms]
    return FixedEffects(
        names=names,
        to_basis=block_diagonal([plan.fixed.effects.to_basis for plan in plans]),
        to_effects=block_diagonal([plan.fixed.effects.to_effects for plan in plans]),
        aliases=_join_aliases(plans),
        unidentified=unidentified,
        confounded=confounded,
        unidentified_terms=unidentified_terms,
    )


def _join_aliases(plans: list[PredictorPlan]) -> Matrix | None:
    """Return the aliases on the whole basis, or None if no predictor has any."""
    blocks = []
    for plan in plans:
        aliases = plan.fixed.effects.aliases
        if aliases is None:
            aliases = np.zeros((plan.design.width, 0))
        blocks.append(aliases)
    if not any(block.shape[1] for block in blocks):
        return None
    return block_diagonal(blocks)
