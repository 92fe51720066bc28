"""The splines along each covariate of a surface: their options, and the pieces they fall into."""

from typing import Any

import numpy as np

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array
from pcgam.terms.pspline import DEFAULTS, AnySplines, make_splines

# A margin's pieces are made orthogonal over a grid with this many points for each spline.
_POINTS_PER_SPLINE = 10
# The value that an error shows as an example, if the user's list is empty.
_EXAMPLE_VALUE = 8


def read_margins(
    call: Call, arguments: list[Variable], learner: Learner, default_k: str
) -> list[AnySplines]:
    """Return the splines along each covariate that a call's options ask for."""
    margins = []
    for argument, options in zip(
        arguments, margin_options(call, learner, len(arguments), default_k), strict=True
    ):
        values = learner.values[argument.key]
        # A k cannot be left out for just one margin, so a list of knots overrules it.
        margins.append(make_splines(argument, values, options, k_is_stated=False))
    return margins


def margin_options(
    call: Call, learner: Learner, n_margins: int, default_k: str
) -> list[dict[str, Any]]:
    """Return each margin's value of each of the options of splines."""
    by_name: dict[str, list[Any]] = {}
    for name, default in (DEFAULTS | {"k": default_k}).items():
        value = learner.constant(call.options.get(name, default))
        if name == "knots":
            by_name[name] = _knots_per_margin(value, by_name["period"])
        else:
            by_name[name] = _per_margin(name, value, n_margins)
    return [{name: by_name[name][margin] for name in by_name} for margin in range(n_margins)]


def _knots_per_margin(knots: Any, periods: list[Any]) -> list[Any]:
    """Return each margin's knots. One word serves for all the margins that are no cycles."""
    if knots is None or isinstance(knots, str):
        return [knots if period is None else None for period in periods]
    is_list = isinstance(knots, list | tuple) and len(knots) == len(periods)
    if not is_list or all(isinstance(entry, int | float) for entry in knots):
        example = ", ".join(["c(1, 2, 5)", "'quantile'", "None"][: len(periods)])
        raise FormulaError(
            f"knots= is 'quantile', or needs an entry for each covariate, as in knots=[{example}]. "
            "None gives a covariate equally spaced ones."
        )
    return list(knots)


def _per_margin(name: str, value: Any, n_margins: int) -> list[Any]:
    """Return an option's value for each margin. A single value serves for all, unless a period."""
    if isinstance(value, list | tuple):
        if len(value) != n_margins:
            raise _wrong_count_error(name, list(value), n_margins)
        return list(value)
    if name == "period" and value is not None:
        raise _wrong_count_error(name, [value], n_margins)
    return [value] * n_margins


def _wrong_count_error(name: str, given: list[Any], n_margins: int) -> FormulaError:
    """Return an error whose example is the `given` list, padded or cut to the right length."""
    problem = f"{name}= needs one value for each covariate"
    if name == "period":
        padded = [None] * n_margins + given
        example = padded[-n_margins:]
        return FormulaError(f"{problem}. If only the last has a cycle, write period={example}.")
    filler = given[-1] if given else _EXAMPLE_VALUE
    padded = given + [filler] * n_margins
    example = padded[:n_margins]
    return FormulaError(f"{problem}, as in {name}={example}.")


def split_margin(margin: AnySplines, mean: Array | None) -> dict[str, Array]:
    """Split a margin into pieces that are orthogonal over its range, then centre them on `mean`.

    The keys are their roles: "constant", "curve" and, if the penalty leaves any, "polynomial".

    Each piece is columns of spline coefficients. `mean` is the splines' average over the rows, or
    None to leave the pieces uncentred.
    """
    n_points = _POINTS_PER_SPLINE * margin.k
    points = np.linspace(margin.low, margin.high, n_points, endpoint=not margin.cyclic)
    basis = margin.evaluate(points).matrix(margin.k)
    # With basis B and polynomials P, write B P = Q R. Then B (P inv(R)) = Q is orthonormal.
    polynomials = margin.base("").matrix
    orthonormal, triangle = np.linalg.qr(basis @ polynomials)
    polynomials = polynomials @ np.linalg.inv(triangle)
    overlap = orthonormal.T @ (basis @ margin.root())
    pieces = {"curve": margin.root() - polynomials @ overlap}
    if polynomials.shape[1] > 1:
        # Scaled to a mean square of one over the points, as the constant has.
        pieces["polynomial"] = polynomials[:, 1:] * np.sqrt(n_points)
    if mean is not None:
        # The splines sum to one, so a shift of all coefficients is the same shift of the curve.
        pieces = {role: piece - mean @ piece for role, piece in pieces.items()}
    return {"constant": np.ones((margin.k, 1)), **pieces}
