"""Plan a likelihood that is a product of separate models, as a hurdle's is.

Each submodel is planned by itself, on its own rows. So its priors, checks and notes are those of a
separate fit, except for its knots and its centring, which span all the rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan, rows_on_demand
from pcgam.assembly.planning.whole_table import WholeTable
from pcgam.assembly.propriety.telling_rows import check_rows_tell_enough
from pcgam.design.design import MEAN, Design
from pcgam.errors import DataError, plural
from pcgam.families.base import Submodel
from pcgam.families.observations import Observations
from pcgam.formula.variable import Values
from pcgam.likelihoods.noise import NoiseOfFirstSubmodel
from pcgam.linalg import Array
from pcgam.priors.coefficients import joined_priors
from pcgam.record.inputs import Inputs

# What plans one submodel, given its inputs, its values and all the rows.
Planner = Callable[[Inputs, Values, WholeTable], Plan]


def plan_submodels(inputs: Inputs, values: Values, plan_one: Planner) -> Plan:
    """Return the plan of `inputs`, whose rows are independent."""
    whole = WholeTable(values=values, n_rows=len(inputs.table))
    plans = {}
    for submodel in inputs.family.submodels(inputs.observations):
        # A chance that is one constant has nothing to plan.
        if submodel.parameter and submodel.parameter not in inputs.family.predicted:
            continue
        own_values = {key: column[submodel.rows] for key, column in values.items()}
        own_inputs = _inputs_of(submodel, inputs, own_values)
        check_rows_tell_enough(inputs, submodel, own_inputs, own_values, whole)
        try:
            plans[submodel.parameter] = plan_one(own_inputs, own_values, whole)
        except DataError as error:
            if not submodel.rows_name:
                raise
            rows = plural(len(submodel.y), "row")
            raise DataError(f"In the {rows}{submodel.rows_name}: {error}") from None
    return _joined(inputs, values, plans)


def _inputs_of(submodel: Submodel, inputs: Inputs, values: Values) -> Inputs:
    """Return a submodel as a model of its own, given the `values` in its rows."""
    own = replace(inputs.take(submodel.rows), family=submodel.family)
    if not submodel.parameter:
        names = [MEAN, *submodel.family.predicted]
        predictors = [inputs.design.only(name).predictors[0] for name in names]
        return replace(own, design=Design(predictors=predictors, context=inputs.design.context))

    (predictor,) = inputs.design.only(submodel.parameter).predictors
    design = Design(predictors=[replace(predictor, parameter=MEAN)], context=inputs.design.context)
    observations = Observations(
        y=submodel.y, weights=own.observations.weights, offset=design.offset(values)
    )
    return replace(own, design=design, observations=observations, factors={})


def _joined(inputs: Inputs, values: Values, plans: dict[str, Plan]) -> Plan:
    """Put the submodels' plans side by side. Each is under its parameter, and the mean's is first."""
    first, *_ = every = list(plans.values())
    modes = [plan.find_base_mode() for plan in every]
    n_smooths = sum(len(plan.sampled.positions) for plan in every)
    noise = NoiseOfFirstSubmodel(
        family=inputs.family,
        shares=np.ones((n_smooths, 1)),
        of_first=first.noise,
        n_free=len(modes[0].free),
    )
    mode = modes[0]._replace(
        coefficients=np.concatenate([mode.coefficients for mode in modes]),
        free=np.concatenate([modes[0].free, _constant_chances(inputs)[noise.n_free :]]),
    )
    return Plan(
        inputs=inputs,
        values=values,
        predictors=[predictor for plan in every for predictor in plan.predictors],
        fixed_prior=joined_priors([plan.fixed_prior for plan in every]),
        whitened=first.whitened,
        rows=rows_on_demand(inputs, values),
        residuals=None,
        base_mode=mode,
        notes=_joined_notes(inputs, plans),
        cautions=[caution for plan in every for caution in plan.cautions],
        noise_of_submodels=noise,
    )


def _constant_chances(inputs: Inputs) -> Array:
    """Return a guess at all the free values, which ends with those of the constant chances."""
    family = inputs.family
    return family.free_start(inputs.observations, family.start(inputs.observations))


def _joined_notes(inputs: Inputs, plans: dict[str, Plan]) -> dict[str, str]:
    """Start each note with the predictor that it is about."""
    notes = {}
    for parameter, plan in plans.items():
        subject = inputs.family.predictor_name(inputs.response.name, parameter)
        for topic, note in plan.notes.items():
            key = f"{topic} in {parameter}" if parameter else topic
            notes[key] = f"This is about the {subject}. {note}"
    return notes
