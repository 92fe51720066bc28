"""How much each term varies over the fitted rows, and whether it could be flat.

``p_flat`` tests a term by the likelihood ratio against no effect, which is read from the posterior.
The ratio has two kinds of piece. The unpenalised coefficients give a chi-squared. Each sd gives
twice the log of its highest marginal likelihood over that at zero. With no effect, that is often
zero, and else nearly a chi-squared with one degree of freedom.

A test by the simultaneous band would need none of this, but has a third of the power or less.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from pcgam.linalg import Array, dense
from pcgam.record.fitted import Fitted
from pcgam.results.effects.term_parts import TermPart, TermParts
from pcgam.results.intervals import summarise
from pcgam.results.posterior import flat
from pcgam.terms.base import Term

# A function's variance over the rows is only rounding if it is below this share of its scale.
_ROUNDING = 1e-12
# With no effect, the best sd is above zero with this chance (Self and Liang, 1987).
_CHANCE_ABOVE_ZERO = 0.5
# For splines, of which a few hold most of the information, it is less (Crainiceanu and Ruppert, 2004).
_SPLINES_CHANCE_ABOVE_ZERO = 0.35
# The marginal likelihood of an sd is averaged over windows between its posterior's quantiles.
_QUANTILES = np.linspace(0, 1, 21)
# Each window spans this many steps between them, and so a quarter of the draws.
_WINDOW = 5
# A tail with fewer draws than this is taken from a normal distribution.
_FEWEST_IN_TAIL = 5
# With fewer draws than this, nothing is tested.
_FEWEST_DRAWS = 20


class _ChiSquared(NamedTuple):
    statistic: float
    degrees_of_freedom: int


def importance(fitted: Fitted, prob: float) -> pd.DataFrame:
    """Return a row for each term. It is NaN if the term has no effect that is its own alone."""
    terms = fitted.inputs.design.stated_terms()
    labels = pd.Index([term.label for term in terms.values()], name="term", dtype=object)
    table = pd.DataFrame(np.nan, index=labels, columns=["estimate", "lower", "upper", "p_flat"])
    if not terms:
        return table
    parts = TermParts(fitted)
    for row, position in enumerate(terms):
        if position in fitted.fixed.unidentified_terms:
            continue
        unpenalised = _unpenalised_coordinates(fitted, parts, position)
        smooths = [
            number
            for number, prior in enumerate(fitted.priors)
            if prior.smooth.term == position and not prior.hyperprior.pinned
        ]
        if not (len(unpenalised) or smooths):
            continue
        part = parts.part(position)
        summary = summarise([parts.sds(part)[None]], prob)
        p_flat = np.nan
        if part.coefficients.shape[1] >= _FEWEST_DRAWS:
            p_flat = _by_likelihood_ratio(fitted, terms[position], unpenalised, smooths)
            # A Bayes factor that is missing, or only a bound, may hide any amount of evidence.
            if np.any(fitted.is_bound[smooths] | np.isnan(fitted.bayes_factors[smooths])):
                p_flat = min(p_flat, _by_distance(parts, part))
        table.iloc[row] = [summary["estimate"][0], summary["lower"][0], summary["upper"][0], p_flat]
    return table


def _unpenalised_coordinates(fitted: Fitted, parts: TermParts, position: int) -> Array:
    """Return draws, as (functions, draws), of a term's fixed share on orthonormal functions."""
    columns, mapping = parts.unpenalised(position)
    used = np.unique(mapping.nonzero()[1])
    if not len(used):
        return np.zeros((0, 0))
    # Each fixed effect is put in units of its own column, so that rounding can be told from a share.
    own_columns = dense(fitted.fixed.to_basis[:, used])
    rows = np.flatnonzero(own_columns.any(axis=1))
    variances = np.diag(parts.covariances(rows, own_columns[rows], own_columns[rows]))
    sizes = np.einsum("ij,ij->j", own_columns, parts.gram @ own_columns)
    units = np.sqrt(np.maximum(variances, _ROUNDING * sizes))
    functions = dense(mapping[:, used]) / units
    variances, directions = np.linalg.eigh(parts.covariances(columns, functions, functions))
    is_real = variances > _ROUNDING
    to_orthonormal = (directions[:, is_real] * np.sqrt(variances[is_real])).T
    return to_orthonormal @ (flat(fitted, "coef")[:, used] * units).T


