"""The infinite series in the Tweedie density, and its derivatives.

With ``a = (2 - power) / (power - 1)`` the shape of one Gamma piece, the series is

    W = sum over j >= 1 of exp(j z) / (j! Gamma(j a)),
    z = a log(y / (power - 1)) - (1 + a) log(dispersion) - log(2 - power),

where ``j`` is the number of pieces. As Dunn and Smyth (2005) do, only the terms near the largest are
summed. `y` has the shape (rows,), `power` (walkers, 1), and `dispersion` broadcasts against both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from pcgam.families.observations import Observations
from pcgam.linalg import Array

# Terms further than this many sds from the largest are below 1e-13 of it.
REACH_IN_SDS = 8.0
# A sum goes on past that reach for one term, and for this many more times ``power - 1``.
_EXTRA_TERMS = 14
# A sum is cut at the first of these lengths that suffices.
_LENGTHS = (8, 14, 22, 34, 52, 80, 140)
# If none does, the terms are a smooth bell, and points this many sds apart give its sum to nine digits.
_BELL_SPACING = 0.9
# Those points, in sds from the largest term.
_BELL_POINTS = np.arange(-9, 10) * _BELL_SPACING
# A term's log is raised to at least this, measured from the largest. So small a term adds nothing.
_LOWEST_LOG_TERM = -100
# Rows that share their parameters get the sums from a polynomial in log(y), through this many nodes.
_NODES = 48
# The last few coefficients are about the polynomial's error, which must be below this.
_LARGEST_ERROR = 1e-9
# A sampler needs only totals over the rows. For those, these numbers of nodes are tried in turn.
_NODES_FOR_TOTALS = (32, 96, 288)
# With this error in each, even a million rows cannot move the log likelihood noticeably.
_LARGEST_ERROR_IN_TOTALS = 1e-8


class _Sums(NamedTuple):
    """``log(W)``, and the means of ``j`` and ``j digamma(j a)`` with the terms for weights.

    Each has the shape (walkers, rows), and is 0 where the response is.
    """

    log_total: Array
    mean_j: Array
    mean_j_digamma: Array


class _PolynomialTotals(NamedTuple):
    """Responses at the `nodes`, and each of Chebyshev's polynomials summed over the positive rows."""

    nodes: Array
    totals: Array


class _Grid(NamedTuple):
    """The values of `j` at which some sums are taken, and the gamma functions there.

    Attributes
    ----------
    j : ndarray, shape (terms, 1 or sums)
    log_denominators : ndarray, shape (terms, sums)
        ``log(j! Gamma(j a))``.
    digammas : ndarray or None
        ``digamma(j a)``, if the means are asked for.
    """

    j: Array
    log_denominators: Array
    digammas: Array | None

    def first_terms(self, length: int, columns: Array) -> "_Grid":
        """Return the first terms, with one of this grid's `columns` for each sum."""
        digammas = self.digammas
        return _Grid(
            j=self.j[:length],
            log_denominators=self.log_denominators[:length].take(columns, axis=1),
            digammas=None if digammas is None else digammas[:length].take(columns, axis=1),
        )


def log_series(y: Array, dispersion: Array, power: Array, interpolate: bool = True) -> Array:
    """Return ``log(W / y)``, or 0 where the response is zero."""
    sum_series = _sums_of_rows if interpolate else _sum_series
    sums = sum_series(y, dispersion, power, with_means=False)
    return sums.log_total - np.log(_one_for_zero(y))


