"""Read and check everything that a user passes to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam import limits
from pcgam.data.frames import as_frame, column_names, narrowed, own_columns, shift_note
from pcgam.data.table import Table, read_table
from pcgam.design.design import MEAN, Design, build_predictor, source_names
from pcgam.design.series import Series
from pcgam.errors import DataError, FormulaError, check_choice, check_number, listing, warn
from pcgam.families import FAMILIES
from pcgam.families.base import Family, Support
from pcgam.families.censored import Censorable
from pcgam.families.censoring import censoring_call, check_missing, read_censored
from pcgam.families.contract import check_declared, check_derivatives
from pcgam.families.gaussian import Gaussian
from pcgam.formula.calls import Call
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.expression import expression, parse_expression
from pcgam.formula.functions import CONSTANTS
from pcgam.formula.parser import ParsedFormula, parse_formula
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.priors.coefficients import check_coef_prior
from pcgam.priors.gamma import Gamma
from pcgam.record.inputs import Inputs
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.mgcv_syntax import UNKNOWN_CALLS

_WEIGHTS_ARRAY = "weights="


def read_inputs(
    formula: str,
    data: Any,
    family: str,
    weights: Any,
    sigma: Any,
    noise_prior: Any,
    coef_prior: Any,
    context: Mapping[str, Any] | None,
) -> tuple[Inputs, Values]:
    """Return the inputs, and the values of the design's variables."""
    check_choice("family", family, FAMILIES)
    check_coef_prior(coef_prior)
    if not isinstance(context, Mapping | None):
        raise FormulaError(f"context must be a dict of names and values, but is {context!r:.60}.")
    context = dict(context or {})
    weights_column = weights if isinstance(weights, str) else None
    # A function of the user's own keeps its name, unless that is one of the first four terms'.
    own = {name for name in context if callable(context[name])} - {"s", "te", "re", "mrf"}
    specials = [name for name in (*PENALISED_TERMS, *UNKNOWN_CALLS, "ar1") if name not in own]
    parsed = parse_formula(
        formula, specials, own_columns(data) if isinstance(formula, str) else [], weights_column
    )
    noise_text = _noise_grouping(sigma)

    names = _names_read(parsed, noise_text)
    wanted = [name for name in names if name not in context and name not in CONSTANTS]
    frame = as_frame(data, wanted, [*names, weights_column or ""])
    if isinstance(data, xr.Dataset) and {*names} <= {*column_names(frame), *context, *CONSTANTS}:
        frame = narrowed(data, [*names, weights_column or ""], expression(parsed.response).names)
    context |= {name: _plain(context[name], len(frame)) for name in names if name in context}
    censored = censoring_call(parsed.response, own)
    if censored:
        check_missing(censored, frame, context)
    table, gaps = _complete_rows(frame, names, context, weights)
    learner = Learner(table, context)
    serial = [call for call in parsed.specials if call.name == "ar1"]
    parsed.specials = [call for call in parsed.specials if call.name != "ar1"]
    design = Design([build_predictor(MEAN, parsed, learner)], {})
    factors = {"sigma": _noise_factor(noise_text, learner)} if noise_text else {}
    distribution = _make_family(family, sigma, factors, noise_prior)
    row_weights = None if weights is None else read_weights(table, weights_column or _WEIGHTS_ARRAY)

    censoring = None
    if censored:
        _check_censorable(censored, distribution)
        censoring, observations = read_censored(censored, learner, row_weights)
        response = censoring.response
    else:
        _check_response_kind(parsed.response, table, distribution)
        response, observations = distribution.read(parsed.response, learner, row_weights)
    _refuse_dates(response, design.offsets)
    observations = replace(
        observations,
        offset=design.offset(learner.values),
        levels={name: learner.values[factor.key] for name, factor in factors.items()},
    )
    check_derivatives(distribution, observations)
    inputs = Inputs(
        formula, design, table, response, distribution, observations, factors, weights_column,
        coef_prior, gaps, len(frame) - len(table), _series(serial, distribution, learner), censoring,
    )  # fmt: skip
    design.context = _context_in_use(inputs.variables(), learner)
    if gaps:
        warn(inputs.dropped_note())
    return inputs, learner.values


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


def _check_censorable(call: Call, family: Family) -> None:
    if not isinstance(family, Censorable):
        able = [name for name, kind in FAMILIES.items() if issubclass(kind, Censorable)]
        raise FormulaError(
            f"{call.text}: family={family.name!r} cannot be censored. Use one of {listing(able)}; "
            "for counts, on their logarithm or square root."
        )


