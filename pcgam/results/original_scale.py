"""Undo the transform of a response such as ``log(no3)``."""

import ast

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, warn
from pcgam.formula.expression import expression
from pcgam.formula.inverse import Inverse, invert
from pcgam.record.inputs import Inputs

# The transforms of two bounds are compared on about this many of the responses.
_PROBES = 100
# Two transforms are the same if they differ by no more than this share, which is rounding.
_RELATIVE_ROUNDING = 1e-9


def as_modelled(inputs: Inputs) -> Inverse:
    """Return the inverse that leaves the response as the formula has it."""
    return Inverse(steps=[], rest=expression(inputs.response.text).tree)


def original_scale(inputs: Inputs, required: bool) -> Inverse:
    """Return the function that takes a response such as ``log(y)`` back to its column, ``y``.

    If the transform cannot be undone as a whole, that is an error if it is `required`. Otherwise
    the function goes as far as is sound, which may be nowhere. A way back that ends at a ratio of two
    columns is accepted, with a warning.
    """
    if inputs.family.support.has_trials or inputs.family.support.graded:
        return as_modelled(inputs)
    # A response that is given as an interval has an inverse for each bound, and any other just one.
    bound_inverses = inverses(inputs)
    inverse = bound_inverses[-1]
    if len(bound_inverses) > 1 and not _agree_on_responses(inputs, inverse, bound_inverses[0]):
        if not required:
            return as_modelled(inputs)
        raise FormulaError(
            f"The bounds {inputs.response.name} have different transforms, so there is no one original "
            "scale. Write both alike, as in interval(log(low), log(high))."
        )

    text = inputs.response.text
    # The mean of a count, unlike the centre of symmetric noise, survives only a linear transform.
    centre_survives = _has_median(inputs) or (inverse.linear and inverse.complete)
    if not centre_survives:
        if required and inverse.steps:
            raise _cannot_undo_error(text) if not inverse.complete else _no_centre_error(inputs)
        return as_modelled(inputs)
    if inverse.complete or not required:
        return inverse
    if inverse.steps and _is_ratio(inverse.rest):
        warn(f"The original scale of {text} is that of the ratio {ast.unparse(inverse.rest)}.")
        return inverse
    raise _cannot_undo_error(text)


def _has_median(inputs: Inputs) -> bool:
    """Tell whether the median is known, which that of skewed noise plus a hidden process is not."""
    if inputs.dependence.latent_series:
        return inputs.family.mean_is_eta
    return inputs.family.additive_noise


def _agree_on_responses(inputs: Inputs, upper: Inverse, lower: Inverse) -> bool:
    """Tell whether the inverses of two bounds give the same values."""
    stride = 1 + len(inputs.table) // _PROBES
    probes = inputs.observations.y[::stride]
    return np.allclose(upper(probes), lower(probes), rtol=_RELATIVE_ROUNDING, atol=0)


def _no_centre_error(inputs: Inputs) -> FormulaError:
    return FormulaError(
        f"With family={inputs.family.name!r} the model gives the mean of {inputs.response.text}, "
        "and undoing the transform would not give a mean or a median. Fit the response as it is, or "
        "transform the result of predict_draws(kind='observation') yourself."
    )


def _cannot_undo_error(response: str) -> FormulaError:
    return FormulaError(
        f"The response {response} has no transform that pcgam can undo as a whole. It undoes shifts, "
        "factors, logs, powers, logit and scale() of one column. Transform the result of "
        "predict_draws() yourself."
    )


def inverses(inputs: Inputs) -> list[Inverse]:
    """Return the inverse of the response, or of each of its two bounds."""
    columns = inputs.reporting.columns(inputs.table)
    variables = inputs.reporting.response_variables(inputs.response)
    return [invert(variable.text, columns, inputs.design.context) for variable in variables]


def scale_name(inputs: Inputs, inverse: Inverse) -> str:
    """Name what an inverse leads to."""
    if not inverse.steps:
        return inputs.response.name
    if len(inputs.reporting.response_variables(inputs.response)) > 1:
        return " to ".join(ast.unparse(bound.rest) for bound in inverses(inputs))
    return ast.unparse(inverse.rest)


def _is_ratio(node: ast.expr) -> bool:
    """Tell whether an expression is one column divided by another."""
    match node:
        case ast.BinOp(ast.Name(), ast.Div(), ast.Name()):
            return True
    return False


def table_as_fitted(inputs: Inputs) -> Table:
    """Return the fitted table, with the response that was really fitted.

    A model can be fitted to other values of its response, while its table keeps the first ones. The
    new values then replace them if the transform can be undone. Otherwise the response's columns
    are left out.
    """
    if not inputs.has_other_response:
        return inputs.table
    all_but_response = inputs.variables()[1:]
    still_used = {*source_names(all_but_response), inputs.weights_column}
    replaced = set(source_names([inputs.response])) - still_used
    columns = {
        name: column for name, column in inputs.table.columns.items() if name not in replaced
    }
    (inverse,) = inverses(inputs)
    if isinstance(inverse.rest, ast.Name) and inverse.rest.id in replaced:
        values = inverse(inputs.observations.rate)
        if not inputs.table.columns[inverse.rest.id].coded:
            columns = {inverse.rest.id: Column(values=values), **columns}
    return Table(columns, inputs.table.index)
