"""Refuse a censored response that leaves an effect, or the noise, without a posterior.

Only a row with two finite bounds holds the noise sd down. Only rows that no fit can pass through
hold it up.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from pcgam.assembly.planning.predictor import PredictorPlan
from pcgam.assembly.propriety.advised_priors import noise_remedy, wide_prior
from pcgam.assembly.propriety.separation import find_separation, levels_within
from pcgam.errors import DataError, listing, plural
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.inputs import Inputs

# About this many rows are tried first. If no fit passes through them, none passes through all.
_FIRST_ROWS = 300
# Exact rows are missed if least squares leaves more than this share of their sum of squares.
_MISFIT_SHARE = 1e-16
# The relative ridge of that least-squares fit, whose columns may be collinear.
_RIDGE = 1e-12


class _NoiseGroup(NamedTuple):
    """Rows whose noise is checked together.

    Attributes
    ----------
    label : str
        What follows "the 12 rows" in a message.
    rows : ndarray of bool
    n_flat : int
        How many of their exact values the fixed effects with a flat prior use up.
    """

    label: str
    rows: Array
    n_flat: int


def check_censored_is_proper(
    inputs: Inputs, likelihood: IndependentRows, mean: PredictorPlan
) -> dict[str, str]:
    """Raise DataError if the posterior is improper, or return any notes for the summary, by topic."""
    family = inputs.family
    kinds = inputs.observations.kinds
    all_rows = plural(len(kinds), "row")
    all_on_one_side = set(kinds) in ({"left"}, {"right"})
    if all_on_one_side and _has_no_normal_prior(inputs):
        raise DataError(
            f"{inputs.left_side}: all {all_rows} are {kinds[0]}-censored, with no exact value, so "
            "the posterior is improper. Check the condition, or report the limits themselves."
        )
    is_linear_with_a_noise_sd = family.has_noise_scale and family.additive_noise
    if not is_linear_with_a_noise_sd:
        # Under a log link, as for the Gamma, the effects were checked with the base model.
        if not _has_two_bounds(inputs.observations).any():
            raise DataError(
                f"{inputs.left_side}: none of the {all_rows} has an exact value or two bounds, so "
                "nothing tells how large the noise is. Use family='binomial' for the side of the limit."
            )
        return {}
    note = _check_effects(inputs, likelihood, mean)
    if family.parameter(family.spread).known is None:
        assert isinstance(family, Gaussian)
        _check_noise(inputs, family, likelihood, mean)
    return {"separation": note} if note else {}


def _has_no_normal_prior(inputs: Inputs) -> bool:
    """Tell whether ``coef_prior=`` is flat, or left to its default."""
    return inputs.coef_prior in (None, "flat")


def _has_two_bounds(obs: Observations) -> Array:
    """Tell whether each row is exact, or lies in a finite interval."""
    lower, upper = obs.bounds
    return np.isfinite(lower - upper)


def _check_effects(inputs: Inputs, likelihood: IndependentRows, mean: PredictorPlan) -> str:
    """Refuse a fixed effect that only censored rows bound, or return a note if a prior holds it.

    Such an effect is *separated*: the further it runs off, the better those rows are fitted.
    """
    separation = find_separation(likelihood, mean.fixed, mean.gram)
    if separation is None:
        return ""
    factor, levels = levels_within(inputs, separation.rows)
    where = f" ({factor.name} = {listing(levels)})" if factor else ""
    finding = (
        f"{inputs.left_side}: there is no exact value to hold {listing(separation.names)}"
        f"{where}, which is bounded on one side only by "
        f"{inputs.table.name_rows(separation.rows)}, all censored"
    )
    if not _has_no_normal_prior(inputs):
        return f"{finding}. Its size comes largely from the prior."
    if factor:
        name = factor.text
        remedies = f"Merge that level with another, write (1 | {name}) in place of {name},"
    else:
        remedies = "Remove that term,"
    prior = wide_prior(inputs, mean.fixed, mean.gram)
    raise DataError(
        f"{finding}. So the posterior is improper. {remedies} or give a prior that is wide in the "
        f"units of the data, as coef_prior=pcgam.{prior} is."
    )


def _check_noise(
    inputs: Inputs, family: Gaussian, likelihood: IndependentRows, mean: PredictorPlan
) -> None:
    """Refuse rows that let their noise sd grow without bound, or shrink to nothing."""
    obs = inputs.observations
    has_two_bounds = _has_two_bounds(obs)
    lower, upper = obs.bounds
    if obs.offset is not None:
        lower = lower - obs.offset
        upper = upper - obs.offset
    # A prior with a positive rate holds the noise up by itself.
    columns = None if family.noise_rate else _columns_free_of_noise(likelihood, mean)

    for group in _noise_groups(inputs, mean):
        rows = np.flatnonzero(group.rows)
        subject = f"{inputs.left_side}: the {plural(len(rows), 'row')}{group.label}"
        n_exact = int(has_two_bounds[rows].sum())
        # The noise precision has, in effect, a Gamma posterior with the shape
        # noise_shape + (n_exact - n_flat) / 2, which must be positive.
        if n_exact + 2 * family.noise_shape <= group.n_flat:
            exact_values = plural(n_exact, "exact value") if n_exact else "no exact value"
            # This shape is above n_flat / 2, and so is enough even with no exact value.
            remedy = noise_remedy(inputs, shape=group.n_flat // 2 + 2)
            raise DataError(
                f"{subject} have {exact_values}, too few to tell how large the noise is, so the "
                f"posterior is improper. Use fewer terms or levels, or {remedy}."
            )
        if columns is not None and _passes_through(columns[rows], lower[rows], upper[rows]):
            remedy = noise_remedy(inputs, shape=2)
            raise DataError(
                f"{subject} can all be fitted with no noise, as they have too few different exact "
                f"values, so the posterior is improper. Use fewer terms, or {remedy}."
            )


def _noise_groups(inputs: Inputs, mean: PredictorPlan) -> list[_NoiseGroup]:
    """Return all the rows, followed by those of each level that has its own sigma."""
    obs = inputs.observations
    n_fixed_effects = len(mean.fixed.effects.names)
    n_flat = n_fixed_effects if _has_no_normal_prior(inputs) else 0
    groups = [_NoiseGroup(label="", rows=np.ones(len(obs.y), dtype=bool), n_flat=n_flat)]
    factor = inputs.factors.get("sigma")
    if factor:
        for code, level in enumerate(factor.levels):
            rows = obs.levels["sigma"] == code
            # Other levels' rows may hold the fixed effects, so only the least need is checked here.
            groups.append(_NoiseGroup(label=f" of {level!r}", rows=rows, n_flat=0))
    return groups


def _columns_free_of_noise(likelihood: IndependentRows, mean: PredictorPlan) -> Matrix:
    """Return the columns that do not shrink with the noise, on all rows."""
    transform = sparse.csr_array(mean.columns_free_of_noise(mean.fixed.transform))
    by_chunk = [sparse.csr_array(chunk.basis) @ transform for chunk in likelihood.chunks]
    return likelihood.in_table_order(by_chunk)


def _passes_through(columns: Matrix, lower: Array, upper: Array) -> bool:
    """Tell whether some combination of the columns lies within every row's bounds."""
    exact = np.flatnonzero(lower == upper)
    if len(exact) and _least_squares_misses(columns[exact], lower[exact]):
        return False

    # The solver's tolerances are absolute, so bring the bounds and the columns to a size of one.
    size = _size_of_bounds(lower, upper)
    column_sizes = abs(columns).max(axis=0).toarray().ravel()
    column_scales = 1 / np.where(column_sizes > 0, column_sizes, 1)
    columns = (columns @ sparse.diags_array(column_scales)).tocsr()

    stride = 1 + len(lower) // _FIRST_ROWS
    if stride > 1:
        first = slice(None, None, stride)
        if not _is_feasible(columns[first], lower[first] / size, upper[first] / size):
            return False
    return _is_feasible(columns, lower / size, upper / size)


def _least_squares_misses(columns: Matrix, y: Array) -> bool:
    """Tell whether no combination of the columns equals `y`, beyond rounding error."""
    coefficients = solve_positive(columns.T @ columns, columns.T @ y, ridge=_RIDGE)
    residuals = y - columns @ coefficients
    return residuals @ residuals > _MISFIT_SHARE * (y @ y)


def _size_of_bounds(lower: Array, upper: Array) -> float:
    """Return a positive size for the finite bounds: their range, if they have one."""
    bounds = np.concatenate([lower, upper])
    finite = bounds[np.isfinite(bounds)]
    if np.ptp(finite) > 0:
        return np.ptp(finite)
    if finite[0] != 0:
        return np.abs(finite[0])
    return 1.0


def _is_feasible(columns: Matrix, lower: Array, upper: Array) -> bool:
    """Tell whether ``lower <= columns @ theta <= upper`` has a solution, by linear programming."""
    within_bounds = scipy.optimize.LinearConstraint(columns, lower, upper)
    no_objective = np.zeros(columns.shape[1])
    return scipy.optimize.milp(
        no_objective, constraints=within_bounds, bounds=scipy.optimize.Bounds()
    ).success
