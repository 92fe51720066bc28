"""Refuse a model that can fit rows exactly, so that its noise vanishes and it has no posterior."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcgam.assembly.planning.least_squares import ResidualProducts, Whitened, take_out_fixed, whiten
from pcgam.assembly.planning.predictor import PredictorPlan
from pcgam.assembly.propriety.advised_priors import noise_remedy
from pcgam.design.design import source_names
from pcgam.design.fixed import FixedColumns
from pcgam.design.products import Products, cross_products
from pcgam.errors import DataError, listing, plural
from pcgam.families.links import LINKS
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, congruent, dense, solve_positive
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import stated_prior
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term

# The fixed effects fit perfectly if they leave at most this share of the response's sum of squares.
_PERFECT_FIT_SHARE = 1e-29
# The same share for some of the rows, such as those of one level of the noise.
_PERFECT_FIT_SHARE_OF_ROWS = 1e-26
# In that fit, a singular value below this share of the largest counts as zero.
_SINGULAR_SHARE = 1e-10
# That fit is first tried on about this many more rows than there are fixed effects.
_SPARE_ROWS = 20
# If it passes through those, it is tried on all the rows, thinned to about this many.
_MOST_ROWS_TRIED = 20_000
# Smooths interpolate if they leave less than this share of the sum of squares that they were given.
_INTERPOLATED_SHARE = 1e-10
# The relative ridge of the smooths' least-squares fit, whose columns may be collinear.
_RIDGE = 1e-12
# The fixed effects can fit a constant if they leave less than this share of its sum of squares.
_CONSTANT_MISFIT_SHARE = 1e-9


class LeastSquares(NamedTuple):
    """The fixed effects' fit to a continuous response, on the scale of the link."""

    weighted: Matrix
    whitened: Whitened
    residuals: ResidualProducts


def check_fixed_effects_leave_noise(inputs: Inputs, values: Values, fit: LeastSquares) -> None:
    """Refuse fixed effects that let the noise vanish, unless its prior holds it up."""
    if not _noise_can_vanish(inputs):
        return
    whitened = fit.whitened
    residuals = fit.residuals
    n_rows = len(inputs.table)
    n_fixed = whitened.transform.shape[1]
    # The first term is a column of ones, which the user did not write.
    term_labels = [term.label for term in inputs.design.terms[1:]]
    labels = listing(term_labels or ["Intercept"])
    if n_fixed >= n_rows:
        if _noise_prior_is_proper(inputs):
            return
        raise DataError(
            f"With {labels} there are {n_fixed:,} fixed effects for {plural(n_rows, 'row')}, which "
            f"leaves nothing to estimate the noise from. Remove terms, or {noise_remedy(inputs)}."
        )
    # r'Wr - |X'Wr|^2 takes out what rounding left of the fixed effects X in the residuals r.
    left_by_rounding = ((whitened.transform.T @ residuals.moment) ** 2).sum(axis=0)
    unexplained = residuals.sum_squares - left_by_rounding
    if np.any(unexplained <= _PERFECT_FIT_SHARE * residuals.size):
        raise DataError(
            f"{inputs.response.text} is a perfect fit to the straight parts of {labels}, with no "
            f"noise. Remove any term that the response was computed from, or {noise_remedy(inputs)}."
        )
    if inputs.factors:
        _check_noise_levels(inputs, values, whitened)


def check_smooths_leave_noise(
    inputs: Inputs, values: Values, fit: LeastSquares, mean: PredictorPlan
) -> None:
    """Refuse smooths, group effects or heavy tails that let the noise vanish."""
    # A row at or below zero, which no positive mean fits, holds the noise up by itself.
    has_misfit = not inputs.family.additive_noise and inputs.observations.y.min() <= 0
    if has_misfit or not _noise_can_vanish(inputs):
        return
    for term in _terms_ignoring_noise(mean):
        # A level for every row is another fault, which `_check_interpolation` looks for.
        if term.has_random_intercepts and len(term.group.levels) < len(inputs.table):
            _check_varies_within_groups(inputs, term, values[term.group.key])
    if not _noise_prior_is_proper(inputs):
        _check_interpolation(inputs, values, fit, mean)
    if inputs.family.heavy_tails:
        _check_ties(inputs, fit.weighted, fit.whitened)


def _noise_prior_is_proper(inputs: Inputs) -> bool:
    return inputs.family.parameter(inputs.family.spread).proper


