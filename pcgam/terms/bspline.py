"""B-splines on equally spaced knots, open or wrapped, with their difference penalty."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from pcgam import limits
from pcgam.data.text import is_plain_number
from pcgam.errors import DataError, FormulaError, check_integer, check_number, warn
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.terms.basis import Base, Rows

_SHORTEST_MONTH = 28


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
        degree = check_integer("degree", degree, 1, limits.DEGREE)
        order = check_integer("order", order, 1, limits.ORDER)
        k = check_integer("k", k, max(degree + 1, order + 1), limits.SPLINES)
        if x.low == x.high:
            raise DataError(
                f"{x.name!r} has 1 distinct value, so it has no curve. Remove the term."
            )
        if period is None:
            return cls(x.low, x.high, k, degree, order)
        return cls(0.0, _period(period, x), k, degree, order, cyclic=True)

    @property
    def n_intervals(self) -> int:
        return self.k if self.cyclic else self.k - self.degree

    def interval(self, x: Array) -> Array:
        """Return which interval between knots each point is in, or nearest to."""
        return np.clip(self._position(x), 0, self.n_intervals - 1).astype(np.intp)

    def _position(self, x: Array) -> Array:
        per_unit = self.n_intervals / (self.high - self.low)
        return (np.mod(x, self.high) if self.cyclic else x - self.low) * per_unit

    def evaluate(self, x: Array, slope: bool = False) -> Rows:
        """Evaluate the splines or their derivatives. Open splines go on in a straight line."""
        position, per_unit = self._position(x), self.n_intervals / (self.high - self.low)
        inside = np.clip(position, 0, self.n_intervals)
        first = np.minimum(inside.astype(np.intp), self.n_intervals - 1)
        powers = np.ones((self.degree + 1, len(x)))
        powers[1] = inside - first
        for power in range(2, self.degree + 1):
            np.multiply(powers[power - 1], powers[1], out=powers[power])

        pieces, piece_slopes = _polynomial_pieces(self.degree)
        values = per_unit * (piece_slopes @ powers) if slope else pieces @ powers
        beyond = np.flatnonzero(position != inside)
        if len(beyond) and not slope:
            values[:, beyond] += (piece_slopes @ powers[:, beyond]) * (position - inside)[beyond]
        columns = first + np.arange(self.degree + 1)[:, None]
        return Rows(columns % self.k if self.cyclic else columns, values)

    def mean(self, x: Array) -> Array:
        """Return each spline's average over some points."""
        total = np.zeros(self.k)
        for rows in row_chunks(len(x), 100_000):
            columns, values = self.evaluate(x[rows])
            total += np.bincount(columns.ravel(), values.ravel(), self.k)
        return total / len(x)

    def base(self, name: str) -> Base:
        """Return the polynomials that the penalty leaves alone."""
        powers = np.arange(1 if self.cyclic else self.order)
        # Coefficients equal to the splines' centres reproduce x itself, here scaled to (-1, 1).
        centres = (2 * np.arange(self.k) - self.k + 1) / (self.k - self.degree)
        names = ["", name, *(f"{name}^{power}" for power in powers[2:])][: len(powers)]
        return Base(centres[:, None] ** powers, names, ((self.high - self.low) / 2) ** powers)

    def root(self) -> Array:
        """Return a root of ``pinv(D'D)``, with orthogonal columns from smoothest to roughest."""
        return _penalty_root(self.k, self.order, self.cyclic)

    def span(self, x: Variable) -> tuple[float, float]:
        """Return the data's range; for a cycle, one whole period that holds it if any does."""
        if not self.cyclic:
            return self.low, self.high
        start = np.floor(x.low / self.high) * self.high
        if start + self.high < x.high <= x.low + self.high:
            start = x.low
        return start, start + self.high

    def resized(self, k: int) -> "Splines":
        return replace(self, k=k)

    def over(self, low: float, high: float) -> "Splines":
        return replace(self, low=low, high=high)

    def check_loaded(self) -> None:
        has_orders = 0 < self.degree <= limits.DEGREE and 0 < self.order <= limits.ORDER
        has_size = max(self.degree, self.order) < self.k <= limits.SPLINES
        if not (has_orders and has_size and -np.inf < self.low < self.high < np.inf):
            raise ValueError(f"it has {self}")


def _period(period: Any, x: Variable) -> float:
    is_time = x.kind == "date" or x.unit == "days"
    days = check_number(
        "period", _days_in(period, x) if is_time and isinstance(period, str) else period
    )
    if is_time and not isinstance(period, str) and x.high - x.low < days / 4:
        warn(
            f"period={days:g} is in days, but {x.name!r} spans only {x.high - x.low:.3g}. For hours "
            f"write period='{days:g}h'."
        )
    return days


def _days_in(period: str, x: Variable) -> float:
    """Read a length of time. pandas would take a bare number for nanoseconds, and m for minutes."""
    examples = "Give days, as in period=365.25, or text such as '12h', '30min' or '7D'."
    if is_plain_number(period):
        raise FormulaError(f"period={period!r} has no unit. {examples}")
    if re.fullmatch(r"[\d.\s]+m\s*", period):
        doubt = f"period={period!r} could be minutes or months."
        if x.high - x.low > _SHORTEST_MONTH:
            raise FormulaError(f"{doubt} {examples}")
        warn(f"{doubt} The data span less than a month, so it is read as minutes: write 'min'.")
    try:
        return pd.Timedelta(period) / pd.Timedelta(days=1)
    except ValueError:
        raise FormulaError(f"period={period!r} is not a fixed length of time. {examples}") from None


@functools.cache
def _polynomial_pieces(degree: int) -> tuple[Array, Array]:
    """Return power-series coefficients, and those of the slopes, of the splines on one interval."""
    splines = BSpline(np.arange(-degree, degree + 2.0), np.eye(degree + 1), degree)
    factorials = np.cumprod([1, *range(1, degree + 1)])
    pieces = np.array([splines(0.0, nu=power) for power in range(degree + 1)]).T / factorials
    return pieces, np.roll(pieces * np.arange(degree + 1), -1, axis=1)


@functools.lru_cache(maxsize=16)
def _penalty_root(k: int, order: int, cyclic: bool) -> Array:
    differences = np.eye(k)
    for _ in range(order):
        differences = (np.roll(differences, -1, axis=0) - differences)[: None if cyclic else -1]
    # Decomposing D, and not D'D, keeps the digits of the smoothest directions.
    _, singular, directions = np.linalg.svd(differences, full_matrices=False)
    rank = k - (1 if cyclic else order)
    if singular[rank - 1] < 1e-9 * singular[0]:
        raise FormulaError(f"order={order} with k={k} is numerically singular. Lower one of them.")
    root = (directions[:rank].T / singular[:rank])[:, ::-1]
    root.flags.writeable = False
    return root