def _by_likelihood_ratio(
    fitted: Fitted, term: Term, unpenalised: Array, smooths: list[int]
) -> float:
    """Return the tail of a mixture of chi-squareds, with one for each count of sds above zero."""
    fixed = _of_fixed_effects(unpenalised)
    with_factor = [number for number in smooths if not np.isnan(fitted.bayes_factors[number])]
    statistic = fixed.statistic + sum(_of_sd(fitted, number) for number in with_factor)
    if statistic <= 0:
        return 1.0
    is_spline = term.knots() and not term.exchangeable
    chance_above_zero = _SPLINES_CHANCE_ABOVE_ZERO if is_spline else _CHANCE_ABOVE_ZERO
    n_above_zero = np.arange(len(with_factor) + 1)
    chances = scipy.stats.binom.pmf(n_above_zero, len(with_factor), chance_above_zero)
    degrees = fixed.degrees_of_freedom + n_above_zero
    return float(chances[degrees > 0] @ scipy.stats.chi2.sf(statistic, degrees[degrees > 0]))


def _of_fixed_effects(coordinates: Array) -> _ChiSquared:
    """Return the chi-squared that has the same tail as zero's contour probability (Held, 2004).

    That is the share of the draws which are further from their mean than zero is. The metric comes
    from other draws than those that are counted, since it makes its own look too near.
    """
    size = len(coordinates)
    if not size:
        return _ChiSquared(statistic=0.0, degrees_of_freedom=0)
    mean = coordinates.mean(axis=1)
    halves = np.array_split(coordinates - mean[:, None], 2, axis=1)
    n_further = 0
    distances_of_zero = []
    for for_metric, counted in (halves, halves[::-1]):
        covariance = for_metric @ for_metric.T / for_metric.shape[1]
        # With many levels there are too few draws for the correlations, which are then shrunk.
        shrinkage = min(1.0, (size / for_metric.shape[1]) ** 2)
        covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
        precision = np.linalg.pinv(covariance, hermitian=True)
        distances = np.einsum("ij,ij->j", counted, precision @ counted)
        of_zero = mean @ precision @ mean
        n_further += np.sum(distances >= of_zero)
        distances_of_zero.append(of_zero * size / max(distances.mean(), np.finfo(float).tiny))
    if n_further >= _FEWEST_IN_TAIL:
        statistic = scipy.stats.chi2.isf(n_further / coordinates.shape[1], size)
    else:
        least = scipy.stats.chi2.isf(_FEWEST_IN_TAIL / coordinates.shape[1], size)
        statistic = max(least, np.mean(distances_of_zero))
    return _ChiSquared(statistic=float(statistic), degrees_of_freedom=size)


def _of_sd(fitted: Fitted, number: int) -> float:
    """Return twice the log of one smooth's highest marginal likelihood over that at an sd of zero.

    That ratio is the Bayes factor times the highest ratio of the posterior's density to the prior's.
    """
    prior = fitted.priors[number]
    if prior.hyperprior.relative:
        edf = np.quantile(flat(fitted, "edf")[:, number], _QUANTILES)
        log_sds = prior.smooth.spectrum.log_scale(edf)
    else:
        log_sds = np.quantile(-np.log(flat(fitted, "tau")[:, number]) / 2, _QUANTILES)
    prior_above = prior.hyperprior.tail(log_sds, upper=True)
    least_prior_mass = np.min(prior_above[:-_WINDOW] - prior_above[_WINDOW:])
    # A window with no mass has draws that are stuck, or beyond the prior's reach.
    density_ratio = _QUANTILES[_WINDOW] / least_prior_mass if least_prior_mass > 0 else 1.0
    with np.errstate(divide="ignore"):
        return max(2 * np.log(fitted.bayes_factors[number] * density_ratio), 0.0)


def _by_distance(parts: TermParts, part: TermPart) -> float:
    """Return the share of a part's draws that are further from their mean than flatness is."""
    mean = part.coefficients.mean(axis=1, keepdims=True)
    distances = parts.sds(part._replace(coefficients=part.coefficients - mean))
    n_further = np.sum(distances >= parts.sds(part._replace(coefficients=mean)))
    # Flatness counts as one more draw, since no number of draws can show a chance to be zero.
    return float((n_further + 1) / (len(distances) + 1))
