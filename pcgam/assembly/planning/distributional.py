"""Add the predictors of distributional parameters, such as a smooth ``sigma``, to the plan of a mean.

Their smooths count degrees of freedom under their parameter's Fisher information at the base model.
The mean's smooths cannot: their weights now change along the rows, by as much as the data say. So
those are the working weights of a pilot fit, and stay put from then on.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcgam.assembly.planning.base_model import BaseMode
from pcgam.assembly.planning.data_sizes import data_sizes
from pcgam.assembly.planning.least_squares import whiten
from pcgam.assembly.planning.linked_base import distributional_prior
from pcgam.assembly.planning.plan import Plan, rows_on_demand
from pcgam.assembly.planning.predictor import PredictorPlan, plan_predictor
from pcgam.assembly.planning.whole_table import WholeTable
from pcgam.assembly.propriety.random_effects import check_groups_identified
from pcgam.assembly.propriety.spread_formula import check_spread_predictor
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.design.confounding import confounding_note
from pcgam.design.coverage import check_coverage
from pcgam.design.design import Design
from pcgam.design.fixed import build_fixed_effects
from pcgam.design.products import cross_products
from pcgam.errors import DataError
from pcgam.families.base import Family
from pcgam.families.links import LINKS
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.priors.coefficients import FixedPrior, joined_priors, stated_prior
from pcgam.record.inputs import Inputs
from pcgam.samplers.climbing import climb
from pcgam.samplers.modes import extreme_starts

# The default prior sd of a predictor about its constant, on the link scale.
_DEFAULT_SD = 10.0
# The same where the likelihood levels off, as it does towards a large shape or a small chance of
# extra zeros. It is smaller, because there only this prior holds the predictor.
_DEFAULT_SD_IF_LEVELLING_OFF = 3.0
# How many times the mean's weights are taken anew, each time at the mode under the last ones.
_PILOT_FITS = 2
# As for events, the default U asks for no curve with a larger sd than this on the link scale.
_LARGEST_EFFECT = 4.0


class _ParameterPlan(NamedTuple):
    """A distributional parameter's predictor, the prior on its fixed effects, and their start."""

    predictor: PredictorPlan
    prior: FixedPrior
    start: Array


def with_distributional_predictors(base: Plan, inputs: Inputs, whole: WholeTable) -> Plan:
    """Return the plan of `inputs`, given the `base` plan, in which only the mean has a predictor."""
    mode = base.find_base_mode()
    predictors = []
    priors = [base.fixed_prior]
    starts = [mode.coefficients]
    cautions = list(base.cautions)
    for name in inputs.family.predicted:
        planned = _plan_parameter(base, inputs, mode, name, whole)
        predictors.append(planned.predictor)
        priors.append(planned.prior)
        starts.append(planned.start)
        cautions += _cautions_about(planned.predictor, whole.values)

    free = _remaining_free_values(base.inputs.family, mode.free, inputs.family.predicted)
    # The pilot fits take the rows for independent.
    plan = replace(
        base,
        inputs=inputs,
        fixed_prior=joined_priors(priors),
        rows=rows_on_demand(inputs, base.values),
        base_mode=mode._replace(coefficients=np.concatenate(starts), free=free),
        cautions=cautions,
        predictors=[_reweighted_mean(base, mode.weighted_gram), *predictors],
    )
    for _ in range(_PILOT_FITS):
        plan = _after_pilot_fit(base, plan)
    return plan


def _plan_parameter(
    base: Plan, inputs: Inputs, mode: BaseMode, name: str, whole: WholeTable
) -> _ParameterPlan:
    """Plan one distributional parameter's predictor, about its constant in the base model."""
    design = inputs.design.only(name)
    values = base.values
    family = base.inputs.family
    n_rows = len(inputs.table)

    # `typical` is the parameter's constant in the base model, on its link scale and less any offset.
    parameters = inputs.observations.on_rows(family.parameters(mode.free[None]))
    information = family.own_information(inputs.observations, mode.eta[None], parameters, name)[0]
    offset = design.offset(values, name)
    link = LINKS[family.link_of(name)]
    typical = link.apply(parameters[name]).item()
    if offset is not None:
        typical -= offset.mean()

    products = cross_products(design, values, np.full((n_rows, 1), typical))
    weighted = _weighted_gram(design, values, information)
    whole_gram = whole.gram_or(design, products.gram, n_rows)
    fixed = build_fixed_effects(design, whole_gram, whole.n_rows)
    flat_prior = stated_prior(None, fixed.to_user)
    check_groups_identified(design, whiten(fixed, weighted, flat_prior), weighted)
    sizes = data_sizes(inputs, typical_effect=1.0, largest_effect=_LARGEST_EFFECT)
    predictor = plan_predictor(design, values, whole_gram, weighted, fixed, sizes)
    if name == family.spread:
        check_spread_predictor(base.inputs, values, base.whitened, predictor)
    levels_off_at = family.parameter(name).levels_off
    prior = _fixed_effects_prior(inputs, name, predictor, typical, levels_off_at)

    # Start from the least-squares fit of the fixed columns to the typical value.
    fixed_gram = fixed.transform.T @ (products.gram @ fixed.transform)
    start = solve_positive(fixed_gram, products.moment[:, 0] @ fixed.transform)
    return _ParameterPlan(predictor=predictor, prior=prior, start=start)


