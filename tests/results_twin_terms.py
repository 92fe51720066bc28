"""Each term's part of a linear predictor, rebuilt from `coef` and `spline_coef` as the manual says.

A term is a function of the fit's draws, the fitted table and the rows to predict. It returns values
that broadcast to (draw, row). Expressions are pandas' own, so pcgam's parser has no part in them.
"""

import numpy as np
from scipy.interpolate import BSpline
from twin import cyclic_bsplines


def flat(draws):
    """Lay the chains end to end."""
    values = draws.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def evaluate(expression, rows):
    values = rows[expression] if expression in rows else rows.eval(expression, engine="python")
    return np.asarray(values, dtype=float) * np.ones(len(rows))


def coefficient(posterior, name):
    return flat(posterior["coef"].sel(coefficient=name))[:, None]


def basis_coefficients(posterior, label, members):
    return flat(posterior["spline_coef"].sel(basis=[f"{label}[{each}]" for each in members]))


def open_splines(fitted, at, k):
    """Cubic B-splines over the fitted range, which go on along their tangents beyond it."""
    step = np.ptp(fitted) / (k - 3)
    splines = BSpline(fitted.min() + step * np.arange(-3, k + 1), np.eye(k), 3)
    inside = np.clip(at, fitted.min(), fitted.max())
    return splines(inside) + (at - inside)[:, None] * splines(inside, nu=1)


def fixed(name, expression):
    def term(posterior, data, rows):
        return coefficient(posterior, name) * evaluate(expression, rows)

    return term


def intercept(prefix=""):
    return fixed(f"{prefix}Intercept", "1")


def factor(column, prefix=""):
    def term(posterior, data, rows):
        total = 0.0
        for level in sorted(set(data[column]))[1:]:
            at_level = (rows[column] == level).to_numpy()
            total = total + coefficient(posterior, f"{prefix}{column}[T.{level}]") * at_level
        return total

    return term


def offset(expression):
    def term(posterior, data, rows):
        return evaluate(expression, rows)

    return term


def curve(argument, k, prefix=""):
    def term(posterior, data, rows):
        fitted = evaluate(argument, data)
        at = evaluate(argument, rows)
        splines = basis_coefficients(posterior, f"{prefix}s({argument})", range(k))
        line = coefficient(posterior, prefix + argument) * (at - fitted.mean())
        return line + splines @ open_splines(fitted, at, k).T

    return term


def curve_by_level(argument, by, k):
    """The levels share their knots, but each level's slope is centred on its own rows."""

    def term(posterior, data, rows):
        fitted = evaluate(argument, data)
        at = evaluate(argument, rows)
        total = 0.0
        for level in sorted(set(data[by])):
            splines = basis_coefficients(posterior, f"s({argument}, by={by})[{level}]", range(k))
            centre = fitted[data[by] == level].mean()
            line = coefficient(posterior, f"{argument}:{by}[{level}]") * (at - centre)
            whole = line + splines @ open_splines(fitted, at, k).T
            total = total + whole * (rows[by] == level).to_numpy()
        return total

    return term


def curve_times(argument, by, k):
    def term(posterior, data, rows):
        fitted = evaluate(argument, data)
        at = evaluate(argument, rows)
        splines = basis_coefficients(posterior, f"s({argument}, by={by})", range(k))
        slope = coefficient(posterior, f"{argument}:{by}")
        # This centre makes the columns `by` and `by` times the argument orthogonal.
        centre = np.average(fitted, weights=evaluate(by, data) ** 2)
        line = coefficient(posterior, by) + slope * (at - centre)
        return (line + splines @ open_splines(fitted, at, k).T) * evaluate(by, rows)

    return term


def cycle(argument, period, k):
    def term(posterior, data, rows):
        splines = basis_coefficients(posterior, f"s({argument})", range(k))
        # The manual fixes the knots but not the numbering: the first spline starts three knots
        # before zero, as an open curve's does before its range.
        at = evaluate(argument, rows) + 3 * period / k
        return splines @ cyclic_bsplines(at, k, period).T

    return term


def group_label(column, by=None, prefix=""):
    return f"{prefix}re({column})" if by is None else f"{prefix}re({column}, by={by})"


def group(column, by=None, prefix=""):
    def term(posterior, data, rows):
        effects = basis_coefficients(posterior, group_label(column, by, prefix), rows[column])
        return effects if by is None else effects * evaluate(by, rows)

    term.group = group_label(column, by, prefix)
    return term