def _noise_can_vanish(inputs: Inputs) -> bool:
    """Tell whether the spread is estimated, under a prior that would let it shrink to nothing.

    Counts are exempt, since their probability cannot grow without bound. So is a censored response,
    which `censored_rows` checks.
    """
    family = inputs.family
    if family.support.whole or not family.spread or not inputs.observations.all_exact:
        return False
    spread = family.parameter(family.spread)
    return spread.known is None and not spread.holds_noise_up


def linked_least_squares(
    inputs: Inputs, values: Values, fixed: FixedColumns, gram: Matrix
) -> LeastSquares | None:
    """Fit a response under another link than the identity, if its noise could vanish."""
    if inputs.family.additive_noise or not _noise_can_vanish(inputs):
        return None
    flat_prior = stated_prior(None, fixed.to_user)
    whitened = whiten(fixed, gram, flat_prior)
    unweighted = replace(inputs, observations=inputs.observations.unweighted)
    response = _on_link_scale(inputs)[:, None]
    residuals = take_out_fixed(unweighted, values, gram, whitened, response)
    return LeastSquares(weighted=gram, whitened=whitened, residuals=residuals)


def _on_link_scale(inputs: Inputs) -> Array:
    """Return the linear predictor, less its offset, that would fit each row exactly.

    A row that no mean fits, such as a zero, gets a value below all others. A level of such rows can
    then be fitted exactly, as it all but is.
    """
    obs = inputs.observations
    with np.errstate(divide="ignore", invalid="ignore"):
        linked = LINKS[inputs.family.link].apply(obs.y)
        if obs.offset is not None:
            linked = linked - obs.offset
    is_finite = np.isfinite(linked)
    below_all_others = linked[is_finite].min() - np.pi
    return np.where(is_finite, linked, below_all_others)


def _absolute_priors(mean: PredictorPlan) -> list[SmoothPrior]:
    """Return the smooths' priors that do not shrink with the noise."""
    return [chosen for chosen in mean.smooth_priors if not chosen.hyperprior.relative]


def _terms_ignoring_noise(mean: PredictorPlan) -> list[Term]:
    """Return the terms that have a prior which does not shrink with the noise, each once."""
    positions = dict.fromkeys(chosen.smooth.term for chosen in _absolute_priors(mean))
    return [mean.design.terms[position] for position in positions]


def _noise_levels(inputs: Inputs) -> Iterator[tuple[Any, Array]]:
    """Yield each level that has its own sigma, if any do, and the positions of its rows."""
    factor = inputs.factors.get("sigma")
    if factor:
        for code, level in enumerate(factor.levels):
            yield level, np.flatnonzero(inputs.observations.levels["sigma"] == code)


def _check_ties(inputs: Inputs, weighted: Matrix, whitened: Whitened) -> None:
    """Refuse heavy-tailed noise if about half of the responses, or more, have one value.

    Heavy tails can write off a minority as outliers, and fit a tied majority with no noise.
    """
    y = inputs.observations.less_offset
    n_fixed = whitened.transform.shape[1]
    # The first basis function is a column of ones, so this compares |X'W1|^2 with 1'W1.
    projection = dense(weighted[[0]] @ whitened.transform)
    fits_a_constant = (projection**2).sum() > (1 - _CONSTANT_MISFIT_SHARE) * weighted[0, 0]

    if inputs.factors:
        groups = [(f" of {level!r}", y[rows]) for level, rows in _noise_levels(inputs)]
    else:
        groups = [("", y)]
    for where, responses in groups:
        # A value that most rows share is their median. If no constant can be fitted, zero still can.
        common = np.median(responses) if fits_a_constant else 0.0
        n_tied = int(np.sum(responses == common))
        n_others = len(responses) - n_tied
        if n_tied - n_fixed >= n_others:
            raise DataError(
                f"{inputs.response.text} is exactly {common:g} in {n_tied:,} of the "
                f"{plural(len(responses), 'row')}{where}, so Student-t noise would shrink to nothing "
                f"around that value. Use another family, or {noise_remedy(inputs)}."
            )