def _fixed_effects_prior(
    inputs: Inputs, name: str, predictor: PredictorPlan, typical: float, levels_off_at: str
) -> FixedPrior:
    """Return the user's prior on a parameter's fixed effects, or the default about `typical`.

    `levels_off_at` names the end of the parameter's range towards which the likelihood tends to a
    constant. It is empty if there is none.
    """
    fixed = predictor.fixed
    has_fixed_effects = len(fixed.to_user) > 0
    if levels_off_at and inputs.coef_prior == "flat" and has_fixed_effects:
        raise DataError(
            f"{inputs.parameter_formulas[name]}: the likelihood levels off as {name} goes to "
            f"{levels_off_at}, so under a flat prior the posterior is improper. Remove "
            "coef_prior='flat' to use the default, which is too vague to matter wherever the data "
            "decide."
        )
    if inputs.coef_prior is None and has_fixed_effects:
        sd = _DEFAULT_SD_IF_LEVELLING_OFF if levels_off_at else _DEFAULT_SD
        own_sd = inputs.family.parameter(name).formula_sd
        return distributional_prior(fixed, predictor.gram, typical, own_sd or sd)
    return stated_prior(inputs.coef_prior, fixed.to_user)


def _cautions_about(predictor: PredictorPlan, values: Values) -> list[str]:
    """Return a predictor's warnings, of wild values and of confounded terms."""
    cautions = check_coverage(predictor.design, values, predictor.gram)
    confounding = confounding_note(predictor.design, predictor.fixed.effects.confounded)
    if confounding:
        cautions.append(confounding)
    return cautions


def _remaining_free_values(base_family: Family, free: Array, predicted: list[str]) -> Array:
    """Return the base model's free values, without those of the parameters that get a predictor."""
    kept = [
        free[columns]
        for parameter, columns in base_family.estimated
        if parameter.name not in predicted
    ]
    return np.concatenate(kept) if kept else np.zeros(0)


def _weighted_gram(design: Design, values: Values, weights: Array) -> Matrix:
    """Return ``A'WA``, for the design's basis ``A``."""
    no_responses = np.zeros((len(weights), 0))
    return cross_products(design, values, no_responses, weights).gram


def _reweighted_mean(base: Plan, weighted: Matrix) -> PredictorPlan:
    """Plan the mean's predictor again, under other `weighted` cross-products."""
    mean = base.mean
    return plan_predictor(mean.design, base.values, mean.gram, weighted, mean.fixed, mean.sizes)


def _after_pilot_fit(base: Plan, plan: Plan) -> Plan:
    """Return the plan with the mean's weights taken at the mode of this one."""
    with np.errstate(all="ignore"):
        posterior = posterior_of(plan)
        # The first of the extreme starts is the one with stiff smooths.
        mode = climb(posterior, extreme_starts(posterior)[0])
        pilot = posterior.transform @ mode.theta
        free = mode.free[posterior.likelihood_columns]
        weights = plan.rows().row_weights(
            plan.inputs.family.working_weights, pilot[None], free[None]
        )
    if not np.isfinite(weights).all():
        formulas = " and ".join(plan.inputs.parameter_formulas.values())
        raise DataError(
            f"{formulas} lets the noise shrink to nothing on some rows. Look for a run of equal "
            "responses, or lower k."
        )
    weighted = _weighted_gram(base.inputs.design, base.values, weights)
    mean = _reweighted_mean(base, weighted)
    return replace(plan, predictors=[mean, *plan.predictors[1:]], pilot=pilot)
