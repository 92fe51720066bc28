"""Work out a model's `Plan`, and check it."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pcgam.assembly.planning.base_model import BaseMode
from pcgam.assembly.planning.data_sizes import data_sizes, response_spread
from pcgam.assembly.planning.distributional import with_distributional_predictors
from pcgam.assembly.planning.least_squares import centring, whiten
from pcgam.assembly.planning.linked_base import fit_linked_base
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.predictor import plan_predictor
from pcgam.assembly.propriety.censored_rows import check_censored_is_proper
from pcgam.assembly.propriety.vanishing_noise import (
    check_fixed_effects_leave_noise,
    check_groups_identified,
    check_smooths_leave_noise,
    linked_least_squares,
)
from pcgam.dependence.base import INDEPENDENT
from pcgam.design.confounding import confounding_note
from pcgam.design.coverage import check_coverage
from pcgam.design.design import Design
from pcgam.design.fixed import FixedColumns, build_fixed_effects
from pcgam.design.products import Products, cross_products
from pcgam.formula.variable import Values
from pcgam.likelihoods.row_reader import held_rows
from pcgam.linalg import Matrix, one_thread
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.record.inputs import Inputs


def make_plan(inputs: Inputs, values: Values) -> Plan:
    """Work out and check a model."""
    # Weights, pilot fits and priors are first worked out as if the rows were independent.
    independent = replace(inputs, dependence=INDEPENDENT)
    with one_thread():
        plan = _plan_mean(independent.mean_only(), values)
        if inputs.family.predicted:
            plan = with_distributional_predictors(plan, independent)
        plan = replace(plan, inputs=inputs)
        # Asked for now, so that what it refuses is refused before any sampling.
        _ = plan.dependence
    return plan


def _plan_mean(inputs: Inputs, values: Values) -> Plan:
    design = inputs.design
    gram, products = _read_rows(inputs, design, values)
    rows = functools.cache(functools.partial(held_rows, inputs.reader(values)))
    cautions = check_coverage(design, values, gram)
    fixed = build_fixed_effects(design, gram, len(inputs.table))
    # This comes first, as the base model has no mode if it can fit every row.
    if linked := linked_least_squares(inputs, values, fixed, gram):
        check_fixed_effects_leave_noise(inputs, values, linked)
    weighting = _weigh(inputs, rows, fixed, gram, products)
    sizes = data_sizes(inputs, weighting.typical_effect, inputs.family.largest_effect)
    mean = plan_predictor(design, values, gram, weighting.gram, fixed, sizes)
    confounding = confounding_note(design, fixed.effects.confounded)
    cautions += filter(None, [confounding])
    notes = {"separation": weighting.separation, "confounding": confounding}
    whitened = whiten(fixed, weighting.gram, weighting.prior)
    check_groups_identified(design, whitened, weighting.gram)
    plan = Plan(
        inputs, values, [mean], weighting.prior, whitened, rows, None, weighting.mode,
        {topic: note for topic, note in notes.items() if note}, cautions,
    )  # fmt: skip
    if not inputs.observations.all_exact:
        plan.notes.update(check_censored_is_proper(inputs, rows(), mean))
    if not inputs.family.additive_noise:
        if linked:
            check_smooths_leave_noise(inputs, values, linked, mean)
        return plan
    response = inputs.observations.less_offset[:, None]
    return replace(plan, residuals=plan.residuals_of(response, products))


def _read_rows(inputs: Inputs, design: Design, values: Values) -> tuple[Matrix, Products]:
    """Return the basis's plain cross-products, and for additive noise those with the response."""
    y = inputs.observations.less_offset[:, None]
    weights = inputs.observations.weights if inputs.family.additive_noise else None
    products = cross_products(design, values, y, weights, subtract=centring(design, y))
    return products.gram if weights is None else cross_products(design, values, y).gram, products


class _Weighting(NamedTuple):
    """The cross-products that define degrees of freedom, and what was settled on the way."""

    gram: Matrix
    prior: FixedPrior
    typical_effect: float
    mode: BaseMode | None = None
    separation: str = ""


def _weigh(
    inputs: Inputs, rows: Callable[[], Any], fixed: FixedColumns, gram: Matrix, products: Products
) -> _Weighting:
    if inputs.family.additive_noise:
        spread = response_spread(inputs.observations)
        return _Weighting(products.gram, stated_prior(inputs.coef_prior, fixed.to_user), spread)
    prior, mode, separation = fit_linked_base(inputs, rows(), fixed, gram)
    return _Weighting(mode.weighted_gram, prior, 1.0, mode, separation)
