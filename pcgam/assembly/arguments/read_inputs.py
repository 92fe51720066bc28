"""Read and check everything that a user passes to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam import limits
from pcgam.assembly.arguments.family_options import is_constant, noise_factor, split_formulas
from pcgam.censoring.flags import check_gaps
from pcgam.censoring.reading import censoring_call, read_response
from pcgam.censoring.reporting import EXACT_VALUES, Reporting
from pcgam.data.frames import as_frame, column_names, narrowed, own_columns, shift_note
from pcgam.data.table import Table, read_table
from pcgam.dependence.from_formula import DEPENDENCE_CALLS, read_dependence
from pcgam.design.design import MEAN, Design, build_predictor, source_names
from pcgam.errors import DataError, FormulaError, NotFinite, listing, warn
from pcgam.families import non_detects
from pcgam.families.base import Family
from pcgam.families.contract import check_derivatives
from pcgam.families.observations import Observations
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.functions import CONSTANTS
from pcgam.formula.parser import ParsedFormula, parse_formula
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.priors.coefficients import check_coef_prior
from pcgam.record.inputs import Inputs
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.mgcv_syntax import UNKNOWN_CALLS

WEIGHTS_ARRAY = "weights="


def read_inputs(
    formula: Any,
    data: Any,
    family: Family,
    weights: Any,
    sigma: Any,
    coef_prior: Any,
    context: Mapping[str, Any] | None,
) -> tuple[Inputs, Values]:
    """Return the inputs, and the values of the design's variables."""
    check_coef_prior(coef_prior)
    if not isinstance(context, Mapping | None):
        raise FormulaError(f"context must be a dict of names and values, but is {context!r:.60}.")
    context, weights_column = dict(context or {}), weights if isinstance(weights, str) else None
    listed, (formula, parameter_formulas) = (
        not isinstance(formula, str),
        split_formulas(formula, sigma, family),
    )
    # A function of the user's own keeps its name, unless that is one of the first four terms'.
    own = {name for name in context if callable(context[name])} - {"s", "te", "re", "mrf"}
    specials = [
        name for name in (*PENALISED_TERMS, *UNKNOWN_CALLS, *DEPENDENCE_CALLS) if name not in own
    ]
    columns = own_columns(data) if isinstance(formula, str) else []
    mean = parse_formula(formula, specials, columns, weights_column)
    columns = [name for name in columns if name not in expression(mean.response).names]
    parsed = {
        name: parse_formula(text, specials, columns, weights_column)
        for name, text in parameter_formulas.items()
    }
    parsed = {name: each for name, each in parsed.items() if not is_constant(each)}

    censored = censoring_call(mean.response, own)
    frame, names = _frame(data, mean, list(parsed.values()), context, weights_column)
    remarks = check_gaps(censored, frame, context) if censored else []
    table, gaps = _complete_rows(frame, names, context, weights, remarks)
    learner = Learner(table, context)
    dependence_calls = [call for call in mean.specials if call.name in DEPENDENCE_CALLS]
    mean.specials = [call for call in mean.specials if call.name not in DEPENDENCE_CALLS]
    predictors, factors = [build_predictor(MEAN, mean, learner)], {}
    for name, each in parsed.items():
        if name == "sigma" and (factor := noise_factor(parameter_formulas[name], each, learner)):
            factors[name] = factor
        else:
            _check_own_formula(parameter_formulas[name], each, family)
            predictors.append(build_predictor(name, each, learner))
    design = Design(predictors, {})
    n_levels = {name: len(factor.levels) for name, factor in factors.items()}
    family = replace(family, n_levels=n_levels, predicted=design.parameters[1:])

    row_weights = None if weights is None else read_weights(table, weights_column or WEIGHTS_ARRAY)
    if row_weights is not None:
        family = family.for_weights(row_weights)
    try:
        if censored:
            response, observations, reporting = read_response(
                censored, family, learner, row_weights
            )
        else:
            response, observations, reporting = _response(
                mean.response, family, learner, row_weights
            )
    except NotFinite as error:
        text = censored.args[0] if censored else mean.response
        raise non_detects.with_advice(error, text, table) from None
    _refuse_dates(response, design.offsets)
    levels = {name: learner.values[factor.key] for name, factor in factors.items()}
    observations = replace(observations, offset=design.offset(learner.values), levels=levels)
    inputs = Inputs(
        formula=formula,
        design=design,
        table=table,
        response=response,
        family=family,
        observations=observations,
        factors=factors,
        weights_column=weights_column,
        coef_prior=coef_prior,
        gaps=gaps,
        n_dropped=len(frame) - len(table),
        dependence=read_dependence(dependence_calls, family, learner),
        reporting=reporting,
        parameter_formulas=parameter_formulas if listed or family.predicted else {},
    )
    check_derivatives(inputs.mean_only().family, observations)
    design.context = _context_in_use(inputs.variables(), learner)
    if gaps:
        warn(inputs.dropped_note())
    return inputs, learner.values