def _series(calls: list[Call], family: Family, learner: Learner) -> Series | None:
    if len(calls) > 1:
        raise FormulaError(
            f"{calls[0].text} and {calls[1].text}: the noise has one ar1(). Keep one."
        )
    if calls and type(family) is not Gaussian:
        time = ":".join([*filter(None, [calls[0].options.get("by")]), *calls[0].args[:1]]) or "time"
        raise FormulaError(
            f"{calls[0].text} is for Gaussian noise, not family={family.name!r}. In its place, give "
            f"each time an effect of its own with (1 | {time}), beside a curve of time; or use "
            "family='gaussian' on a transformed response."
        )
    return Series.from_call(calls[0], learner) if calls else None


def _check_response_kind(text: str, table: Table, family: Family) -> None:
    column = table.columns.get(text.strip("`"))
    if (
        column is not None
        and column.coded
        and len(column.levels) == 2
        and family.support is not Support.SUCCESSES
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


def _names_read(parsed: ParsedFormula, noise_text: str) -> list[str]:
    texts = [
        parsed.response,
        *parsed.offsets,
        *(text for term in parsed.parametric for text in term),
    ]
    groupings = [text for call in parsed.specials for text in (*call.args, call.options.get("by"))]
    for text in filter(None, [*groupings, noise_text]):
        texts += [text_of(part) for part in split(tokenize(text), ":")]
    return list(dict.fromkeys(name for text in texts for name in expression(text).names))


def _complete_rows(
    frame: pd.DataFrame, names: list[str], context: dict[str, Any], weights: Any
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
        extra[_WEIGHTS_ARRAY] = weights
    table, _, gaps = read_table(frame, columns, extra)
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


def _noise_grouping(sigma: Any) -> str:
    """Return the grouping in ``sigma="~ g"``, or an empty string."""
    if not isinstance(sigma, str):
        return ""
    sides = split(tokenize(sigma), "~")
    if len(sides) != 2 or text_of(sides[0]) not in ("", "sigma") or not sides[1]:
        raise FormulaError(
            f"sigma must be a number or a formula such as '~ season', not {sigma!r}."
        )
    right = sides[1][2:] if text_of(sides[1][:2]) in ("0 +", "1 +") else sides[1]
    factors = split(right, ":", "*")
    if (
        len(split(right, "+", "-", "|", "/")) > 1
        or not all(factors)
        or (right[0].text in PENALISED_TERMS and len(right) > 1 and right[1].text == "(")
    ):
        raise FormulaError(
            f"sigma={sigma!r}: the noise has one sd for each level of a factor. Name one, as in "
            "'~ season', or their combinations, as in '~ season:site'."
        )
    return (
        "" if text_of(right) == "1" else ":".join(parse_expression(part).text for part in factors)
    )


def _noise_factor(text: str, learner: Learner) -> Variable:
    for part in map(text_of, split(tokenize(text), ":")):
        if not learner.variable(part).is_factor:
            raise FormulaError(
                f"sigma='~ {text}': {part} is numeric, but the noise has one sd for each level of a "
                f"factor. Write factor({part}), or use weights= for noise that follows a number."
            )
    return learner.grouping(text)


def _make_family(name: str, sigma: Any, factors: dict[str, Variable], noise_prior: Any) -> Family:
    kind = FAMILIES[name]
    check_declared(kind)
    if not issubclass(kind, Gaussian):
        if sigma is not None or noise_prior is not None:
            raise FormulaError(f"family={name!r} has no noise sd. Remove sigma= and noise_prior=.")
        return kind(name)
    known = None if sigma is None or isinstance(sigma, str) else check_number("sigma", sigma)
    if known is not None:
        check_number("sigma", known, 1 / limits.MAGNITUDE, limits.MAGNITUDE)
    family = kind(name, known, n_levels={name: len(x.levels) for name, x in factors.items()})
    if noise_prior is None:
        return family
    if not isinstance(noise_prior, Gamma):
        raise FormulaError(f"noise_prior must be pcgam.gamma(a, b), but is {noise_prior!r}.")
    if known is not None:
        raise FormulaError("A known sigma has no prior. Give either sigma= or noise_prior=.")
    return replace(family, noise_shape=noise_prior.a, noise_rate=noise_prior.b)