def series_slopes(y: Array, dispersion: Array, power: Array, interpolate: bool = True) -> Array:
    """Return the derivatives of ``log(W)`` by the log dispersion and by the power, stacked."""
    sum_series = _sums_of_rows if interpolate else _sum_series
    sums = sum_series(y, dispersion, power, with_means=True)
    a = (2 - power) / (power - 1)
    by_log_dispersion = -(1 + a) * sums.mean_j

    z_by_a = np.log(_one_for_zero(y) / (power - 1) / dispersion)
    by_a = sums.mean_j * z_by_a - sums.mean_j_digamma
    # The power acts on z directly, and through a, whose derivative is -1 / (power - 1)^2.
    z_by_power = 1 / (2 - power) - a / (power - 1)
    by_power = sums.mean_j * z_by_power - by_a / (power - 1) ** 2
    return np.array([by_log_dispersion, by_power])


def total_over_rows(
    function: Callable[..., Array], obs: Observations, dispersion: Array, power: Array
) -> Array:
    """Sum `log_series` or `series_slopes` over rows that share both parameters and have no weights.

    The sum of a polynomial needs only the sums of its terms, so the cost does not grow with the rows.
    """
    distinct, counts = obs.distinct_totals

    def total(polynomials: list[_PolynomialTotals], dispersion: Array, power: Array) -> Array:
        """Take the first of the polynomials that serves each walker, or else every response."""
        if not polynomials:
            return function(distinct, dispersion, power, interpolate=False) @ counts
        first, *finer = polynomials
        at_nodes = function(first.nodes, dispersion, power, interpolate=False)
        coefficients = _chebyshev_coefficients(at_nodes)
        totals = coefficients @ first.totals
        is_rough = _is_rough(coefficients, _LARGEST_ERROR_IN_TOTALS)
        if is_rough.any():
            totals[..., is_rough] = total(finer, dispersion[is_rough], power[is_rough])
        return totals

    dispersion, power = np.broadcast_arrays(dispersion.astype(float), power.astype(float))
    return total(obs.summary(_polynomial_totals), dispersion, power)


def _polynomial_totals(obs: Observations) -> list[_PolynomialTotals]:
    """Return ever finer polynomials, for as long as they have far fewer nodes than the rows."""
    distinct, counts = obs.distinct_totals
    is_positive = distinct > 0
    found = []
    for n_nodes in _NODES_FOR_TOTALS:
        if is_positive.sum() >= 2 * n_nodes:
            nodes, polynomials = _nodes_and_polynomials(np.log(distinct[is_positive]), n_nodes)
            found.append(_PolynomialTotals(nodes=nodes, totals=polynomials @ counts[is_positive]))
    return found


def _nodes_and_polynomials(log_y: Array, n_nodes: int) -> tuple[Array, Array]:
    """Return responses at Chebyshev's nodes, and his polynomials with shape (nodes, rows)."""
    centre = (log_y.max() + log_y.min()) / 2
    reach = np.ptp(log_y) / 2
    angles = np.pi * (np.arange(n_nodes) + 0.5) / n_nodes
    nodes = np.exp(centre + reach * np.cos(angles))
    return nodes, np.polynomial.chebyshev.chebvander((log_y - centre) / reach, deg=n_nodes - 1).T


def _chebyshev_coefficients(at_nodes: Array) -> Array:
    """Return the coefficients of the polynomials through values that lie along the last axis."""
    coefficients = scipy.fft.dct(at_nodes) / at_nodes.shape[-1]
    coefficients[..., 0] /= 2
    return coefficients


def _is_rough(coefficients: Array, largest_error: float) -> Array:
    """Tell, from (..., walkers, nodes), for which walkers some polynomial does not serve.

    Near a power of one, the density has a bump for each number of pieces.
    """
    errors = np.abs(coefficients[..., -4:]).max(axis=-1)
    return ~(np.atleast_2d(errors).max(axis=0) < largest_error)


def _one_for_zero(y: Array) -> Array:
    """Put 1 in place of each zero, which has no series, so that the log is finite."""
    return np.where(y > 0, y, 1)