def _check_interpolation(
    inputs: Inputs, values: Values, fit: LeastSquares, mean: PredictorPlan
) -> None:
    """Refuse smooths that can pass through every row, or every row of one level of the noise.

    Only those whose prior ignores the noise are at fault. The PC prior on degrees of freedom shrinks
    with the noise, and so resists such a curve.
    """
    priors = _absolute_priors(mean)
    if not priors:
        return
    n_rows = len(inputs.table)
    terms = _terms_ignoring_noise(mean)
    for term in terms:
        if term.exchangeable and len(term.group.levels) == n_rows:
            raise DataError(
                f"{term.label}: {term.group.name!r} has a level for every row, so its effects "
                f"cannot be told from the noise. Remove the term, or {noise_remedy(inputs)}."
            )

    transform = mean.columns_free_of_noise(fit.whitened.transform)
    labels = listing([term.label for term in terms])
    spectra = [chosen.smooth.spectrum for chosen in priors]
    # `highest` is a level's degrees of freedom with no penalty, and `count` levels share the smooth.
    has_full_rank = any(spectrum.highest * spectrum.count >= n_rows for spectrum in spectra)
    products = Products(
        gram=fit.weighted, moment=fit.residuals.moment, sum_squares=fit.residuals.sum_squares
    )
    if has_full_rank or _interpolates(transform, products):
        raise DataError(
            f"{labels} can interpolate the data, and its prior, {priors[0].prior}, does not depend "
            "on the noise, so the posterior is improper. Lower k or use fewer groups, set the prior "
            f"with U=, or {noise_remedy(inputs)}."
        )

    y = _on_link_scale(inputs)
    for level, rows in _noise_levels(inputs):
        level_values = {key: column[rows] for key, column in values.items()}
        fitted = fit.whitened.transform @ fit.residuals.fitted
        products = cross_products(inputs.design, level_values, y[rows, None], subtract=fitted)
        if _interpolates(transform, products):
            raise DataError(
                f"{labels} can interpolate the {plural(len(rows), 'row')} of {level!r}, whose noise "
                "then cannot be told from that term, so the posterior is improper. Use one sd for "
                f"all rows, or {noise_remedy(inputs)}."
            )


def _check_varies_within_groups(inputs: Inputs, term: Term, codes: Array) -> None:
    """Refuse random intercepts if the response is constant in each level; `codes` has each row's."""
    group = term.group
    y = _on_link_scale(inputs)
    value_of_level = np.empty(len(group.levels))
    value_of_level[codes] = y  # keeps one row's value for each level
    if np.array_equal(value_of_level[codes], y):
        raise DataError(
            f"{term.label}: {inputs.response.text} is constant within each level of {group.name!r}, "
            "so its rows are copies, which leave no noise and make the posterior improper. Keep one "
            f"row for each level, with data.drop_duplicates({source_names([group])}), and remove "
            "the term."
        )


def _interpolates(transform: Matrix, products: Products) -> bool:
    """Tell whether least squares on the columns ``basis @ transform`` leaves nothing of a response."""
    gram = congruent(products.gram, transform)
    moment = transform.T @ products.moment
    best = solve_positive(gram, moment, ridge=_RIDGE)
    # |y - X b|^2 = y'y - b'(2 X'y - X'X b), whatever the ridge did to b.
    unexplained = products.sum_squares - (best * (2 * moment - gram @ best)).sum(axis=0)
    return bool(np.any(unexplained < _INTERPOLATED_SHARE * products.sum_squares))


def _check_noise_levels(inputs: Inputs, values: Values, whitened: Whitened) -> None:
    """Refuse a level with its own sigma whose rows the fixed effects fit exactly."""
    factor = inputs.factors["sigma"]
    for level, rows in _noise_levels(inputs):
        if fixed_effects_fit_exactly(inputs, values, whitened, rows):
            raise DataError(
                f"sigma='~ {factor.name}': the fixed effects fit the {plural(len(rows), 'row')} of "
                f"{level!r} exactly, so its noise cannot be estimated. Merge it with another level, "
                f"or {noise_remedy(inputs)}."
            )


def fixed_effects_fit_exactly(
    inputs: Inputs, values: Values, whitened: Whitened, rows: Array
) -> bool:
    """Tell whether the fixed effects can pass through the rows at these positions."""
    linked = _on_link_scale(inputs)
    n_fixed = whitened.transform.shape[1]
    # A few rows are tried first: if the fixed effects cannot fit those, they cannot fit all.
    for n_wanted in (n_fixed + _SPARE_ROWS, min(len(rows), _MOST_ROWS_TRIED)):
        stride = max(1, len(rows) // n_wanted)
        tried = rows[::stride]
        y = linked[tried]
        tried_values = {key: column[tried] for key, column in values.items()}
        basis = inputs.design.basis(tried_values, slice(0, len(tried)))
        columns = dense(basis @ whitened.transform)
        coefficients = np.linalg.lstsq(columns, y, rcond=_SINGULAR_SHARE)[0]
        residuals = y - columns @ coefficients
        if residuals @ residuals > _PERFECT_FIT_SHARE_OF_ROWS * (y @ y):
            return False
    return True
