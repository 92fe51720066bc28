"""Refuse models whose posterior does not exist, or is the prior in disguise."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcgam.assembly.planning.least_squares import ResidualProducts, Whitened, take_out_fixed, whiten
from pcgam.assembly.planning.predictor import PredictorPlan
from pcgam.assembly.propriety.advised_priors import noise_remedy
from pcgam.design.design import Design, source_names
from pcgam.design.fixed import FixedColumns
from pcgam.design.products import Products, cross_products
from pcgam.errors import DataError, FormulaError, listing, plural
from pcgam.families.links import LINKS
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, congruent, dense, solve_positive
from pcgam.priors.coefficients import stated_prior
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term

_MOST_PER_ROW = 0.9


def check_groups_identified(design: Design, whitened: Whitened, weighted: Matrix) -> None:
    """Refuse a random effect that the fixed effects already span."""
    for term, columns in zip(design.terms, design.slices, strict=True):
        if not term.exchangeable:
            continue
        # Of a random curve it is the intercepts that a factor would repeat.
        levels = sparse.kron(sparse.eye_array(term.n_levels), np.ones((1, term.size)), "csr")
        select = sparse.csr_array(levels if term.knots() else sparse.eye_array(term.width))
        rows = select @ weighted[columns]
        own = (rows[:, columns] @ select.T).diagonal()
        explained = ((rows @ whitened.transform) ** 2).sum(axis=1)
        if np.all(own - explained <= 1e-9 * own):
            raise FormulaError(
                f"{term.label}: every level of {term.group.name!r} already has a fixed effect, from "
                "the factor itself or from a by= that uses it, so the data say nothing about this "
                "term. Remove one of the two."
            )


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
    labels = listing([term.label for term in inputs.design.terms[1:]] or ["Intercept"])
    if n_fixed >= n_rows and _has_proper_prior(inputs):
        return
    if n_fixed >= n_rows:
        raise DataError(
            f"With {labels} there are {n_fixed:,} fixed effects for {plural(n_rows, 'row')}, which "
            f"leaves nothing to estimate the noise from. Remove terms, or {noise_remedy(inputs)}."
        )
    left = residuals.sum_squares - ((whitened.transform.T @ residuals.moment) ** 2).sum(axis=0)
    if np.any(left <= 1e-29 * residuals.size):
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
    for term in _ignoring_the_noise(mean):
        if term.has_random_intercepts and len(term.group.levels) < len(inputs.table):
            _check_varies_within_groups(inputs, term, values[term.group.key])
    if not _has_proper_prior(inputs):
        _check_interpolation(inputs, values, *fit, mean)
    if inputs.family.heavy_tails:
        _check_ties(inputs, fit.weighted, fit.whitened)


def _has_proper_prior(inputs: Inputs) -> bool:
    return inputs.family.parameter(inputs.family.spread).proper


def _noise_can_vanish(inputs: Inputs) -> bool:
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
    whitened = whiten(fixed, gram, stated_prior(None, fixed.to_user))
    unweighted = replace(inputs, observations=inputs.observations.unweighted)
    residuals = take_out_fixed(unweighted, values, gram, whitened, _on_link_scale(inputs)[:, None])
    return LeastSquares(gram, whitened, residuals)


def _on_link_scale(inputs: Inputs) -> Array:
    """Return the linear predictor, less its offset, that would fit each row exactly.

    A row that no mean fits, such as a zero, gets a value below all others. A level of such rows can
    then be fitted exactly, as it all but is.
    """
    obs = inputs.observations
    with np.errstate(divide="ignore", invalid="ignore"):
        linked = LINKS[inputs.family.link].apply(obs.y) - (0 if obs.offset is None else obs.offset)
    is_finite = np.isfinite(linked)
    return np.where(is_finite, linked, linked[is_finite].min() - np.pi)


def _ignoring_the_noise(mean: PredictorPlan) -> list[Term]:
    """Return the terms that have a prior which does not shrink with the noise."""
    absolute = [chosen for each in mean.priors for chosen in each if not chosen.hyperprior.relative]
    return [mean.design.terms[i] for i in dict.fromkeys(chosen.smooth.term for chosen in absolute)]


def _check_ties(inputs: Inputs, weighted: Matrix, whitened: Whitened) -> None:
    """Heavy tails can write off a minority as outliers, and fit a tied majority with no noise."""
    obs, n_fixed = inputs.observations, whitened.transform.shape[1]
    y = obs.less_offset
    overlap = dense(weighted[[0]] @ whitened.transform)
    fits_a_constant = (overlap**2).sum() > (1 - 1e-9) * weighted[0, 0]
    for code, level in enumerate(inputs.factors["sigma"].levels if inputs.factors else [None]):
        own = y if level is None else y[obs.levels["sigma"] == code]
        common = np.median(own) if fits_a_constant else 0.0
        tied = int(np.sum(own == common))
        if tied - n_fixed >= len(own) - tied:
            where = "" if level is None else f" of {level!r}"
            raise DataError(
                f"{inputs.response.text} is exactly {common:g} in {tied:,} of the "
                f"{plural(len(own), 'row')}{where}, so Student-t noise would shrink to nothing around "
                f"that value. Use another family, or {noise_remedy(inputs)}."
            )


def _check_interpolation(
    inputs: Inputs,
    values: Values,
    weighted: Matrix,
    whitened: Whitened,
    residuals: ResidualProducts,
    mean: PredictorPlan,
) -> None:
    """A prior that ignores the noise does not resist a curve through every point; the PC prior does."""
    design = inputs.design
    absolute = [chosen for each in mean.priors for chosen in each if not chosen.hyperprior.relative]
    if not absolute:
        return
    for term in _ignoring_the_noise(mean):
        if term.exchangeable and len(term.group.levels) == len(inputs.table):
            raise DataError(
                f"{term.label}: {term.group.name!r} has a level for every row, so its effects "
                f"cannot be told from the noise. Remove the term, or {noise_remedy(inputs)}."
            )
    transform = mean.columns_free_of_noise(whitened.transform)
    labels = listing([term.label for term in _ignoring_the_noise(mean)])
    full_rank = any(
        s.highest * s.count >= len(inputs.table) for s in (c.smooth.spectrum for c in absolute)
    )
    if full_rank or _reproduces(
        transform, Products(weighted, residuals.moment, residuals.sum_squares)
    ):
        raise DataError(
            f"{labels} can interpolate the data, and its prior, {absolute[0].prior}, does not depend "
            "on the noise, so the posterior is improper. Lower k or use fewer groups, set the prior "
            f"with U=, or {noise_remedy(inputs)}."
        )

    obs, noise_by = inputs.observations, inputs.factors.get("sigma")
    y = _on_link_scale(inputs)
    for code, level in enumerate(noise_by.levels if noise_by else []):
        rows = np.flatnonzero(obs.levels["sigma"] == code)
        own = {key: column[rows] for key, column in values.items()}
        fitted = whitened.transform @ residuals.fitted
        if _reproduces(transform, cross_products(design, own, y[rows, None], subtract=fitted)):
            raise DataError(
                f"{labels} can interpolate the {plural(len(rows), 'row')} of {level!r}, whose noise "
                "then cannot be told from that term, so the posterior is improper. Use one sd for "
                f"all rows, or {noise_remedy(inputs)}."
            )


def _check_varies_within_groups(inputs: Inputs, term: Term, codes: Array) -> None:
    group = term.group
    y = _on_link_scale(inputs)
    one_each = np.empty(len(group.levels))
    one_each[codes] = y
    if np.array_equal(one_each[codes], y):
        raise DataError(
            f"{term.label}: {inputs.response.text} is constant within each level of {group.name!r}, "
            "so its rows are copies, which leave no noise and make the posterior improper. Keep one "
            f"row for each level, with data.drop_duplicates({source_names([group])}), and remove "
            "the term."
        )


def _reproduces(transform: Matrix, products: Products) -> bool:
    """Tell whether least squares on some columns leaves nothing of any response."""
    gram, moment = congruent(products.gram, transform), transform.T @ products.moment
    best = solve_positive(gram, moment, ridge=1e-12)
    left = products.sum_squares - (best * (2 * moment - gram @ best)).sum(axis=0)
    return bool(np.any(left < 1e-10 * products.sum_squares))


def _check_noise_levels(inputs: Inputs, values: Values, whitened: Whitened) -> None:
    noise_by = inputs.factors["sigma"]
    for code, level in enumerate(noise_by.levels):
        rows = np.flatnonzero(inputs.observations.levels["sigma"] == code)
        if _fitted_exactly(inputs, values, whitened, rows):
            raise DataError(
                f"sigma='~ {noise_by.name}': the fixed effects fit the {plural(len(rows), 'row')} of "
                f"{level!r} exactly, so its noise cannot be estimated. Merge it with another level, "
                f"or {noise_remedy(inputs)}."
            )


def _fitted_exactly(inputs: Inputs, values: Values, whitened: Whitened, rows: Array) -> bool:
    linked = _on_link_scale(inputs)
    # If the fixed effects cannot fit some of the rows, they cannot fit all of them.
    for count in (whitened.transform.shape[1] + 20, min(len(rows), 20_000)):
        some = rows[:: max(1, len(rows) // count)]
        y = linked[some]
        own = {key: column[some] for key, column in values.items()}
        columns = dense(inputs.design.basis(own, slice(0, len(some))) @ whitened.transform)
        left = y - columns @ np.linalg.lstsq(columns, y, rcond=1e-10)[0]
        if left @ left > 1e-26 * (y @ y):
            return False
    return True


def check_spread_predictor(
    mean: Inputs, values: Values, whitened: Whitened, plan: PredictorPlan
) -> None:
    """Refuse a formula for the spread that can single out rows which the mean then passes through."""
    if mean.family.support.whole:
        return  # A count's probability cannot grow without bound.
    n_rows, terms, exact = len(mean.table), plan.design.terms, mean.observations.exact
    widths = dict.fromkeys(range(len(terms)), 0)
    for smooth in (smooth for each in plan.sets for smooth in each.smooths):
        widths[smooth.term] += len(smooth.spectrum.eigenvalues)
    if len(plan.fixed.to_user) + sum(widths.values()) >= _MOST_PER_ROW * n_rows:
        widest = terms[max(widths, key=lambda t: widths[t] or terms[t].size)]
        raise DataError(
            f"{widest.label} gives its formula {len(plan.fixed.to_user) + sum(widths.values()):,} "
            f"coefficients for {plural(n_rows, 'row')}, so the noise could shrink onto single rows. Use "
            f"fewer levels, or k={max(4, min(10, n_rows // 5))}. For outliers use family='student_t'."
        )
    for term in (term for term in terms if not term.exchangeable):
        factors = [
            x for x in term.variables if x.is_factor and (x is term.by or not term.penalised)
        ]
        shape = [len(x.levels) for x in factors]
        cells: Any = (
            np.ravel_multi_index([values[x.key] for x in factors], shape) if factors else []
        )
        for cell in np.unique(cells):
            rows, codes = np.flatnonzero((cells == cell) & exact), np.unravel_index(cell, shape)
            if not len(rows) or _fitted_exactly(mean, values, whitened, rows):
                level = ":".join(
                    str(x.levels[code]) for x, code in zip(factors, codes, strict=True)
                )
                raise DataError(
                    f"{term.label}: {level!r} has {plural(len(rows), 'exact row')}, which the mean can "
                    "pass through, so its noise could shrink to nothing. Merge that level with another, "
                    f"or make it a random effect, as in (1 | {factors[0].text})."
                )
