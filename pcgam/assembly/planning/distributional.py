"""Add the predictors of own parameters, such as a smooth ``sigma``, to the plan of a mean.

Their smooths count degrees of freedom under their parameter's Fisher information at the base model.
The mean's smooths cannot: their weights now change along the rows, by as much as the data say. So
those are the working weights of a pilot fit, and stay put from then on.
"""

import functools
from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.base_model import BaseMode, fit_base_model
from pcgam.assembly.planning.data_sizes import data_sizes
from pcgam.assembly.planning.least_squares import whiten
from pcgam.assembly.planning.linked_base import own_parameter_prior
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.predictor import PredictorPlan, plan_predictor
from pcgam.assembly.propriety.vanishing_noise import check_groups_identified, check_spread_predictor
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.design.confounding import confounding_note
from pcgam.design.coverage import check_coverage
from pcgam.design.fixed import build_fixed_effects
from pcgam.design.products import cross_products
from pcgam.errors import DataError
from pcgam.families.links import LINKS
from pcgam.likelihoods.row_reader import held_rows
from pcgam.linalg import Array, dense, side_by_side, solve_positive
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.record.inputs import Inputs
from pcgam.samplers.modes import climb, extreme_starts

# The default sd of a predictor about its constant. The likelihood levels off towards a large shape or
# a small chance of extra zeros, and there only this prior holds them.
_SD, _SD_IF_UNBOUNDED = 10.0, 3.0
_PILOT_FITS = 2
# As for events, the default U asks for no curve with a larger sd than this on the link scale.
_LARGEST_EFFECT = 4.0


def with_distributional_predictors(base: Plan, inputs: Inputs) -> Plan:
    """Return the plan of `inputs`, given that of the same model with constant own parameters."""
    mode = base.base_mode or fit_base_model(
        base.rows(), inputs.observations, base.fixed, lambda _: base.fixed_prior
    )
    plans: list[PredictorPlan] = []
    priors, starts, cautions = [base.fixed_prior], [mode.coefficients], list(base.cautions)
    for name in inputs.family.predicted:
        plan, prior, start = _plan_own(base, inputs, mode, name)
        cautions += check_coverage(plan.design, base.values, plan.gram)
        cautions += filter(None, [confounding_note(plan.design, plan.fixed.effects.confounded)])
        plans, priors, starts = [*plans, plan], [*priors, prior], [*starts, start]
    kept = [
        own
        for parameter, own in base.inputs.family.estimated
        if parameter.name not in inputs.family.predicted
    ]
    free = np.concatenate([[], *(mode.free[own] for own in kept)])
    roots, targets = zip(*priors, strict=True)
    # The pilot fits take the rows for independent.
    whole = replace(
        base,
        inputs=inputs,
        fixed_prior=FixedPrior(dense(side_by_side(roots)), np.concatenate(targets)),
        rows=functools.cache(functools.partial(held_rows, inputs.reader(base.values))),
        base_mode=mode._replace(coefficients=np.concatenate(starts), free=free),
        cautions=cautions,
        predictors=[_reweighted(base, mode.weighted_gram), *plans],
    )
    for _ in range(_PILOT_FITS):
        whole = _after_pilot_fit(base, whole)
    return whole


def _plan_own(
    base: Plan, inputs: Inputs, mode: BaseMode, name: str
) -> tuple[PredictorPlan, FixedPrior, Array]:
    """Return one own parameter's plan, the prior on its fixed effects, and where they start."""
    design, values, family, n_rows = (
        inputs.design.only(name),
        base.values,
        base.inputs.family,
        len(inputs.table),
    )
    parameters = family.parameters(mode.free[None])
    information = family.own_information(inputs.observations, mode.eta[None], parameters, name)[0]
    offset, typical = (
        design.offset(values, name),
        LINKS[family.link_of(name)].apply(parameters[name]).item(),
    )
    typical -= 0 if offset is None else offset.mean()
    products = cross_products(design, values, np.full((n_rows, 1), typical))
    weighted = cross_products(design, values, np.zeros((n_rows, 0)), information).gram
    fixed = build_fixed_effects(design, products.gram, n_rows)
    check_groups_identified(
        design, whiten(fixed, weighted, stated_prior(None, fixed.to_user)), weighted
    )
    plan = plan_predictor(
        design, values, products.gram, weighted, fixed, data_sizes(inputs, 1.0, _LARGEST_EFFECT)
    )
    if name == family.spread:
        check_spread_predictor(base.inputs, values, base.whitened, plan)
    limit = family.parameter(name).levels_off
    if limit and inputs.coef_prior == "flat" and len(fixed.to_user):
        raise DataError(
            f"{inputs.parameter_formulas[name]}: the likelihood levels off as {name} goes to {limit}, "
            "so under a flat prior the posterior is improper. Remove coef_prior='flat' to use the "
            "default, which is too vague to matter wherever the data decide."
        )
    prior = stated_prior(inputs.coef_prior, fixed.to_user)
    if inputs.coef_prior is None and len(fixed.to_user):
        sd = _SD_IF_UNBOUNDED if limit else _SD
        prior = own_parameter_prior(fixed, products.gram, typical, sd)
    gram = fixed.transform.T @ (products.gram @ fixed.transform)
    return plan, prior, solve_positive(gram, products.moment[:, 0] @ fixed.transform)


def _reweighted(base: Plan, weighted: Array) -> PredictorPlan:
    mean = base.mean
    return plan_predictor(mean.design, base.values, mean.gram, weighted, mean.fixed, mean.sizes)


def _after_pilot_fit(base: Plan, plan: Plan) -> Plan:
    """Return the plan with the mean's weights taken at the mode of this one."""
    with np.errstate(all="ignore"):
        posterior = posterior_of(plan)
        mode = climb(posterior, extreme_starts(posterior)[0])
        pilot, free = posterior.transform @ mode.theta, mode.free[posterior.likelihood_columns]
        weights = plan.rows().row_weights(
            plan.inputs.family.working_weights, pilot[None], free[None]
        )
    if not np.isfinite(weights).all():
        raise DataError(
            f"{' and '.join(plan.inputs.parameter_formulas.values())} lets the noise shrink to "
            "nothing on some rows. Look for a run of equal responses, or lower k."
        )
    weighted = cross_products(
        base.inputs.design, base.values, np.zeros((len(weights), 0)), weights
    ).gram
    return replace(
        plan, predictors=[_reweighted(base, weighted), *plan.predictors[1:]], pilot=pilot
    )
