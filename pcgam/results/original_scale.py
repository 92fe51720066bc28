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


def as_modelled(inputs: Inputs) -> Inverse:
    """Return the inverse that leaves the response as the formula has it."""
    return Inverse([], expression(inputs.response.text).tree)


def original_scale(inputs: Inputs, required: bool) -> Inverse:
    """Return the way back to the response's column. Part of the way is an error if `required`."""
    text, family = inputs.response.text, inputs.family
    if family.support.has_trials:
        return as_modelled(inputs)
    *lower, inverse = inverses(inputs)
    probes = inputs.observations.y[:: 1 + len(inputs.table) // 100]
    if lower and not np.allclose(inverse(probes), lower[0](probes), rtol=1e-9, atol=0):
        if not required:
            return as_modelled(inputs)
        raise FormulaError(
            f"The bounds {inputs.response.name} have different transforms, so there is no one original "
            "scale. Write both alike, as in interval(log(low), log(high))."
        )
    # The mean of a count, unlike the centre of symmetric noise, survives only a linear transform.
    if not family.additive_noise and not (inverse.linear and inverse.complete):
        if not (required and inverse.steps):
            return as_modelled(inputs)
    elif not required or inverse.complete:
        return inverse
    elif inverse.steps and _is_ratio(inverse.rest):
        warn(f"The original scale of {text} is that of the ratio {ast.unparse(inverse.rest)}.")
        return inverse
    raise FormulaError(
        f"The response {text} has no transform that pcgam can undo as a whole. It undoes shifts, "
        "factors, logs, powers, logit and scale() of one column. Transform the result of "
        "predict_draws() yourself."
    )


def inverses(inputs: Inputs) -> list[Inverse]:
    """Return the inverse of the response, or of each of its two bounds."""
    columns = inputs.reporting.columns(inputs.table)
    variables = inputs.reporting.response_variables(inputs.response)
    return [invert(x.text, columns, inputs.design.context) for x in variables]


def scale_name(inputs: Inputs, inverse: Inverse) -> str:
    """Name what an inverse leads to."""
    if inverse.steps and len(inputs.reporting.response_variables(inputs.response)) > 1:
        return " to ".join(ast.unparse(each.rest) for each in inverses(inputs))
    return ast.unparse(inverse.rest) if inverse.steps else inputs.response.name


def _is_ratio(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(ast.Name(), ast.Div(), ast.Name()):
            return True
    return False


def table_as_fitted(inputs: Inputs) -> Table:
    """Return the fitted table. If another response was given, it is there in place of the first.

    That takes a transform which can be undone. Otherwise the first one's columns are left out.
    """
    if not inputs.has_other_response:
        return inputs.table
    others = {*source_names(inputs.variables()[1:]), inputs.weights_column}
    replaced = set(source_names([inputs.response])) - others
    columns = {name: c for name, c in inputs.table.columns.items() if name not in replaced}
    (inverse,) = inverses(inputs)
    if isinstance(inverse.rest, ast.Name) and inverse.rest.id in replaced:
        values = inverse(inputs.observations.rate)
        if not inputs.table.columns[inverse.rest.id].coded:
            columns = {inverse.rest.id: Column(values), **columns}
    return Table(columns, inputs.table.index)