def _frame(
    data: Any,
    mean: ParsedFormula,
    others: list[ParsedFormula],
    context: dict[str, Any],
    weights: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the data as a frame, and the names that the formulas read; settle arrays in `context`."""
    response = expression(mean.response).names
    names = list(
        dict.fromkeys([*response, *(n for each in (mean, *others) for n in _names_read(each))])
    )
    wanted = [name for name in names if name not in context and name not in CONSTANTS]
    frame = as_frame(data, wanted, [*names, weights or ""])
    if isinstance(data, xr.Dataset) and {*names} <= {*column_names(frame), *context, *CONSTANTS}:
        frame = narrowed(data, [*names, weights or ""], response)
    context |= {name: _plain(context[name], len(frame)) for name in names if name in context}
    return frame, names


def _response(
    text: str, family: Family, learner: Learner, weights: Array | None
) -> tuple[Variable, Observations, Reporting]:
    """Read a left side that is a plain expression."""
    if not family.support.has_trials:
        non_detects.refuse_marked_text(text, learner.table)
    _check_response_kind(text, learner.table, family)
    response, observations = family.read(text, learner, weights)
    return response, observations, EXACT_VALUES


def _check_own_formula(text: str, parsed: ParsedFormula, family: Family) -> None:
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


def read_weights(table: Table, name: str) -> Array:
    """Return a column of weights, all of them positive."""
    weights = numbers_of(name, table.columns[name])
    if table.columns[name].kind == "date":
        raise DataError(f"Weights must be numbers, but {name!r} holds dates. Name another column.")
    wrong = ~((weights > 0) & (weights < np.inf))
    if wrong.any():
        raise DataError(
            f"Weights must be positive and finite, but {name.rstrip('=')!r} has "
            f"{listing(weights[wrong], 3)} in {table.name_rows(wrong)}. Correct or drop those rows."
        )
    if (
        len(weights)
        and not 1 / limits.MAGNITUDE < weights.min() <= weights.max() < limits.MAGNITUDE
    ):
        raise DataError(
            f"Weights must lie between {1 / limits.MAGNITUDE:g} and {limits.MAGNITUDE:g}, but run from "
            f"{weights.min():g} to {weights.max():g}. Rescale them, or drop the extreme rows."
        )
    return weights


def _check_response_kind(text: str, table: Table, family: Family) -> None:
    column = table.columns.get(text.strip("`"))
    if (
        column is not None
        and column.coded
        and len(column.levels) == 2
        and not family.support.has_trials
    ):
        raise DataError(
            f"The response {text} holds two labels, {listing(column.levels)}, but family="
            f"{family.name!r} needs numbers. For the chance of one of them, use family='binomial'."
        )


def _refuse_dates(response: Variable, offsets: list[Variable]) -> None:
    """A count of days since 1970 would pass for a count, or for an offset."""
    for x in (response, *offsets):
        if x.kind == "date":
            raise DataError(
                f"{x.text} holds dates, but a response or an offset needs numbers. Subtract "
                "another column of dates to get days."
            )


def _plain(value: Any, n_rows: int) -> Any:
    """Return an array from the context as a column if it has a value a row, or else as a constant."""
    if not hasattr(value, "__array__") or isinstance(value, type):
        return value
    if np.shape(value)[:1] != (n_rows,):
        return np.asarray(value).tolist()
    return value if isinstance(value, pd.Series) else np.asarray(value)


def _names_read(parsed: ParsedFormula) -> list[str]:
    texts = [*parsed.offsets, *(text for term in parsed.parametric for text in term)]
    groupings = [text for call in parsed.specials for text in (*call.args, call.options.get("by"))]
    for text in filter(None, groupings):
        texts += [text_of(part) for part in split(tokenize(text), ":")]
    return [name for text in texts for name in expression(text).names]


def _complete_rows(
    frame: pd.DataFrame, names: list[str], context: dict[str, Any], weights: Any, remarks: list[str]
) -> tuple[Table, dict[str, int]]:
    available = set(column_names(frame))
    columns = [
        name for name in names if name in available or not (name in context or name in CONSTANTS)
    ]
    extra = {
        name: context[name]
        for name in names
        if name not in available and isinstance(context.get(name), np.ndarray | pd.Series)
    }
    if isinstance(weights, str):
        columns.append(weights)
    elif weights is not None:
        extra[WEIGHTS_ARRAY] = weights
    table, _, gaps = read_table(frame, columns, extra, remarks)
    shifted = shift_note(frame)
    if not len(table):
        cause = f"every row misses a value in {listing(gaps)}" if gaps else "the table is empty"
        advice = shifted or "Check the data, or leave a column out."
        raise DataError(f"There are no rows to fit: {cause}. {advice}")
    if shifted:
        warn(shifted)
    return table, gaps


def _context_in_use(variables: list[Variable], learner: Learner) -> dict[str, Any]:
    constants = [name for name in source_names(variables) if name not in learner.table.columns]
    functions = [name for x in variables for name in expression(x.text).functions]
    used = {name: learner.context[name] for name in constants if name in learner.context}
    return used | {
        name: learner.context[name] for name in functions if callable(learner.context.get(name))
    }
