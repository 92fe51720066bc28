"""B-splines on equally spaced knots, open or wrapped, with their difference penalty."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from pcgam import limits
from pcgam.errors import DataError, FormulaError, check_integer
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.terms.basis import Base, CurveBasis, Rows
from pcgam.terms.periods import read_period

# Rows evaluated at a time when the splines are averaged, which bounds the memory used.
_ROWS_AT_ONCE = 100_000
# A penalty is singular if a singular value that should be positive is below this share of the largest.
_SINGULAR_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Splines:
    """A `CurveBasis` of B-splines from `low` to `high`, which is one period if they wrap."""

    low: float
    high: float
    k: int
    degree: int
    order: int
    cyclic: bool = False

    @classmethod
    def checked(cls, x: Variable, k: Any, degree: Any, order: Any, period: Any) -> "Splines":
        """Return the splines of a covariate, given options as the user wrote them."""
        degree = check_integer("degree", degree, low=1, high=limits.DEGREE)
        order = check_integer("order", order, low=1, high=limits.ORDER)
        k = check_integer("k", k, low=max(degree + 1, order + 1), high=limits.SPLINES)
        if x.low == x.high:
            raise DataError(
                f"{x.name!r} has 1 distinct value, so it has no curve. Remove the term."
            )
        if period is None:
            return cls(low=x.low, high=x.high, k=k, degree=degree, order=order)
        period = read_period(period, x)
        return cls(low=0.0, high=period, k=k, degree=degree, order=order, cyclic=True)

    @property
    def n_intervals(self) -> int:
        """The stretches between knots. Open splines need `degree` more functions than that."""
        return self.k if self.cyclic else self.k - self.degree

    def interval(self, x: Array) -> Array:
        """Return which interval between knots each point is in, or nearest to."""
        return np.clip(self._position(x), 0, self.n_intervals - 1).astype(np.intp)

    @property
    def _intervals_per_unit(self) -> float:
        return self.n_intervals / (self.high - self.low)

    def _position(self, x: Array) -> Array:
        """Return how many intervals each point lies past the first knot."""
        distance = np.mod(x, self.high) if self.cyclic else x - self.low
        return distance * self._intervals_per_unit

    def evaluate(self, x: Array, slope: bool = False) -> Rows:
        """Evaluate the splines or their derivatives. Open splines go on in a straight line."""
        position = self._position(x)
        clipped = np.clip(position, 0, self.n_intervals)
        interval = np.minimum(clipped.astype(np.intp), self.n_intervals - 1)

        # powers[j] = t^j, where t runs from 0 to 1 across the interval.
        powers = np.ones((self.degree + 1, len(x)))
        powers[1] = clipped - interval
        for power in range(2, self.degree + 1):
            np.multiply(powers[power - 1], powers[1], out=powers[power])

        pieces, piece_slopes = _polynomial_pieces(self.degree)
        if slope:
            values = self._intervals_per_unit * (piece_slopes @ powers)
        else:
            values = pieces @ powers
            beyond = np.flatnonzero(position != clipped)
            if len(beyond):
                # B(x) = B(end) + B'(end) (x - end)
                end_slopes = piece_slopes @ powers[:, beyond]
                values[:, beyond] += end_slopes * (position - clipped)[beyond]

        columns = interval + np.arange(self.degree + 1)[:, None]  # (degree + 1, points)
        if self.cyclic:
            columns = columns % self.k
        return Rows(columns=columns, values=values)

    def mean(self, x: Array) -> Array:
        """Return each spline's average over some points."""
        return mean_of_splines(self, x)

    def base(self, name: str) -> Base:
        """Return the polynomials that the penalty leaves alone.

        Their degree is below `order`. On a cycle there is only the constant, as no other one wraps.
        """
        powers = np.arange(1 if self.cyclic else self.order)
        # Coefficients equal to the splines' centres reproduce x itself, here scaled to (-1, 1).
        centres = (2 * np.arange(self.k) - self.k + 1) / (self.k - self.degree)
        half_range = (self.high - self.low) / 2
        return Base(
            matrix=centres[:, None] ** powers,
            names=[_power_name(name, power) for power in powers.tolist()],
            units=half_range**powers,
        )

    def root(self) -> Array:
        """Return a root of ``pinv(D'D)``, with orthogonal columns from smoothest to roughest."""
        return _penalty_root(self.k, self.order, self.cyclic)

    def span(self, x: Variable) -> tuple[float, float]:
        """Return the data's range; for a cycle, one whole period that holds it if any does."""
        if not self.cyclic:
            return self.low, self.high
        period = self.high
        start = np.floor(x.low / period) * period
        # The data run past the end of that cycle, but fit in one that starts where they do.
        if start + period < x.high <= x.low + period:
            start = x.low
        return start, start + period

    def resized(self, k: int) -> "Splines":
        return replace(self, k=k)

    def over(self, low: float, high: float) -> "Splines":
        return replace(self, low=low, high=high)

    def check_loaded(self) -> None:
        has_orders = 0 < self.degree <= limits.DEGREE and 0 < self.order <= limits.ORDER
        has_size = max(self.degree, self.order) < self.k <= limits.SPLINES
        has_range = -np.inf < self.low < self.high < np.inf
        if not (has_orders and has_size and has_range):
            raise ValueError(f"it has {self}")