def _sums_of_rows(y: Array, dispersion: Array, power: Array, *, with_means: bool) -> _Sums:
    """Return what `_sum_series` would, by interpolation for each walker where that is as good."""
    is_positive = y > 0
    log_y = np.log(y[is_positive])
    if dispersion.shape[1] > 1 or len(log_y) < 2 * _NODES or np.ptp(log_y) == 0:
        return _sum_series(y, dispersion, power, with_means=with_means)

    nodes, of_positive = _nodes_and_polynomials(log_y, _NODES)
    at_nodes = np.array(_sum_series(nodes, dispersion, power, with_means=with_means))
    coefficients = _chebyshev_coefficients(at_nodes)  # (sums, walkers, nodes)
    polynomials = np.zeros((_NODES, len(y)))
    polynomials[:, is_positive] = of_positive
    sums = coefficients @ polynomials

    is_rough = _is_rough(coefficients, _LARGEST_ERROR)
    if is_rough.any():
        dispersion, power = np.broadcast_arrays(dispersion, power)
        sums[:, is_rough] = _sum_series(
            y, dispersion[is_rough], power[is_rough], with_means=with_means
        )
    return _Sums(*sums)


def _sum_series(y: Array, dispersion: Array, power: Array, *, with_means: bool) -> _Sums:
    """Sum the series for every walker and row. The means stay at zero unless they are asked for."""
    a = (2 - power) / (power - 1)
    log_y = np.log(_one_for_zero(y))
    z = a * (log_y - np.log(power - 1)) - (1 + a) * np.log(dispersion) - np.log(2 - power)

    # The terms are largest near j = peak, and fall away like a normal density with this sd.
    peak = np.exp((2 - power) * log_y) / ((2 - power) * dispersion)
    sd = np.sqrt(peak * (power - 1))
    n_terms = peak + REACH_IN_SDS * sd + _EXTRA_TERMS * (power - 1) + 1

    # Sums of one length are taken together. A batch is a position in _LENGTHS, or -1 for a zero.
    batches = np.where(y > 0, np.searchsorted(_LENGTHS, n_terms), -1)
    used = np.flatnonzero(np.bincount(batches.ravel() + 1)[1:])
    sums = _Sums(
        log_total=np.zeros(z.shape), mean_j=np.zeros(z.shape), mean_j_digamma=np.zeros(z.shape)
    )
    # The gamma functions are most of the cost. Each walker's serve all its sums that start at j = 1.
    longest = max((_LENGTHS[batch] for batch in used if batch < len(_LENGTHS)), default=0)
    from_one = _grid(np.arange(1.0, longest + 1)[:, None], a[:, 0], with_means=with_means)
    for batch in used:
        chosen = np.nonzero(batches == batch)
        walkers, _ = chosen
        if batch < len(_LENGTHS):
            grid = from_one.first_terms(_LENGTHS[batch], walkers)
            log_spacing: Array | float = 0.0
        else:
            across_bell = peak[chosen] + _BELL_POINTS[:, None] * sd[chosen]
            grid = _grid(across_bell, a[walkers, 0], with_means=with_means)
            log_spacing = np.log(_BELL_SPACING * sd[chosen])

        log_terms = grid.j * z[chosen] - grid.log_denominators
        log_largest = log_terms.max(axis=0)
        terms = np.exp(np.maximum(log_terms - log_largest, _LOWEST_LOG_TERM))  # (terms, sums)
        total = terms.sum(axis=0)
        sums.log_total[chosen] = log_largest + np.log(total) + log_spacing
        if grid.digammas is not None:
            terms *= grid.j
            sums.mean_j[chosen] = terms.sum(axis=0) / total
            sums.mean_j_digamma[chosen] = (terms * grid.digammas).sum(axis=0) / total
    return sums


def _grid(j: Array, a: Array, *, with_means: bool) -> _Grid:
    """Work out the gamma functions, for `j` with shape (terms, 1 or sums) and an `a` for each sum."""
    return _Grid(
        j=j,
        log_denominators=special.gammaln(j + 1) + special.gammaln(j * a),
        digammas=special.digamma(j * a) if with_means else None,
    )
