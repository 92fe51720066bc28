"""Read and check everything that a user passes to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pcgam.assembly.arguments.complete_rows import read_complete_rows
from pcgam.assembly.arguments.followed_terms import with_followed_terms
from pcgam.assembly.arguments.formulas import Formulas, read_formulas
from pcgam.assembly.arguments.weights import WEIGHTS_ARRAY, read_weights
from pcgam.censoring.reading import read_response
from pcgam.censoring.reporting import EXACT_VALUES, Reporting
from pcgam.data.table import Table
from pcgam.dependence.from_formula import DEPENDENCE_CALLS, read_dependence
from pcgam.design.design import MEAN, Design, build_predictor, source_names
from pcgam.errors import DataError, FormulaError, NotFinite, warn
from pcgam.families import non_detects
from pcgam.families.base import Family
from pcgam.families.contract import check_derivatives
from pcgam.families.grades import refuse_labels
from pcgam.families.observations import Observations
from pcgam.formula.expression import expression, parse_expression
from pcgam.formula.history import History
from pcgam.formula.parser import ParsedFormula
from pcgam.formula.tokens import split, tokenize
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.priors.coefficients import check_coef_prior
from pcgam.record.inputs import Inputs


def read_inputs(
    formula: Any,
    data: Any,
    family: Family,
    weights: Any,
    sigma: Any,
    coef_prior: Any,
    context: Mapping[str, Any] | None,
    histories: Mapping[str, History] | None = None,
) -> tuple[Inputs, Values]:
    """Return the inputs, and the values of the design's variables.

    A refit to some rows is given the `histories` of them all, under the texts of their calls.
    """
    check_coef_prior(coef_prior)
    context = _checked_context(context)
    weights_column = weights if isinstance(weights, str) else None
    formulas = read_formulas(
        formula, sigma, family=family, data=data, context=context, weights_column=weights_column
    )
    rows = read_complete_rows(data, formulas, context, weights, histories or {})
    learner = Learner(rows.table, rows.context)
    learner.histories = rows.histories
    design, factors = _learn_design(formulas, family, learner)
    row_weights = _row_weights(rows.table, weights, weights_column)
    family = _adapt_family(family, factors, row_weights)
    if coef_prior == "flat":
        family = family.for_flat_prior()
    response, observations, reporting = _read_left_side(formulas, family, learner, row_weights)
    design = with_followed_terms(design, formulas, family, learner)
    family = replace(family, predicted=design.parameters[1:])
    _refuse_dates(response, design.offsets)
    observations = _with_offset_and_levels(observations, design, factors, learner.values)
    dependence = read_dependence(
        formulas.dependence_calls, family, learner, terms=design.predictors[0].terms
    )

    inputs = Inputs(
        formula=formulas.mean_text,
        design=design,
        table=rows.table,
        response=response,
        family=family,
        observations=observations,
        factors=factors,
        weights_column=weights_column,
        coef_prior=coef_prior,
        gaps=rows.gaps,
        n_dropped=rows.n_dropped,
        dependence=dependence,
        reporting=reporting,
        spare=rows.spare,
        option_constants=learner.option_constants,
        parameter_formulas=_formulas_to_record(formulas, family),
    )
    check_derivatives(inputs.mean_only().family, observations)
    design.context = _context_in_use(inputs.variables(), learner)
    if inputs.gaps:
        warn(inputs.dropped_note())
    return inputs, learner.values


def _checked_context(context: Any) -> dict[str, Any]:
    if not isinstance(context, Mapping | None):
        raise FormulaError(f"context must be a dict of names and values, but is {context!r:.60}.")
    return dict(context or {})


def _learn_design(
    formulas: Formulas, family: Family, learner: Learner
) -> tuple[Design, dict[str, Variable]]:
    """Return the predictors, and the factor of any parameter that has a value for each level."""
    mean = formulas.mean_without_dependence
    # Thresholds do an intercept's work, whether or not the formula removes it.
    if family.support.graded:
        mean = replace(mean, intercept=True)
    predictors = [build_predictor(MEAN, mean, learner)]
    factors = {}
    for name, parsed in formulas.parameters.items():
        text = formulas.parameter_texts[name]
        factor = _noise_factor(text, parsed, learner) if name == "sigma" else None
        if factor:
            factors[name] = factor
        else:
            _check_parameter_formula(text, parsed, family)
            predictors.append(build_predictor(name, parsed, learner))
    return Design(predictors=predictors, context={}), factors


def _noise_factor(text: str, parsed: ParsedFormula, learner: Learner) -> Variable | None:
    """Return the factor in a formula such as ``sigma ~ g`` or ``sigma ~ a:b``: one sd for each level.

    It is None for any other formula, such as one with a number or a smooth, which gets a predictor.
    """
    if parsed.specials or parsed.offsets:
        return None
    right_side = split(tokenize(text), "~")[1]
    has_several_terms = len(split(right_side, "+", "-", "/", "^", ".", "%in%")) > 1
    if has_several_terms or right_side[0].text == "(" or not parsed.parametric:
        return None
    parts = [parse_expression(part).text for part in split(right_side, ":", "*")]
    if not all(learner.variable(part, single=False).is_factor for part in parts):
        return None
    return learner.grouping(":".join(parts))


def _check_parameter_formula(text: str, parsed: ParsedFormula, family: Family) -> None:
    """Refuse what cannot go with a predictor for a distributional parameter."""
    for call in parsed.specials:
        if call.name in DEPENDENCE_CALLS:
            raise FormulaError(
                f"{text}: {call.name}() goes in the response's formula. Move it there."
            )
    if "noise_prior=" in family.noise_arguments():
        raise FormulaError(
            f"{text}: noise_prior= is for one sd, or one for each level. Remove it; coef_prior= covers "
            "this formula's fixed effects."
        )


def _row_weights(table: Table, weights: Any, weights_column: str | None) -> Array | None:
    if weights is None:
        return None
    return read_weights(table, weights_column or WEIGHTS_ARRAY)


def _adapt_family(family: Family, factors: dict[str, Variable], weights: Array | None) -> Family:
    """Tell the family which parameters have levels, and what the weights are."""
    n_levels = {name: len(factor.levels) for name, factor in factors.items()}
    family = replace(family, n_levels=n_levels)
    if weights is None:
        return family
    return family.for_weights(weights)


def _read_left_side(
    formulas: Formulas, family: Family, learner: Learner, weights: Array | None
) -> tuple[Variable, Observations, Reporting]:
    """Read the response, whether it is censored or not."""
    censoring = formulas.censoring
    try:
        if censoring:
            return read_response(censoring, family, learner, weights)
        return _read_exact_response(formulas.mean.response, family, learner, weights)
    except NotFinite as error:
        text = censoring.args[0] if censoring else formulas.mean.response
        raise non_detects.with_advice(error, text, learner.table) from None


def _read_exact_response(
    text: str, family: Family, learner: Learner, weights: Array | None
) -> tuple[Variable, Observations, Reporting]:
    """Read a left side that is a plain expression."""
    # Only events and grades can be labels. For any other family, text is a mistake.
    if not (family.support.has_trials or family.support.graded):
        column = learner.table.columns.get(text.strip("`"))
        # Ordered categories are often named as bounds are, such as "<5".
        if column is None or not column.order:
            non_detects.refuse_marked_text(text, learner.table)
        refuse_labels(text, learner.table, family.name)
    response, observations = family.read(text, learner, weights)
    return response, observations, EXACT_VALUES


def _refuse_dates(response: Variable, offsets: list[Variable]) -> None:
    """Refuse dates, whose number of days since 1970 would pass for a count, or for an offset."""
    for variable in (response, *offsets):
        if variable.kind == "date":
            raise DataError(
                f"{variable.text} holds dates, but a response or an offset needs numbers. Subtract "
                "another column of dates to get days."
            )


def _with_offset_and_levels(
    observations: Observations, design: Design, factors: dict[str, Variable], values: Values
) -> Observations:
    """Add the mean's offset, and each row's level for any parameter that differs by level."""
    levels = {name: values[factor.key] for name, factor in factors.items()}
    return replace(observations, offset=design.offset(values), levels=levels)


def _formulas_to_record(formulas: Formulas, family: Family) -> dict[str, str]:
    """Return the distributional parameters' formulas, except a ``sigma=`` that made no predictor."""
    if formulas.given_as_list or family.predicted:
        return formulas.parameter_texts
    return {}


def _context_in_use(variables: list[Variable], learner: Learner) -> dict[str, Any]:
    """Return the constants and functions of the context that the variables refer to.

    Only these are kept with the model, for new rows, and saved with its fit.
    """
    context = learner.context
    in_use = {}
    for name in source_names(variables):
        if name in context and name not in learner.table.columns:
            in_use[name] = context[name]
    for variable in variables:
        for name in expression(variable.text).functions:
            if callable(context.get(name)):
                in_use[name] = context[name]
    return in_use