def mean_of_splines(splines: CurveBasis, x: Array) -> Array:
    """Return each spline's average over some points."""
    total = np.zeros(splines.k)
    for rows in row_chunks(len(x), _ROWS_AT_ONCE):
        basis = splines.evaluate(x[rows])
        total += np.bincount(basis.columns.ravel(), basis.values.ravel(), minlength=splines.k)
    return total / len(x)


def _power_name(name: str, power: int) -> str:
    """Name a power of a covariate. The constant has an empty name."""
    if power == 0:
        return ""
    if power == 1:
        return name
    return f"{name}^{power}"


@functools.cache
def _polynomial_pieces(degree: int) -> tuple[Array, Array]:
    """Return power-series coefficients, and those of the slopes, of the splines on one interval.

    Both have the shape (splines, powers), with ``degree + 1`` of each.
    """
    knots = np.arange(-degree, degree + 2.0)
    splines = scipy.interpolate.BSpline(knots, np.eye(degree + 1), degree)
    # Taylor: the coefficient of t^j is the jth derivative at zero, over j!.
    derivatives = np.array([splines(0.0, nu=power) for power in range(degree + 1)]).T
    factorials = np.cumprod([1, *range(1, degree + 1)])
    pieces = derivatives / factorials
    # The slope of c t^j is j c t^(j - 1), so each coefficient moves down one power.
    piece_slopes = np.roll(pieces * np.arange(degree + 1), shift=-1, axis=1)
    return pieces, piece_slopes


@functools.lru_cache(maxsize=16)
def _penalty_root(k: int, order: int, cyclic: bool) -> Array:
    """Return ``V / s``, of shape (k, rank), where ``D = U diag(s) V'`` takes the differences."""
    differences = np.eye(k)
    for _ in range(order):
        differences = np.roll(differences, shift=-1, axis=0) - differences
        if not cyclic:
            # The last row is the difference that wraps round to the first coefficient.
            differences = differences[:-1]
    # Decomposing D, and not D'D, keeps the digits of the smoothest directions.
    _, singular_values, directions = np.linalg.svd(differences, full_matrices=False)
    n_unpenalised = 1 if cyclic else order
    rank = k - n_unpenalised
    if singular_values[rank - 1] < _SINGULAR_TOLERANCE * singular_values[0]:
        raise FormulaError(f"order={order} with k={k} is numerically singular. Lower one of them.")
    roughest_first = directions[:rank].T / singular_values[:rank]
    root = roughest_first[:, ::-1]
    root.flags.writeable = False  # the cache gives every caller the same array
    return root
