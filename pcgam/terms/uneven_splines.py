"""B-splines on knots of the user's choice, with the integral of a squared derivative as the penalty."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from pcgam import limits
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.terms.basis import Base, Rows
from pcgam.terms.bspline import Splines, mean_of_splines


@dataclass(frozen=True, eq=False)
class UnevenSplines:
    """A `CurveBasis` whose pieces join at the `breaks`, which are the knots and the data's two ends."""

    breaks: Array
    degree: int
    order: int
    at_quantiles: bool

    @classmethod
    def checked(
        cls, even: Splines, knots: Any, x: Variable, values: Array, k_is_stated: bool
    ) -> "UnevenSplines":
        """Return splines like the `even` ones, on the `knots` that the user wrote for these values."""
        if even.cyclic:
            raise FormulaError("a cycle has equally spaced knots. Remove knots= or period=.")
        if even.order > even.degree:
            raise FormulaError(
                f"knots= penalises derivative number order={even.order}, which splines of degree="
                f"{even.degree} do not have. Raise degree, or lower order."
            )
        if isinstance(knots, str) and knots == "quantile":
            breaks = np.quantile(np.unique(values), np.linspace(0, 1, even.n_intervals + 1))
            _check_rising(breaks, x)
            return cls(breaks=breaks, degree=even.degree, order=even.order, at_quantiles=True)
        breaks = np.r_[x.low, _inner_knots(knots, x), x.high]
        splines = cls(breaks=breaks, degree=even.degree, order=even.order, at_quantiles=False)
        if k_is_stated and splines.k != even.k:
            raise FormulaError(
                f"these knots make k={splines.k} splines, and not k={even.k}. Remove k=."
            )
        if not even.order < splines.k <= limits.SPLINES:
            raise FormulaError(f"these knots make {splines.k:,} splines. Give fewer.")
        return splines

    @property
    def cyclic(self) -> bool:
        return False

    @property
    def low(self) -> float:
        return float(self.breaks[0])

    @property
    def high(self) -> float:
        return float(self.breaks[-1])

    @property
    def n_intervals(self) -> int:
        return len(self.breaks) - 1

    @property
    def k(self) -> int:
        return self.n_intervals + self.degree

    def interval(self, x: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], x, side="right")

    @property
    def _intervals_per_unit(self) -> float:
        return self.n_intervals / (self.high - self.low)

    def _position(self, x: Array) -> Array:
        """Measure from the first break, in mean intervals, so that no result depends on units."""
        return (x - self.low) * self._intervals_per_unit

    def _knots(self, degree: int) -> Array:
        """Return the knots, as positions, of splines of some degree on the same breaks."""
        return np.pad(self._position(self.breaks), degree, mode="edge")

    def _values(self, positions: Array, degree: int) -> Rows:
        """Evaluate the splines of some degree, at positions within the breaks."""
        if not len(positions):
            nothing = np.zeros((degree + 1, 0))
            return Rows(columns=nothing.astype(np.intp), values=nothing)
        matrix = scipy.interpolate.BSpline.design_matrix(positions, self._knots(degree), degree)
        shape = (len(positions), degree + 1)
        columns = matrix.indices.reshape(shape).T.astype(np.intp)
        return Rows(columns=columns, values=matrix.data.reshape(shape).T.copy())

    def _spans(self, degree: int) -> Array:
        """Return what turns a coefficient of the derivative into a step between two of the curve's."""
        knots = self._knots(degree)
        return (knots[degree + 1 : -1] - knots[1 : -degree - 1]) / degree

    def _slopes(self, positions: Array) -> Array:
        """Return the derivatives, by the position, of the splines that `_values` gives."""
        lower = self._values(positions, self.degree - 1)
        scaled = lower.values / self._spans(self.degree)[lower.columns]
        return -np.diff(scaled, axis=0, prepend=0, append=0)

    def evaluate(self, x: Array, slope: bool = False) -> Rows:
        """Evaluate the splines or their derivatives. Beyond the ends they go on in a straight line."""
        position = self._position(x)
        clipped = np.clip(position, 0, self._position(self.breaks[-1]))
        rows = self._values(clipped, self.degree)
        if slope:
            return rows._replace(values=self._intervals_per_unit * self._slopes(clipped))
        beyond = np.flatnonzero(position != clipped)
        rows.values[:, beyond] += self._slopes(clipped[beyond]) * (position - clipped)[beyond]
        return rows

    def mean(self, x: Array) -> Array:
        return mean_of_splines(self, x)

    def base(self, name: str) -> Base:
        """Return the polynomials of a degree below `order`, in the covariate scaled to (-1, 1)."""
        # A polynomial is itself a spline, so it is the one that interpolates it at the centres.
        centres = np.r_[0, np.cumsum(self._spans(self.degree))].clip(max=self._knots(0)[-1])
        at_centres = self._values(centres, self.degree).matrix(self.k).toarray()
        polynomials = (2 * centres[:, None] / self.n_intervals - 1) ** np.arange(self.order)
        matrix = np.linalg.solve(at_centres, polynomials)
        matrix[:, 0] = 1
        return self.over(self.low, self.high).base(name)._replace(matrix=matrix)

    def root(self) -> Array:
        return self._root

    @functools.cached_property
    def _root(self) -> Array:
        """Integrate splines of the derivative that are orthonormal, and so have a penalty of one each.

        Inverting the penalty itself would lose every digit if some knots are far closer than others.
        """
        lowest_degree = self.degree - self.order
        nodes, weights = np.polynomial.legendre.leggauss(lowest_degree + 1)
        breaks = self._knots(degree=0)
        half_widths = np.diff(breaks)[:, None] / 2
        points = (breaks[:-1, None] + half_widths * (1 + nodes)).ravel()
        values = self._values(points, lowest_degree).matrix(self.k - self.order).toarray()
        weighted = values * np.sqrt(half_widths * weights).reshape(-1, 1)
        root = linalg.inv(linalg.cholesky(weighted.T @ weighted))
        for degree in range(lowest_degree + 1, self.degree + 1):
            steps = self._spans(degree)[:, None] * root
            root = np.vstack([np.zeros(root.shape[1]), np.cumsum(steps, axis=0)])

        polynomials, _ = np.linalg.qr(self.base("").matrix)
        root -= polynomials @ (polynomials.T @ root)
        _, _, smoothest_first = np.linalg.svd(root, full_matrices=False)
        return root @ smoothest_first.T

    def span(self, x: Variable) -> tuple[float, float]:
        return self.low, self.high

    def resized(self, k: int) -> "UnevenSplines":
        """Return splines whose knots are spread in the same way."""
        places = np.linspace(0, self.n_intervals, k - self.degree + 1)
        return replace(self, breaks=np.interp(places, np.arange(len(self.breaks)), self.breaks))

    def over(self, low: float, high: float) -> Splines:
        """Return as many splines on equally spaced knots."""
        return Splines(low=low, high=high, k=self.k, degree=self.degree, order=self.order)

    def check_loaded(self) -> None:
        rises = self.breaks.ndim == 1 and len(self.breaks) > 1 and np.all(np.diff(self.breaks) > 0)
        if not (rises and self.order <= self.degree):
            raise ValueError("its knots are not in order")
        self.over(self.low, self.high).check_loaded()


