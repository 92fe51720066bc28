"""What a basis is made of, and what terms need of a basis along one covariate."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix


class Rows(NamedTuple):
    """Rows of a basis, as the columns and values of their few entries, each (entries, rows)."""

    columns: Array
    values: Array

    @classmethod
    def indicators(cls, codes: Array) -> "Rows":
        return cls(codes[None, :].astype(np.intp), np.ones((1, len(codes))))

    def cross(self, other: "Rows", other_size: int) -> "Rows":
        """Return the row-wise Kronecker product."""
        shape = (len(self.columns) * len(other.columns), self.columns.shape[1])
        columns = self.columns[:, None] * other_size + other.columns
        return Rows(columns.reshape(shape), (self.values[:, None] * other.values).reshape(shape))

    def matrix(self, width: int) -> Matrix:
        entries, n_rows = self.columns.shape
        starts = np.arange(n_rows + 1) * entries
        return sparse.csr_array(
            (self.values.T.ravel(), self.columns.T.ravel(), starts), shape=(n_rows, width)
        )


class Base(NamedTuple):
    """A term's unpenalised columns, which join the fixed effects.

    ``basis @ matrix[:, j] * units[j]`` is the column called ``names[j]``, in the user's units. A
    penalised term's first column is its constant, with an empty name.
    """

    matrix: Array
    names: list[str]
    units: Array


class CurveBasis(Protocol):
    """`k` local functions of one covariate, with a penalty that leaves some polynomials alone.

    Curves, random curves and the margins of a surface need no more than this.
    """

    @property
    def k(self) -> int:
        """The number of functions."""

    @property
    def order(self) -> int:
        """The order of the derivative that is penalised."""

    @property
    def cyclic(self) -> bool:
        """Whether it wraps, from `high` back to `low`."""

    @property
    def low(self) -> float:
        """The first knot."""

    @property
    def high(self) -> float:
        """The last knot."""

    @property
    def n_intervals(self) -> int:
        """The number of stretches between knots."""

    def interval(self, x: Array) -> Array:
        """Return which stretch each point is in, or nearest to."""

    def evaluate(self, x: Array, slope: bool = False) -> Rows:
        """Evaluate the functions, or their derivatives."""

    def mean(self, x: Array) -> Array:
        """Return each function's average over some points."""

    def base(self, name: str) -> Base:
        """Return the polynomials that the penalty leaves alone."""

    def root(self) -> Array:
        """Return a root of the penalty's pseudo-inverse, its columns from smoothest to roughest."""

    def span(self, x: Variable) -> tuple[float, float]:
        """Return the range over which a curve of this variable is shown."""

    def resized(self, k: int) -> "CurveBasis":
        """Return a basis of the same kind with another `k`."""

    def over(self, low: float, high: float) -> "CurveBasis":
        """Return a basis of the same kind on another range."""

    def check_loaded(self) -> None:
        """Raise ValueError if what was read from a file cannot be such a basis, or is too large."""
