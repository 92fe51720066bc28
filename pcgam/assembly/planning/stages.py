"""Work out a model's `Plan`, and check it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pcgam.assembly.planning.base_model import BaseMode
from pcgam.assembly.planning.data_sizes import data_sizes, response_spread
from pcgam.assembly.planning.distributional import with_distributional_predictors
from pcgam.assembly.planning.least_squares import centring, whiten
from pcgam.assembly.planning.linked_base import WIDE_SEPARATION, fit_linked_base
from pcgam.assembly.planning.pilot_fits import with_pilot_fits
from pcgam.assembly.planning.plan import Plan, rows_on_demand
from pcgam.assembly.planning.predictor import plan_predictor
from pcgam.assembly.planning.submodels import plan_submodels
from pcgam.assembly.planning.whole_table import WholeTable
from pcgam.assembly.propriety.censored_rows import check_censored_is_proper
from pcgam.assembly.propriety.random_effects import check_groups_identified
from pcgam.assembly.propriety.vanishing_noise import (
    LeastSquares,
    check_fixed_effects_leave_noise,
    check_smooths_leave_noise,
    linked_least_squares,
)
from pcgam.dependence.base import INDEPENDENT, PilotedPlan
from pcgam.design.confounding import confounding_note
from pcgam.design.coverage import check_coverage
from pcgam.design.fixed import FixedColumns, build_fixed_effects
from pcgam.design.products import Products, cross_products
from pcgam.formula.variable import Values
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Matrix, one_thread
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.record.inputs import Inputs


def make_plan(inputs: Inputs, values: Values) -> Plan:
    """Work out and check a model."""
    # Weights, pilot fits and priors are first worked out as if the rows were independent.
    independent = replace(inputs, dependence=INDEPENDENT)
    with one_thread():
        if inputs.family.submodels(inputs.observations):
            plan = plan_submodels(independent, values, _plan_predictors)
        else:
            plan = _plan_predictors(independent, values, WholeTable(values, len(inputs.table)))
        # This refuses a monotone curve whose line is another term's too.
        _ = plan.shaped_curves
        with_dependence = replace(plan, inputs=inputs)
        if isinstance(with_dependence.dependence, PilotedPlan):
            return with_pilot_fits(plan, inputs, with_dependence.dependence)
    return with_dependence


def _plan_predictors(inputs: Inputs, values: Values, whole: WholeTable) -> Plan:
    """Plan a model whose rows are independent, and are all or some of the `whole` table."""
    plan = _plan_mean(inputs.mean_only(), values, whole)
    if inputs.family.predicted:
        return with_distributional_predictors(plan, inputs, whole)
    return plan


def _plan_mean(inputs: Inputs, values: Values, whole: WholeTable) -> Plan:
    """Plan a model that has one predictor and independent rows."""
    design = inputs.design
    gram, products = _sum_cross_products(inputs, values)
    whole_gram = whole.gram_or(design, gram, n_rows=len(inputs.table))
    cautions = check_coverage(design, whole.values, whole_gram)
    fixed = build_fixed_effects(design, whole_gram, whole.n_rows)
    # This comes first, as the base model has no mode if it can fit every row.
    linked_fit = _checked_linked_fit(inputs, values, fixed, gram)
    rows = rows_on_demand(inputs, values)
    weighting = _choose_weighting(inputs, rows, fixed, gram, products)
    sizes = data_sizes(inputs, weighting.typical_effect, inputs.family.largest_effect)
    mean = plan_predictor(design, values, whole_gram, weighting.gram, fixed, sizes)
    confounding = confounding_note(design, fixed.effects.confounded)
    whitened = whiten(fixed, weighting.gram, weighting.prior)
    check_groups_identified(design, whitened, weighting.gram)

    plan = Plan(
        inputs=inputs,
        values=values,
        predictors=[mean],
        fixed_prior=weighting.prior,
        whitened=whitened,
        rows=rows,
        residuals=None,
        base_mode=weighting.mode,
        notes={},
        cautions=cautions,
        has_wide_separation=weighting.has_wide_separation,
    )
    if plan.has_wide_separation:
        plan.cautions.append(WIDE_SEPARATION)
    _add_notes(plan, separation=weighting.separation_note, confounding=confounding)
    return _with_noise_checked(plan, products, linked_fit)


def _sum_cross_products(inputs: Inputs, values: Values) -> tuple[Matrix, Products]:
    """Return the basis's unweighted gram, and its cross-products with the centred response.

    The second are used only for additive noise, and are then under the user's weights.
    """
    design = inputs.design
    y = inputs.observations.less_offset[:, None]
    weights = inputs.observations.weights if inputs.family.additive_noise else None
    products = cross_products(design, values, y, weights, subtract=centring(design, y))
    if weights is None:
        return products.gram, products
    return cross_products(design, values, y).gram, products


def _checked_linked_fit(
    inputs: Inputs, values: Values, fixed: FixedColumns, gram: Matrix
) -> LeastSquares | None:
    """Fit the response on its link scale, and refuse fixed effects that leave it no noise.

    It is None if the noise is additive, which is checked later, or if it cannot vanish.
    """
    fit = linked_least_squares(inputs, values, fixed, gram)
    if fit:
        check_fixed_effects_leave_noise(inputs, values, fit)
    return fit


class _Weighting(NamedTuple):
    """The cross-products that define degrees of freedom, and what was settled on the way.

    `prior` is that of the fixed effects. `typical_effect` is the sd that default priors are scaled
    to: the response's spread for additive noise, and otherwise 1 on the link scale.
    """

    gram: Matrix
    prior: FixedPrior
    typical_effect: float
    mode: BaseMode | None = None
    separation_note: str = ""
    has_wide_separation: bool = False


def _choose_weighting(
    inputs: Inputs,
    rows: Callable[[], IndependentRows],
    fixed: FixedColumns,
    gram: Matrix,
    products: Products,
) -> _Weighting:
    """Take the user's weights for additive noise, and else the base model's working weights."""
    if inputs.family.additive_noise:
        spread = response_spread(inputs.observations)
        prior = stated_prior(inputs.coef_prior, fixed.to_user)
        return _Weighting(gram=products.gram, prior=prior, typical_effect=spread)
    base = fit_linked_base(inputs, rows(), fixed, gram)
    return _Weighting(
        gram=base.mode.weighted_gram,
        prior=base.prior,
        typical_effect=1.0,
        mode=base.mode,
        separation_note=base.note,
        has_wide_separation=base.is_wide,
    )


def _add_notes(plan: Plan, *, separation: str, confounding: str) -> None:
    """Keep the notes that say something. Confounding deserves a warning too."""
    if separation:
        plan.notes["separation"] = separation
    if confounding:
        plan.notes["confounding"] = confounding
        plan.cautions.append(confounding)


def _with_noise_checked(plan: Plan, products: Products, linked_fit: LeastSquares | None) -> Plan:
    """Refuse a plan whose noise has no proper posterior. For additive noise, add the residuals."""
    inputs = plan.inputs
    if not inputs.observations.all_exact:
        plan.notes.update(check_censored_is_proper(inputs, plan.rows(), plan.mean))
    if inputs.family.additive_noise:
        response = inputs.observations.less_offset[:, None]
        return replace(plan, residuals=plan.residuals_of(response, products))
    if linked_fit:
        check_smooths_leave_noise(inputs, plan.values, linked_fit, plan.mean)
    return plan