def _inner_knots(knots: Any, x: Variable) -> Array:
    """Read a list of knots, which must rise and lie strictly within the data."""
    if not pd.api.types.is_list_like(knots) or isinstance(knots, dict) or not len(knots):
        raise FormulaError(
            f"knots must be 'quantile', or values of {x.name} as in knots=c(1, 2, 5), but is "
            f"{knots!r:.60}. Their number is set by k=."
        )
    inner = x.encode(knots)
    is_outside = (inner <= x.low) | (inner >= x.high)
    if is_outside.any():
        low, high = x.decode(np.array([x.low, x.high]))
        raise DataError(
            f"knots= has {listing(x.decode(inner[is_outside]))}, outside the data or at an end of them: "
            f"{x.name} runs from {listing([low])} to {listing([high])}. Give only inner knots, as "
            "the two ends are added."
        )
    steps = np.diff(inner)
    if np.any(steps < 0):
        raise FormulaError(
            f"the knots {listing(x.decode(inner), most=8)} are not in order. Sort them."
        )
    if np.any(steps == 0):
        tied = x.decode(np.unique(inner[1:][steps == 0]))
        raise FormulaError(f"the knots are tied at {listing(tied)}. Give each once.")
    return inner


def _check_rising(breaks: Array, x: Variable) -> None:
    if np.any(np.diff(breaks - breaks[0]) <= 0):
        raise DataError(
            f"some quantiles of {x.name!r} are too close to tell apart. Round it, take its logarithm, "
            "or lower k."
        )
