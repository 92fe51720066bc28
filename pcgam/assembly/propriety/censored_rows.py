"""Refuse a censored response that leaves an effect, or the noise, without a posterior.

Only a row with two finite bounds holds the noise sd down. Only rows that no fit can pass through
hold it up.
"""

import numpy as np
from scipy import optimize, sparse

from pcgam.assembly.planning.predictor import PredictorPlan
from pcgam.assembly.propriety.advised_priors import noise_remedy, wide_prior
from pcgam.assembly.propriety.separation import find_separation, levels_within
from pcgam.errors import DataError, listing, plural
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.inputs import Inputs

# If no fit passes through this many of the rows, none passes through all.
_FIRST_ROWS = 300


def check_censored_is_proper(
    inputs: Inputs, likelihood: IndependentRows, mean: PredictorPlan
) -> dict[str, str]:
    """Raise DataError, or return any note for the summary."""
    text, kinds, family = inputs.left_side, inputs.observations.kinds, inputs.family
    if set(kinds) in ({"left"}, {"right"}) and inputs.coef_prior in (None, "flat"):
        raise DataError(
            f"{text}: all {plural(len(kinds), 'row')} are {kinds[0]}-censored, with no exact value, so "
            "the posterior is improper. Check the condition, or report the limits themselves."
        )
    if not family.has_noise_scale or not family.additive_noise:
        if not np.isfinite(np.subtract(*inputs.observations.bounds)).any():
            raise DataError(
                f"{text}: none of the {plural(len(kinds), 'row')} has an exact value or two bounds, so "
                "nothing tells how large the noise is. Use family='binomial' for the side of the limit."
            )
        return {}
    note = _check_effects(inputs, likelihood, mean)
    if family.parameter(family.spread).known is None:
        assert isinstance(family, Gaussian)
        _check_noise(inputs, family, likelihood, mean)
    return {"separation": note} if note else {}


def _check_effects(inputs: Inputs, likelihood: IndependentRows, mean: PredictorPlan) -> str:
    separation = find_separation(likelihood, mean.fixed, mean.gram)
    if separation is None:
        return ""
    factor, levels = levels_within(inputs, separation.rows)
    where = f" ({factor.name} = {listing(levels)})" if factor else ""
    found = (
        f"{inputs.left_side}: there is no exact value to hold {listing(separation.names)}"
        f"{where}, which is bounded on one side only by "
        f"{inputs.table.name_rows(separation.rows)}, all censored"
    )
    if inputs.coef_prior in (None, "flat"):
        remedies = "Remove that term,"
        if factor:
            name = factor.text
            remedies = f"Merge that level with another, write (1 | {name}) in place of {name},"
        raise DataError(
            f"{found}. So the posterior is improper. {remedies} or give a prior that is wide in the "
            f"units of the data, as coef_prior=pcgam.{wide_prior(inputs, mean.fixed, mean.gram)} is."
        )
    return f"{found}. Its size comes largely from the prior."


def _check_noise(
    inputs: Inputs, family: Gaussian, likelihood: IndependentRows, mean: PredictorPlan
) -> None:
    obs, factor = inputs.observations, inputs.factors.get("sigma")
    closed = np.isfinite(np.subtract(*obs.bounds))
    n_flat = len(mean.fixed.to_user) * (inputs.coef_prior in (None, "flat"))
    groups = [("", np.ones(len(closed), dtype=bool), n_flat)]
    for code, level in enumerate(factor.levels if factor else []):
        groups.append((f" of {level!r}", obs.levels["sigma"] == code, 0))
    columns = _free_columns(likelihood, mean) if not family.noise_rate else None
    for where, rows, needed in groups:
        start = f"{inputs.left_side}: the {plural(int(rows.sum()), 'row')}{where}"
        if (count := int(closed[rows].sum())) + 2 * family.noise_shape <= needed:
            raise DataError(
                f"{start} have {plural(count, 'exact value') if count else 'no exact value'}, too few "
                "to tell how large the noise is, so the posterior is improper. Use fewer terms or "
                f"levels, or {noise_remedy(inputs, needed // 2 + 2)}."
            )
        offset = 0 if obs.offset is None else obs.offset
        lower, upper = ((bound - offset)[rows] for bound in obs.bounds)
        if columns is not None and _passes_through(columns[np.flatnonzero(rows)], lower, upper):
            raise DataError(
                f"{start} can all be fitted with no noise, as they have too few different exact "
                f"values, so the posterior is improper. Use fewer terms, or {noise_remedy(inputs, 2)}."
            )


def _free_columns(likelihood: IndependentRows, mean: PredictorPlan) -> Matrix:
    """Return the columns that do not shrink with the noise, on all rows."""
    transform = sparse.csr_array(mean.columns_free_of_noise(mean.fixed.transform))
    return sparse.vstack([sparse.csr_array(c.basis) @ transform for c in likelihood.chunks]).tocsr()


def _passes_through(columns: Matrix, lower: Array, upper: Array) -> bool:
    """Tell whether some combination of the columns lies within every row's bounds."""
    finite = np.r_[lower, upper][np.isfinite(np.r_[lower, upper])]
    exact = np.flatnonzero(lower == upper)
    if len(exact):
        own, y = columns[exact], lower[exact]
        left = y - own @ solve_positive(own.T @ own, own.T @ y, 1e-12)
        if left @ left > 1e-16 * (y @ y):
            return False
    # The solver's tolerances are absolute.
    size, lengths = (
        np.ptp(finite) or np.abs(finite[0]) or 1.0,
        abs(columns).max(axis=0).toarray().ravel(),
    )
    columns = (columns @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))).tocsr()
    for stride in dict.fromkeys([1 + len(lower) // _FIRST_ROWS, 1]):
        within = optimize.LinearConstraint(
            columns[::stride], lower[::stride] / size, upper[::stride] / size
        )
        nothing = np.zeros(columns.shape[1])
        if not optimize.milp(nothing, constraints=within, bounds=optimize.Bounds()).success:
            return False
    return True
